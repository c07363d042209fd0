package index

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// DropLostLog lets a bucket's log begin after the last of it that cannot be read, so that the rest
// can be. It returns the time up to which that has dropped changes, or zero if it could all be read.
func (x *index) DropLostLog(ctx context.Context, bucket meta.BucketID) (until meta.Time, err error) {
	all, err := x.Logs(ctx, bucket)
	if err != nil {
		return 0, err
	}
	for _, h := range all {
		s := shardRef{bucket, h.ID}
		lost, last, err := x.lastUnreadable(ctx, s)
		if err == nil && lost != 0 {
			err = x.dropLog(s, lost, last)
		}
		if err != nil {
			return 0, err
		}
		until = max(until, last)
	}
	// A reader cannot get past a split or a merge without the other shard's log.
	moved, err := x.lastLostMove(ctx, bucket, all)
	for i := 0; i < len(all) && moved != 0 && err == nil; i++ {
		err = x.dropLogUntil(ctx, shardRef{bucket, all[i].ID}, moved)
	}
	return max(until, moved), err
}

// LacksMergedLog reports whether a shard that was merged away is missing before its log can have
// expired. A reader that does not start inside that shard would pass over its changes unawares.
func (x *index) LacksMergedLog(ctx context.Context, bucket meta.BucketID, retention time.Duration) (bool, error) {
	const skew = 15 * time.Minute
	all, err := x.Logs(ctx, bucket)
	if err != nil {
		return false, err
	}
	moved, err := x.lastLostMove(ctx, bucket, all)
	if errors.Is(err, rados.ErrNotFound) || err == nil && (moved == 0 || x.now().Sub(moved) >= retention) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	first, err := x.Header(ctx, bucket, First) // it takes the horizon of a shard before that is removed
	return err == nil && moved.Sub(first.Log.Horizon) > skew, err
}

// eachEntry visits what a shard has kept of its log.
func (x *index) eachEntry(ctx context.Context, s shardRef, visit func(*journal.Entry) error) error {
	for after := uint64(0); ; {
		h, found, err := x.Log(ctx, s.bucket, journal.LSN{Shard: s.id, Seq: after})
		if errors.Is(err, ErrExpired) && h != nil && h.Log.Expired > after {
			after = h.Log.Expired
			continue
		} else if err != nil || len(found) == 0 {
			return err
		}
		for i := range found {
			if err := visit(&found[i]); err != nil {
				return err
			}
			after = found[i].Seq
		}
	}
}

// lastLostMove returns the time of the last split to or merge of a shard that is missing, or zero.
func (x *index) lastLostMove(ctx context.Context, bucket meta.BucketID, all []*shard.Header) (last meta.Time, err error) {
	for i := 0; i < len(all) && err == nil; i++ {
		err = x.eachEntry(ctx, shardRef{bucket, all[i].ID}, func(entry *journal.Entry) error {
			other := cmp.Or(entry.Split, entry.Merged)
			if other == nil {
				return nil
			}
			_, err := x.Header(ctx, bucket, other.Shard)
			if errors.Is(err, rados.ErrNotFound) {
				last, err = max(last, entry.Time), nil
			}
			return err
		})
	}
	return last, err
}

func (x *index) dropLogUntil(ctx context.Context, s shardRef, until meta.Time) error {
	var lost uint64
	err := x.eachEntry(ctx, s, func(entry *journal.Entry) error {
		if entry.Time <= until {
			lost = entry.Seq
		}
		return nil
	})
	if err != nil || lost == 0 {
		return err
	}
	return x.dropLog(s, lost, until)
}

// dropLog lets a shard's log begin after a Seq. No change up to there is later than until.
func (x *index) dropLog(s shardRef, lost uint64, until meta.Time) error {
	for more := true; more; {
		err := x.onShard(s, func(t *txn) error {
			log := &t.edit().Log
			log.Expired, log.Archived, log.Closed = max(log.Expired, lost), max(log.Archived, lost), max(log.Closed, lost)
			log.Lost, log.Horizon, log.Clock = max(log.Lost, lost), max(log.Horizon, until), max(log.Clock, until+1)
			if log.Closed == log.Last {
				log.Entries, log.Bytes, log.Opened = 0, 0, 0
			}
			// A sweep removes the segments, since they have expired.
			const perWrite = 256
			rows := slices.Concat(t.scan(string(entries), perWrite), t.scan(string(segments), perWrite))
			rows = slices.DeleteFunc(rows, func(row string) bool { return seqOf(row) > lost })
			for _, row := range rows {
				t.write(row, nil)
			}
			more = len(rows) >= perWrite
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// lastUnreadable returns the Seq at which the last unreadable part of a shard's log ends, or zero,
// and a time that no change in that part is after.
func (x *index) lastUnreadable(ctx context.Context, s shardRef) (lost uint64, until meta.Time, err error) {
	for after := uint64(0); ; {
		h, found, err := x.Log(ctx, s.bucket, journal.LSN{Shard: s.id, Seq: after})
		switch {
		case errors.Is(err, ErrExpired) && h != nil && h.Log.Expired > after:
			after = h.Log.Expired
			continue
		case err == nil && len(found) > 0:
			after = found[len(found)-1].Seq
			continue
		case err == nil && after >= h.Log.Last, err != nil && !errors.Is(err, codec.ErrCorrupt):
			return lost, until, err
		}
		h, res, err := x.read(ctx, s, rados.ReadOp{Scans: []rados.Scan{{Prefix: string(segments), After: segments.at(after), Limit: 1}}})
		if err != nil {
			return 0, 0, err
		} else if len(res.Pages[0].Rows) == 0 {
			return h.Log.Last, h.Log.Clock, nil // the damage is among the entries that are still rows
		}
		row := res.Pages[0].Rows[0]
		after, lost, until = seqOf(row.Name), seqOf(row.Name), h.Log.Clock
		if segment, err := codec.Decode[segmentRow](row.Value); err == nil {
			until = segment.Newest
		}
	}
}
