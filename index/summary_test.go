package index_test

import (
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

// sparseBucket has a dense shard at each end, and between them many that hold mostly
// old versions and markers. It returns the keys that exist.
func sparseBucket(t *testing.T) (s *gatewaytest.Site, live []string) {
	const dense, middle, perShard = 1050, 1500, 50
	s = roomyBucket(t, meta.Enabled)
	must(t, s.PutAll(dense+middle+dense, 64, ascending))
	for i := dense; i <= dense+middle; i += perShard {
		s.SplitAt(ascending(i))
	}
	must(t, s.PutAll(middle, 64, func(i int) string { return ascending(dense + i/10*10) }))
	var deletes []gateway.DeleteInput
	for i := range dense + middle + dense {
		if at := i - dense; at >= 0 && at < middle && (at%5 == 1 || at/perShard%7 == 3) {
			deletes = append(deletes, gateway.DeleteInput{Key: ascending(i)})
		} else {
			live = append(live, ascending(i))
		}
	}
	_, errs := s.DeleteMany(t.Context(), s.B, deletes)
	must(t, errs...)
	return s, live
}

// pageAfter checks the page that follows live[at], and returns its cost.
func pageAfter(m *gatewaytest.Meter, live []string, at int) gatewaytest.Cost {
	m.T.Helper()
	var got []string
	spent := m.Measure(func() {
		page, err := m.List(m.T.Context(), m.B, gateway.ListInput{After: live[at], Limit: 1000})
		must(m.T, err)
		for _, e := range page.Entries {
			got = append(got, e.Key)
		}
	})
	if want := live[at+1 : min(at+1001, len(live))]; !slices.Equal(got, want) {
		m.T.Fatalf("after %s: got %d keys, want the %d from %s", live[at], len(got), len(want), want[0])
	}
	return spent
}

func TestSparseShardsAddNothingToTheCostOfAPage(t *testing.T) {
	s, live := sparseBucket(t)
	everyPageIsCheap := func(when string) {
		t.Helper()
		warm := s.NewMeter(nil)
		for at := 0; at < len(live)-1; at += 149 {
			for _, m := range []*gatewaytest.Meter{s.NewMeter(nil), warm} {
				if spent := pageAfter(m, live, at); spent.Reads > 4 || spent.Writes > 0 {
					t.Fatalf("%s: the page after %s costs %+v, want at most 4 reads", when, live[at], spent)
				}
			}
		}
	}
	everyPageIsCheap("after the writes")

	s.Remove(live[1500], "")
	live = slices.Delete(live, 1500, 1501)
	everyPageIsCheap("after one more")

	root := names.Layout(s.B.ID, 0)
	spoil := func(prefix string, value []byte) {
		rows, err := names.Rows(t.Context(), s.Store, root, prefix)
		must(t, err)
		if len(rows) < 20 {
			t.Fatalf("the layout has %d rows of kind %s", len(rows), prefix)
		}
		for i := range rows {
			rows[i].Value = value
		}
		must(t, s.Store.Write(t.Context(), root, &rados.WriteOp{SetRows: rows}))
	}
	spoil("i", []byte("damaged"))
	for m, at := s.NewMeter(nil), 500; at < len(live); at += 500 {
		pageAfter(m, live, at)
	}
	everyPageIsCheap("after listings met damaged summaries")

	spoil("h", nil)
	s.Maintain()
	everyPageIsCheap("after GC met lost descriptors")

	// When the layout is split into pages, the summaries move there. A shard that changes
	// must then remove its summary from the right page.
	s.Limits.LayoutRows = 16
	s = s.Another(nil)
	s.Maintain()
	s.Remove(live[1600], "")
	live = slices.Delete(live, 1600, 1601)
	if spent := pageAfter(s.NewMeter(nil), live, 1100); spent.On[names.KindShard].Reads > 1 {
		t.Errorf("with a paged layout, a page costs %+v, want one read of a shard at most", spent)
	}
}

func TestSparseShardsOfVeryLongKeysGoWithoutSummaries(t *testing.T) {
	s := roomyBucket(t, meta.Enabled)
	const n = 1000
	long := func(i int) string { return ascending(i) + strings.Repeat("x", 1000) }
	must(t, s.PutAll(n+1, 64, long))
	for _, at := range []string{long(0), long(n), long(n + 1)} {
		s.SplitAt(at)
	}
	s.Maintain()
	page, err := s.Another(nil).List(t.Context(), s.B, gateway.ListInput{Limit: n})
	must(t, err)
	if len(page.Entries) != n {
		t.Errorf("the page has %d keys, want %d", len(page.Entries), n)
	}
}
