package index_test

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/gatewaytest"
)

func TestShardsSplitAndMergeByThemselves(t *testing.T) {
	const n = 300
	for _, order := range gatewaytest.KeyOrders {
		t.Run(order.Name, func(t *testing.T) {
			s := tinyBucket(t, meta.Unversioned)
			var keys []string
			for i := range n {
				keys = append(keys, order.Key(i))
				s.Write(keys[i], "four")
				must(t, s.Drain(t.Context()))
			}
			info := s.DrainedInfo()
			if want := (gateway.Counts{Rows: n * gatewaytest.RowsPerKey, Objects: n, Bytes: 4 * n}); info.Counts != want {
				t.Errorf("the counts are %+v, want %+v", info.Counts, want)
			}
			for _, shard := range info.Shards {
				if shard.Rows > s.Limits.ShardRows {
					t.Errorf("the shard from %q has %d rows", shard.Low, shard.Rows)
				}
			}
			if mean := info.Rows / int64(len(info.Shards)); mean < s.Limits.ShardRows/2 {
				t.Errorf("shards hold %d rows on average, less than half their limit", mean)
			}
			if got := s.ListedKeys(); !slices.Equal(got, slices.Sorted(slices.Values(keys))) {
				t.Errorf("the bucket lists %q", got)
			}

			for _, key := range keys {
				s.Remove(key, "")
				must(t, s.Drain(t.Context()))
			}
			if info := s.DrainedInfo(); len(info.Shards) != 1 || info.Counts != (gateway.Counts{}) {
				t.Errorf("the emptied bucket has %+v", info)
			}
		})
	}
}

// Ascending keys leave shards nearly full, and an empty one must still merge into one of them.
func TestAnEmptiedShardMergesBetweenFullOnes(t *testing.T) {
	s := tinyBucket(t, meta.Unversioned)
	each := int(s.Limits.ShardRows) * 7 / 8 / gatewaytest.RowsPerKey
	s.SplitAt(ascending(each), ascending(2*each))
	for i := range 3 * each {
		s.Write(ascending(i), "")
		must(t, s.Drain(t.Context()))
	}
	for i := range each {
		s.Remove(ascending(each+i), "")
	}
	s.Maintain()
	if info := s.DrainedInfo(); len(info.Shards) != 2 || info.Objects != int64(2*each) {
		t.Errorf("got %+v, want two shards", info)
	}
}

func TestNoPutFailsDuringSplits(t *testing.T) {
	const n = 400
	s := tinyBucket(t, meta.Enabled)
	other, failed := s.Another(nil), make(chan error)
	go func() { failed <- other.PutAll(n, 8, scattered) }()
	must(t, s.PutAll(n, 8, scattered), <-failed, other.Drain(t.Context()))
	if info := s.DrainedInfo(); len(info.Shards) < 2 || info.Objects != n || info.Noncurrent != n || len(s.ListedKeys()) != 2*n {
		t.Errorf("%d shards hold %+v, and list %d versions", len(info.Shards), info.Counts, len(s.ListedKeys()))
	}
}

func TestAContendedShardSplits(t *testing.T) {
	s := tinyBucket(t, meta.Enabled)
	s.Limits.ShardRows = 400
	rival := s.Another(nil)
	must(t, rival.PutAll(30, 1, ascending))
	var conflicts atomic.Int64 // how many the next commit is to lose
	m := rival.NewMeter(func(kind names.Kind, write bool) {
		if kind != names.KindShard || !write {
			return
		}
		left := conflicts.Add(-1)
		if left >= 0 {
			if err := rival.PutAll(1, 1, func(int) string { return ascending(int(conflicts.Load()) % 30) }); err != nil {
				t.Error(err)
			}
		}
	})
	conflicts.Store(100)
	m.Write(ascending(0), "")
	if info := m.DrainedInfo(); len(info.Shards) != 2 || info.Rows > s.Limits.ShardRows {
		t.Errorf("%d rows are in %d shards; want a split below the limit", info.Rows, len(info.Shards))
	}
}

func TestAPagedLayoutCostsOneReadMore(t *testing.T) {
	const shards = 30
	s := tinyBucket(t, meta.Enabled)
	for i := 1; i < shards; i++ {
		s.SplitAt(ascending(i))
	}
	must(t, s.PutAll(shards, 1, ascending))
	s.Maintain()
	for i := range shards {
		m := s.NewMeter(nil)
		spent := m.Measure(func() {
			state, err := m.Index.Read(t.Context(), m.B.ID, ascending(i), meta.Ref{})
			must(t, err)
			if state.Versions != 1 {
				t.Errorf("%s has %d versions", ascending(i), state.Versions)
			}
		})
		if spent.Ops != (gatewaytest.Ops{Reads: 3}) {
			t.Errorf("finding %s costs %+v, want the root, a page and the shard", ascending(i), spent)
		}
	}
}

func TestInfoIsExactWithoutAScan(t *testing.T) {
	s := tinyBucket(t, meta.Enabled)
	s.Write("a", "1")
	s.Write("a", "22")
	s.Write("b", "4444")
	s.Remove("b", "")
	upload, err := s.CreateUpload(t.Context(), s.B, "c", meta.Upload{})
	must(t, err)
	for _, text := range []string{"replaced by the next", "88888888"} {
		_, err = s.PutPart(t.Context(), s.B, "c", upload.ID, 1, gateway.Body{Reader: strings.NewReader(text)})
		must(t, err)
	}
	s.SplitAt("b")

	m := s.NewMeter(nil)
	var got gateway.Counts
	if spent := m.Measure(func() { got = m.DrainedInfo().Counts }); spent.Ops != (gatewaytest.Ops{Reads: 2}) {
		t.Errorf("Info costs %+v, want one read for each shard", spent)
	}
	want := gateway.Counts{Rows: got.Rows, Objects: 1, Bytes: 2, Noncurrent: 2, NoncurrentBytes: 5, Markers: 1, Uploads: 1, UploadBytes: 8}
	if got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAMissingShardIsAnError(t *testing.T) {
	for lost, key := range []string{"a", "b", "c"} {
		warm, ctx := gatewaytest.ThreeShards(t), t.Context()
		must(t, names.Remove(ctx, warm.Store, names.Shard(warm.B.ID, warm.DrainedInfo().Shards[lost].ID)))
		for _, s := range []*gatewaytest.Site{warm, warm.Another(nil)} {
			check := func(_ any, err error) {
				t.Helper()
				wantError(t, "without the shard of "+key, err, index.ErrMissing)
			}
			for _, in := range []gateway.ListInput{{Limit: 10}, {Prefix: key, Limit: 10}} {
				check(s.List(ctx, s.B, in))
				check(s.ListVersions(ctx, s.B, in))
				check(s.ListUploads(ctx, s.B, in))
			}
			check(s.Info(ctx, s.B))
			check(nil, s.PutAll(1, 1, func(int) string { return key + "2" }))
			if got := s.Text(s.Get(ctx, s.B, key, "")); got != key {
				t.Errorf("%s holds %q", key, got)
			}
		}
	}
}

func TestALostLayoutIsRebuilt(t *testing.T) {
	s := gatewaytest.ThreeShards(t)
	must(t, s.Drain(t.Context()), names.Remove(t.Context(), s.Store, names.Layout(s.B.ID, 0)))
	var spent gatewaytest.Cost
	for range 2 {
		m := s.NewMeter(nil)
		spent = m.Measure(func() {
			if got := m.Entries("c"); len(got) != 1 {
				t.Errorf("got %+v, want the key c", got)
			}
		})
	}
	if spent.Ops != (gatewaytest.Ops{Reads: 2}) {
		t.Errorf("the second lookup costs %+v, want the layout and one shard", spent)
	}
}
