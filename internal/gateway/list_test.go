package gateway_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/gatewaytest"
)

// pieces make keys that need escaping in a row's name, that are prefixes of each
// other, and that sort differently as UTF-16 or as signed bytes.
var pieces = []string{"a", "a", "b", "/", "/", "\x00", "\x01", "\x02", "\x03", "é", "\uffff", "\U0010ffff"}

// item is an entry of any listing, or a common prefix.
type item struct {
	key, id                string
	marker, latest, prefix bool
}

// model is what a bucket should list. It makes each change in both.
type model struct {
	*gatewaytest.Site
	t        *testing.T
	random   *rand.Rand
	versions map[string][]item // newest first
	uploads  map[string][]item // oldest first
}

func (m *model) word(least, most int) (word string) {
	for range least + m.random.IntN(most-least+1) {
		word += pieces[m.random.IntN(len(pieces))]
	}
	return word
}

func (m *model) forget(key, id string) {
	m.versions[key] = slices.DeleteFunc(m.versions[key], func(v item) bool { return v.id == id })
}

func (m *model) change() {
	added := item{key: m.word(1, 3)}
	switch n := m.random.IntN(10); {
	case n < 3:
		upload, err := m.CreateUpload(m.t.Context(), m.B, added.key, meta.Upload{})
		must(m.t, err)
		added.id = upload.ID
		m.uploads[added.key] = append(m.uploads[added.key], added)
		return
	case n < 5:
		added.id, added.marker = m.Remove(added.key, ""), true
	default:
		added.id = m.Write(added.key, "")
	}
	m.forget(added.key, added.id) // a null version replaces the last
	m.versions[added.key] = slices.Insert(m.versions[added.key], 0, added)
}

// move splits a shard, or makes and empties one, so that it is merged.
func (m *model) move(mover *gatewaytest.Site) {
	key := m.word(1, 3)
	cuts, merge := []string{key}, m.random.IntN(2) == 0
	if merge {
		key += "passing"
		cuts = []string{key, key + "\x00"}
	}
	for _, cut := range cuts {
		if _, err := mover.Split(m.t.Context(), m.B, cut); !errors.Is(err, index.ErrNoCut) {
			must(m.t, err)
		}
	}
	if merge {
		mover.Remove(key, mover.Write(key, ""))
		must(m.t, mover.Drain(m.t.Context()))
	}
}

// listing is one of the three kinds.
type listing struct {
	name string
	of   func(key string) []item
	page func(gateway.ListInput) *gateway.Listing[item]
	drop func(item) // removes an entry, or is nil
}

func (m *model) listings() []listing {
	ctx := m.t.Context()
	entry := func(e gateway.Entry) item {
		return item{key: e.Key, id: e.VersionID, marker: e.Marker, latest: e.IsLatest}
	}
	return []listing{{
		name: "List",
		of: func(key string) []item {
			if versions := m.versions[key]; len(versions) == 0 || versions[0].marker {
				return nil
			}
			return []item{{key: key, latest: true}}
		},
		page: func(in gateway.ListInput) *gateway.Listing[item] {
			page, err := m.List(ctx, m.B, in)
			must(m.t, err)
			return itemsOf(page, entry)
		},
	}, {
		name: "ListVersions",
		of: func(key string) []item {
			versions := slices.Clone(m.versions[key])
			if len(versions) > 0 {
				versions[0].latest = true
			}
			return versions
		},
		page: func(in gateway.ListInput) *gateway.Listing[item] {
			page, err := m.ListVersions(ctx, m.B, in)
			must(m.t, err)
			return itemsOf(page, entry)
		},
		drop: func(v item) {
			m.Remove(v.key, v.id)
			m.forget(v.key, v.id)
		},
	}, {
		name: "ListUploads",
		of:   func(key string) []item { return m.uploads[key] },
		page: func(in gateway.ListInput) *gateway.Listing[item] {
			page, err := m.ListUploads(ctx, m.B, in)
			must(m.t, err)
			return itemsOf(page, func(e gateway.UploadEntry) item { return item{key: e.Key, id: e.ID} })
		},
		drop: func(u item) {
			must(m.t, m.AbortUpload(ctx, m.B, u.key, u.id))
			m.uploads[u.key] = slices.DeleteFunc(m.uploads[u.key], func(other item) bool { return other.id == u.id })
		},
	}}
}

// itemsOf puts a page's prefixes among its entries.
func itemsOf[T any](page *gateway.Listing[T], convert func(T) item) *gateway.Listing[item] {
	out := &gateway.Listing[item]{Truncated: page.Truncated, Next: page.Next, NextID: page.NextID}
	for _, entry := range page.Entries {
		out.Entries = append(out.Entries, convert(entry))
	}
	for _, prefix := range page.Prefixes {
		at := len(out.Entries)
		for at > 0 && !out.Entries[at-1].prefix && out.Entries[at-1].key > prefix {
			at--
		}
		out.Entries = slices.Insert(out.Entries, at, item{key: prefix, prefix: true})
	}
	return out
}

// expect returns all that a listing should give, by S3's rules.
func (m *model) expect(l listing, in gateway.ListInput) (all []item) {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(m.versions)), maps.Keys(m.uploads))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		rest, ok := strings.CutPrefix(key, in.Prefix)
		items := l.of(key)
		if i := strings.Index(rest, in.Delimiter); in.Delimiter != "" && i >= 0 && len(items) > 0 {
			items = []item{{key: in.Prefix + rest[:i] + in.Delimiter, prefix: true}}
		}
		if ok && len(items) > 0 && items[0].key > in.After {
			all = append(all, items...)
		}
	}
	return slices.Compact(all)
}

func (m *model) pageThrough(l listing, in gateway.ListInput, mover *gatewaytest.Site) {
	for want := m.expect(l, in); ; {
		in.Limit = 1 + m.random.IntN(12)
		page, n := l.page(in), min(in.Limit, len(want))
		if !slices.Equal(page.Entries, want[:n]) || page.Truncated != (n < len(want)) {
			m.t.Fatalf("%s %#v\n got %#v, truncated %t\nwant %#v, of %d", l.name, in, page.Entries, page.Truncated, want[:n], len(want))
		}
		if !page.Truncated {
			return
		}
		last := want[n-1]
		want, in.After, in.AfterID = want[n:], page.Next, page.NextID
		switch n := m.random.IntN(12); {
		case n == 0:
			m.move(mover)
		case n < 4 && l.drop != nil && !last.prefix:
			l.drop(last)
			want[0].latest = want[0].latest || last.latest && want[0].key == last.key
			must(m.t, m.Drain(m.t.Context()))
		}
	}
}

func TestPagingIsExactWhileShardsMove(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &model{
				Site: tinyBucket(t, meta.Enabled), t: t, random: rand.New(rand.NewPCG(seed, 0)),
				versions: map[string][]item{}, uploads: map[string][]item{},
			}
			for _, versioning := range []meta.Versioning{meta.Enabled, meta.Suspended, meta.Enabled} {
				m.Version(versioning)
				for range 70 {
					m.change()
				}
			}
			must(t, m.Drain(t.Context()))
			mover := m.Another(nil) // so that the lister's routes go stale
			for round := range 24 {
				var in gateway.ListInput
				if round > 2 {
					in = gateway.ListInput{Prefix: m.word(0, 1), Delimiter: m.word(0, 2), After: m.word(0, 2)}
				}
				for _, l := range m.listings() {
					m.pageThrough(l, in, mover)
				}
			}
			if stats := mover.Stats(); stats.Splits == 0 || stats.Merges == 0 {
				t.Errorf("only %d splits and %d merges came between pages", stats.Splits, stats.Merges)
			}
		})
	}
}

func TestResumingAfterAVersion(t *testing.T) {
	s := tinyBucket(t, meta.Enabled)
	oldest := s.Write("key", "")
	s.Version(meta.Suspended)
	s.Write("key", "")
	s.Version(meta.Enabled)
	newest, next := s.Write("key", ""), s.Write("next", "")

	check := func(after string, want ...string) {
		t.Helper()
		page, err := s.ListVersions(t.Context(), s.B, gateway.ListInput{After: "key", AfterID: after, Limit: 10})
		must(t, err)
		var got []string
		for _, e := range page.Entries {
			got = append(got, e.VersionID)
		}
		if !slices.Equal(got, want) {
			t.Errorf("after %s: got %q, want %q", after, got, want)
		}
	}
	check(newest, meta.NullID, oldest, next)
	check(meta.NullID, oldest, next)
	s.Remove("key", meta.NullID)
	check(meta.NullID, oldest, next)
	s.Remove("key", newest)
	check(newest, oldest, next)
	s.Remove("key", oldest)
	check(newest, next)
	check(meta.NullID, next)

	_, err := s.ListVersions(t.Context(), s.B, gateway.ListInput{After: "key", AfterID: "nonsense", Limit: 10})
	wantError(t, "a malformed id", err, meta.ErrInvalidVersionID)
}
