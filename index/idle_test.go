package index_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
)

func shardKey(i int) string { return fmt.Sprintf("k%04d", i) }

// idleBucket returns a bucket of that many shards, none of which has changed for a while.
func idleBucket(t *testing.T, shards int) *gatewaytest.Site {
	s := gatewaytest.TinyBucket(t, meta.Unversioned)
	s.Limits.LayoutRows, s.Limits.ShardRows = 1024, 8 // so small that no two shards are merged
	s = s.Another(nil)
	for i := range shards {
		s.Fill(s.B, shardKey(i), 1)
		if i > 0 {
			s.SplitAt(shardKey(i))
		}
	}
	for range 3 {
		s.Clock.Advance(time.Minute)
		collect(s)
	}
	if got := len(s.DrainedInfo().Shards); got != shards {
		t.Fatalf("the bucket has %d shards, want %d", got, shards)
	}
	return s
}

func collect(s *gatewaytest.Site) gc.Report {
	s.T.Helper()
	report, err := gc.Run(s.T.Context(), s.Gateway, gc.Options{Grace: 30 * time.Second})
	s.Must(err)
	s.MustDrain()
	return report
}

func poll(s *gatewaytest.Site, cursor *feed.Cursor) (keys []string) {
	s.T.Helper()
	s.Must(cursor.Read(s.T.Context(), s.Index, func(c feed.Change) error {
		keys = append(keys, c.Key)
		return nil
	}))
	slices.Sort(keys)
	return keys
}

func TestIdleShardsAddNothingToTheCostOfGCOrAPoll(t *testing.T) {
	var costs [2][4]gatewaytest.Ops
	for i, shards := range []int{20, 80} {
		m := idleBucket(t, shards).NewMeter(nil)
		cursor, err := feed.Now(t.Context(), m.Index, m.B.ID)
		m.Must(err)
		m.Measure(func() { collect(m.Site); collect(m.Site) })
		costs[i][0] = m.Measure(func() { collect(m.Site) }).Index()
		costs[i][1] = m.Measure(func() { poll(m.Site, cursor) }).Index()

		changed := []string{shardKey(3), shardKey(17)}
		m.Measure(func() {
			m.Fill(m.B, changed[0], 3*gatewaytest.Chunk)
			m.Fill(m.B, changed[1], 1)
		})
		costs[i][2] = m.Measure(func() {
			if got := poll(m.Site, cursor); !slices.Equal(got, changed) {
				t.Errorf("%d shards: the feed has %q, want %q", shards, got, changed)
			}
		}).Index()
		costs[i][3] = m.Measure(func() { collect(m.Site) }).On[names.KindShard]
	}
	if costs[0] != costs[1] || costs[0][0].Writes > 0 {
		t.Errorf("idle GC, an idle poll, and both after two changes cost %+v with 20 shards and %+v with 80", costs[0], costs[1])
	}
}

func TestGCSeesWhatAnotherGatewayDoesToAnIdleShard(t *testing.T) {
	s := idleBucket(t, 20)
	writer := s.Another(nil)
	removed := writer.Fill(s.B, shardKey(7), 3*gatewaytest.Chunk)
	for range 3 { // the shard is idle again
		s.Clock.Advance(time.Minute)
		collect(s)
	}
	writer.Fill(s.B, shardKey(7), 1)
	s.Clock.Advance(time.Minute)
	collect(s)
	if tail := names.Tail(removed.Tails, 0); slices.Contains(s.Objects(), tail) {
		t.Errorf("%s is still there", tail)
	}
}

func TestTheLogOfAnIdleShardExpires(t *testing.T) {
	s := idleBucket(t, 20)
	for range 3 {
		s.Clock.Advance(s.B.Retention())
		collect(s)
	}
	cursor, err := feed.Oldest(t.Context(), s.Index, s.B.ID)
	s.Must(err)
	if keys := poll(s, cursor); keys != nil {
		t.Errorf("the feed still has %q", keys)
	}
	// An archiver that loses a race leaves its object to a sweep, so the rows are what counts.
	for _, info := range s.DrainedInfo().Shards {
		if rows := s.Rows(names.Shard(s.B.ID, info.ID), "s", "L"); rows != nil {
			t.Errorf("shard %x still has %q", info.ID, rows)
		}
	}
}
