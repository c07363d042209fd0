package buckets_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/rados"
)

func (n *fixture) use(name string) *meta.Bucket {
	n.t.Helper()
	b, err := n.Cached(n.t.Context(), name)
	must(n.t, err)
	return b
}

func TestOneOwnerCannotFillTheCache(t *testing.T) {
	n, store := newNamespace(t).weighed()
	isCached := func(name string) bool {
		before := store.reads.Load()
		n.use(name)
		return store.reads.Load() == before
	}
	n.use(n.createFor("ann", "early", meta.Settings{}).Name)
	const large = 20
	for i := range large {
		n.use(n.createFor("bob", fmt.Sprint("large", i), meta.Settings{Policy: strings.Repeat("x", 1e6)}).Name)
	}
	n.use(n.createFor("ann", "late", meta.Settings{}).Name)
	for name, want := range map[string]bool{"early": true, "late": true, "large0": true, fmt.Sprint("large", large-1): false} {
		if isCached(name) != want {
			t.Errorf("%s: want cached to be %v", name, want)
		}
	}
}

// overtaken is a store that acts once, after a read and before its answer.
type overtaken struct {
	rados.Store
	act func()
}

func (s *overtaken) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	res, err := s.Store.Read(ctx, name, op)
	if act := s.act; act != nil {
		s.act = nil
		act()
	}
	return res, err
}

func TestAnEditDuringALookupKeepsOnlyItsOwnBucketOutOfTheCache(t *testing.T) {
	for edited, reads := range map[string]int64{"mine": 1, "yours": 0} {
		n := newNamespace(t)
		slow := &overtaken{Store: n.store}
		n.store = slow
		n, store := n.weighed()
		all := map[string]*meta.Bucket{"mine": n.create("mine"), "yours": n.create("yours")}
		slow.act = func() { must(t, n.Edit(t.Context(), all[edited], enableVersioning)) }
		n.use("mine")
		store.reads.Store(0)
		if b := n.use("mine"); store.reads.Load() != reads || (b.Versioning == meta.Enabled) != (edited == "mine") {
			t.Errorf("after an edit of %s: %d reads found %+v", edited, store.reads.Load(), b)
		}
	}
}

func TestANameThatIsTooLongCostsNoRead(t *testing.T) {
	n, store := newNamespace(t).weighed()
	_, err := n.Cached(t.Context(), strings.Repeat("a", 64))
	wantError(t, "the lookup", err, meta.ErrNoSuchBucket)
	if reads := store.reads.Load(); reads != 0 {
		t.Errorf("it took %d reads", reads)
	}
}
