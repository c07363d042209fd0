package gateway_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

func keysOf(s *gatewaytest.Site) (keys []string) {
	for _, e := range s.Entries("") {
		keys = append(keys, e.Key)
	}
	return keys
}

func TestShardsSplitAndMergeByThemselves(t *testing.T) {
	const n = 300
	for _, order := range keyOrders {
		t.Run(order.name, func(t *testing.T) {
			s := tinyBucket(t, meta.Unversioned)
			var keys []string
			for i := range n {
				keys = append(keys, order.key(i))
				s.Write(keys[i], "four")
				must(t, s.Drain(t.Context()))
			}
			info := settledInfo(t, s)
			if want := (gateway.Counts{Rows: n * rowsPerKey, Objects: n, Bytes: 4 * n}); info.Counts != want {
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
			if got := keysOf(s); !slices.Equal(got, slices.Sorted(slices.Values(keys))) {
				t.Errorf("the bucket lists %q", got)
			}

			for _, key := range keys {
				s.Remove(key, "")
				must(t, s.Drain(t.Context()))
			}
			if info := settledInfo(t, s); len(info.Shards) != 1 || info.Counts != (gateway.Counts{}) {
				t.Errorf("the emptied bucket has %+v", info)
			}
		})
	}
}

// Ascending keys leave shards nearly full, and an empty one must still find a taker.
func TestAnEmptiedShardMergesBetweenFullOnes(t *testing.T) {
	s := tinyBucket(t, meta.Unversioned)
	each := int(s.Limits.ShardRows) * 7 / 8 / rowsPerKey
	splitAt(t, s, ascending(each), ascending(2*each))
	for i := range 3 * each {
		s.Write(ascending(i), "")
		must(t, s.Drain(t.Context()))
	}
	for i := range each {
		s.Remove(ascending(each+i), "")
	}
	s.Maintain()
	if info := settledInfo(t, s); len(info.Shards) != 2 || info.Objects != int64(2*each) {
		t.Errorf("got %+v, want two shards", info)
	}
}

func TestNoPutFailsDuringSplits(t *testing.T) {
	const n = 400
	s := tinyBucket(t, meta.Enabled)
	other, failed := s.Another(nil), make(chan error)
	go func() { failed <- putAll(t, other, n, 8, scattered) }()
	must(t, putAll(t, s, n, 8, scattered), <-failed, other.Drain(t.Context()))
	if info := settledInfo(t, s); len(info.Shards) < 2 || info.Objects != n || info.Noncurrent != n || len(keysOf(s)) != 2*n {
		t.Errorf("%d shards hold %+v, and list %d versions", len(info.Shards), info.Counts, len(keysOf(s)))
	}
}

func TestAContendedShardSplits(t *testing.T) {
	s := tinyBucket(t, meta.Enabled)
	s.Limits.ShardRows = 400
	rival := s.Another(nil)
	must(t, putAll(t, rival, 30, 1, ascending))
	var defeats atomic.Int64 // that the next commit is to suffer
	m := newMeter(t, rival, func(kind names.Kind, write bool) {
		if kind == names.KindShard && write && defeats.Add(-1) >= 0 {
			if err := putAll(t, rival, 1, 1, func(int) string { return ascending(int(defeats.Load()) % 30) }); err != nil {
				t.Error(err)
			}
		}
	})
	defeats.Store(100)
	m.Write(ascending(0), "")
	if info := settledInfo(t, m.Site); len(info.Shards) != 2 || info.Rows > s.Limits.ShardRows {
		t.Errorf("%d rows are in %d shards; want a split below the limit", info.Rows, len(info.Shards))
	}
}

func TestAPagedLayoutCostsOneReadMore(t *testing.T) {
	const shards = 30
	s := tinyBucket(t, meta.Enabled)
	for i := 1; i < shards; i++ {
		splitAt(t, s, ascending(i))
	}
	must(t, putAll(t, s, shards, 1, ascending))
	s.Maintain()
	for i := range shards {
		m := newMeter(t, s, nil)
		spent := m.measure(func() {
			state, err := m.Index.Read(t.Context(), m.B.ID, ascending(i), meta.Ref{})
			if must(t, err); state.Versions != 1 {
				t.Errorf("%s has %d versions", ascending(i), state.Versions)
			}
		})
		if spent.ops != (ops{reads: 3}) {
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
	splitAt(t, s, "b")

	m := newMeter(t, s, nil)
	var got gateway.Counts
	if spent := m.measure(func() { got = settledInfo(t, m.Site).Counts }); spent.ops != (ops{reads: 2}) {
		t.Errorf("Info costs %+v, want one read for each shard", spent)
	}
	want := gateway.Counts{Rows: got.Rows, Objects: 1, Bytes: 2, Noncurrent: 2, NoncurrentBytes: 5, Markers: 1, Uploads: 1, UploadBytes: 8}
	if got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func threeShards(t *testing.T) *gatewaytest.Site {
	s := tinyBucket(t, meta.Enabled)
	for _, key := range []string{"a", "b", "c"} {
		s.Write(key, key)
	}
	splitAt(t, s, "b", "c")
	return s
}

func TestAMissingShardIsAnError(t *testing.T) {
	for lost, key := range []string{"a", "b", "c"} {
		warm, ctx := threeShards(t), t.Context()
		must(t, names.Remove(ctx, warm.Store, names.Shard(warm.B.ID, settledInfo(t, warm).Shards[lost].ID)))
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
			check(nil, putAll(t, s, 1, 1, func(int) string { return key + "2" }))
			if got := s.Text(s.Get(ctx, s.B, key, "")); got != key {
				t.Errorf("%s holds %q", key, got)
			}
		}
	}
}

func TestALostLayoutHeals(t *testing.T) {
	s := threeShards(t)
	must(t, s.Drain(t.Context()), names.Remove(t.Context(), s.Store, names.Layout(s.B.ID, 0)))
	var spent cost
	for range 2 {
		m := newMeter(t, s, nil)
		spent = m.measure(func() {
			if got := m.Entries("c"); len(got) != 1 {
				t.Errorf("got %+v, want the key c", got)
			}
		})
	}
	if spent.ops != (ops{reads: 2}) {
		t.Errorf("the second lookup costs %+v, want the layout and one shard", spent)
	}
}

func TestAForeignFormatIsRefused(t *testing.T) {
	s := tinyBucket(t, meta.Enabled)
	for format, want := range map[string]string{
		strconv.Itoa(meta.Format + 1): fmt.Sprintf("has format %d", meta.Format+1),
		"nonsense":                    "holds no format number",
	} {
		must(t, s.Store.Write(t.Context(), names.Format, &rados.WriteOp{SetXattrs: []rados.Pair{{Name: "format", Value: []byte(format)}}}))
		if _, err := gateway.Open(t.Context(), s.Store, gateway.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("format %s: got %v, want %q", format, err, want)
		}
	}
}
