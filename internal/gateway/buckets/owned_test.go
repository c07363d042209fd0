package buckets_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/rados"
)

// scale counts the reads of a store, and the bytes of the rows that they return.
type scale struct {
	rados.Store
	reads, bytes atomic.Int64
}

func (s *scale) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	s.reads.Add(1)
	res, err := s.Store.Read(ctx, name, op)
	if err != nil {
		return nil, err
	}
	for _, value := range res.Rows {
		s.bytes.Add(int64(len(value)))
	}
	for _, page := range res.Pages {
		for _, row := range page.Rows {
			s.bytes.Add(int64(len(row.Value)))
		}
	}
	return res, nil
}

// weighed returns another gateway's Namespace, whose reads are counted.
func (n *fixture) weighed() (*fixture, *scale) {
	other, s := *n, &scale{Store: n.store}
	other.store = s
	return other.another(), s
}

func (n *fixture) createFor(owner, name string, settings meta.Settings) *meta.Bucket {
	n.t.Helper()
	b := named(name)
	b.Settings = settings
	b.ACL.Owner = owner
	made, err := n.Create(n.t.Context(), b)
	must(n.t, err)
	return made
}

func (n *fixture) changeRows(op rados.WriteOp) {
	n.t.Helper()
	must(n.t, n.store.Write(n.t.Context(), names.Buckets, &op))
}

func (n *fixture) rowNames(prefix string) (found []string) {
	n.t.Helper()
	rows, err := names.Rows(n.t.Context(), n.store, names.Buckets, prefix)
	must(n.t, err)
	for _, row := range rows {
		found = append(found, row.Name)
	}
	return found
}

func (n *fixture) tidy() {
	n.t.Helper()
	must(n.t, n.Tidy(n.t.Context(), nil))
}

func namesIn(page buckets.Page) (found []string) {
	for _, b := range page.Buckets {
		found = append(found, b.Name)
	}
	return found
}

func (n *fixture) wantOwned(owner string, want ...string) {
	n.t.Helper()
	page, err := n.Owned(n.t.Context(), buckets.Query{Owner: owner, Limit: 1000})
	if got := namesIn(page); err != nil || page.More || !slices.Equal(got, want) {
		n.t.Errorf("%s has %q (%v), want %q", owner, got, err, want)
	}
}

func TestAListingFollowsEveryChangeAtOnceAndReadsOnlyItsOwnersRecords(t *testing.T) {
	n, ctx := newNamespace(t), t.Context()
	for i := range 10 {
		n.createFor("anna", fmt.Sprint("large", i), meta.Settings{Policy: strings.Repeat("x", 100_000)})
	}
	other, store := n.weighed()
	other.wantOwned("ann")
	store.bytes.Store(0)

	one, two := n.createFor("ann", "one", meta.Settings{}), n.createFor("ann", "two", meta.Settings{})
	other.wantOwned("ann", "one", "two")
	must(t, n.Rename(ctx, one, "uno"))
	other.wantOwned("ann", "two", "uno")
	must(t, n.Edit(ctx, two, func(b *meta.Bucket) error {
		b.ACL.Owner = "bob"
		return nil
	}))
	other.wantOwned("ann", "uno")
	other.wantOwned("bob", "two")
	must(t, n.Delete(ctx, two))
	other.wantOwned("bob")
	if read := store.bytes.Load(); read > 5000 {
		t.Errorf("the listings read %d bytes", read)
	}
	if hints := slices.Concat(n.rowNames("oann/"), n.rowNames("obob/")); !slices.Equal(hints, []string{"oann/uno"}) {
		t.Errorf("the hints are %q", hints)
	}
}

// Release 1 makes and deletes buckets without touching their hints.
func TestAListingAgreesWithRelease1(t *testing.T) {
	n := namespaceOf(t, 1)
	createOld := func(owner, name string) {
		n.createFor(owner, name, meta.Settings{})
		n.changeRows(rados.WriteOp{RemoveRows: []string{"o" + owner + "/" + name}})
	}
	createOld("ann", "before")
	taken := n.createFor("ann", "taken", meta.Settings{})
	n.wantOwned("ann", "before", "taken")

	createOld("ann", "after")
	must(t, n.Delete(t.Context(), taken))
	createOld("bob", "taken")
	id := codec.Encode(&taken.ID)
	n.changeRows(rados.WriteOp{SetRows: []rados.Pair{{Name: "oann/taken", Value: id}, {Name: "oann/gone", Value: id}}})
	n.createFor("ann", "new", meta.Settings{})
	n.wantOwned("ann", "after", "before", "new")
	n.wantOwned("bob", "taken")

	n.tidy()
	if hints := n.rowNames("o"); !slices.Equal(hints, []string{"oann/new"}) {
		t.Errorf("the hints are %q", hints)
	}
}

func TestPagesOfAListingAddUp(t *testing.T) {
	n, random := namespaceOf(t, 1), rand.New(rand.NewPCG(1, 2))
	var all []string
	for i := range 150 {
		name, owner := fmt.Sprintf("%c%03d", 'a'+random.IntN(3), i), []string{"ann", "ann", "bob"}[random.IntN(3)]
		location := []string{"", "far", "far"}[random.IntN(3)]
		n.createFor(owner, name, meta.Settings{Location: location})
		if owner == "ann" && location == "far" {
			all = append(all, name)
		}
		if random.IntN(3) == 0 {
			n.changeRows(rados.WriteOp{RemoveRows: []string{"o" + owner + "/" + name}})
		}
	}
	slices.Sort(all)
	for _, prefix := range []string{"", "b", "c1", "d", "\x00", strings.Repeat("a", 100)} {
		want := slices.DeleteFunc(slices.Clone(all), func(name string) bool { return !strings.HasPrefix(name, prefix) })
		for _, limit := range []int{1, 7, len(all), 1000} {
			q := buckets.Query{Owner: "ann", Prefix: prefix, Limit: limit, Match: func(b buckets.Summary) bool { return b.Location == "far" }}
			for rest := want; ; q.After = rest[limit-1] + "\x00" {
				if q.After != "" {
					rest = rest[limit:]
				}
				page, err := n.Owned(t.Context(), q)
				if err != nil || !slices.Equal(namesIn(page), rest[:min(limit, len(rest))]) || page.More != (len(rest) > limit) {
					t.Fatalf("%+v: got %+v and %v, want the start of %q", q, page, err, rest)
				}
				if !page.More {
					break
				}
			}
		}
	}
}

func TestAListingSurvivesADamagedRow(t *testing.T) {
	for row, reported := range map[string]bool{"nbox": true, "oann/box": false} {
		n := newNamespace(t)
		n.createFor("ann", "box", meta.Settings{})
		n.changeRows(rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: []byte("junk")}}})
		n.tidy()
		page, err := n.Owned(t.Context(), buckets.Query{Owner: "ann", Limit: 1})
		if !slices.Equal(namesIn(page), []string{"box"}) || errors.Is(err, codec.ErrCorrupt) != reported || badrow.IgnoreCopied(err) != nil {
			t.Errorf("with %s damaged: got %+v and %v", row, page, err)
		}
		n.wantOwned("bob")
	}
}
