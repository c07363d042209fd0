package history

import (
	"context"
	"errors"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// span is the keys from low up to but not including high.
type span struct{ low, high string }

func prefixSpan(prefix string) span { return span{prefix, prefix + "\xff"} } // UTF-8 has no such byte

func (s span) holds(key string) bool { return s.low <= key && key < s.high }

// logs reads what a bucket's shards have kept of their logs.
type logs struct {
	x      gateway.Index
	bucket meta.BucketID
}

// scan visits, in no particular order, the changes of the keys in s that are later than since
// and had committed when it was called. It may visit other changes too.
func (l logs) scan(ctx context.Context, s span, since meta.Time, visit func(feed.Change)) error {
	all, err := l.x.Logs(ctx, l.bucket)
	if err != nil {
		return err
	}
	ends := lineage(all, s)
	for _, h := range all {
		end := min(ends[h.ID], h.Log.Last)
		if end <= h.Log.Expired {
			continue
		}
		from, err := l.x.Seek(ctx, l.bucket, h.ID, since)
		if err == nil {
			_, err = l.read(ctx, from, end, visit)
		}
		if err != nil && !errors.Is(err, rados.ErrNotFound) {
			return err
		}
	}
	return nil
}

// lineage returns the shards that can have held a key in s, each with the last Seq at which it
// can have. They are the shards that own s today, those that they were split from, and those
// that were merged into any of these.
func lineage(all []*shard.Header, s span) map[journal.ShardID]uint64 {
	byID, absorbed := map[journal.ShardID]*shard.Header{}, map[journal.ShardID][]*shard.Header{}
	for _, h := range all {
		byID[h.ID], absorbed[h.Into] = h, append(absorbed[h.Into], h)
	}
	ends := map[journal.ShardID]uint64{}
	var reach func(h *shard.Header, end uint64)
	reach = func(h *shard.Header, end uint64) {
		if h == nil || h.Low >= s.high || ends[h.ID] >= end {
			return
		}
		ends[h.ID] = end
		reach(byID[h.Born.Shard], h.Born.Seq+1)
		for _, retired := range absorbed[h.ID] {
			reach(retired, min(retired.Seq, end))
		}
	}
	for _, h := range absorbed[0] {
		if h.High == "" || h.High > s.low {
			reach(h, h.Seq)
		}
	}
	return ends
}

// read visits a shard's changes after a position, up to the first entry at or after end. It
// skips what has expired, and reports whether the entry at end has.
func (l logs) read(ctx context.Context, after journal.LSN, end uint64, visit func(feed.Change)) (expired bool, err error) {
	for after.Seq < end {
		h, entries, err := l.x.Log(ctx, l.bucket, after)
		switch {
		case errors.Is(err, rados.ErrNotFound): // the shard was merged away, and removed when the rest of its log expired
			return true, nil
		case errors.Is(err, index.ErrExpired):
			// If the segment expired during the read, the next header says so.
			after.Seq = max(after.Seq, h.Log.Expired)
			continue
		case err != nil || len(entries) == 0:
			return false, err
		}
		for _, entry := range entries {
			after.Seq = entry.Seq
			for _, record := range entry.Records {
				visit(feed.Change{Record: record, LSN: after})
			}
			if after.Seq >= end {
				return false, nil
			}
		}
	}
	return true, nil
}
