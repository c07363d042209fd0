package index

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// segmentBytes is the size at which entries are archived, however few they are.
const segmentBytes = 1 << 20

type segmentRow struct {
	Size   int       `cbor:"1,keyasint"` // at least the object's
	Newest meta.Time `cbor:"2,keyasint"`
}

func (s shardRef) segment(last uint64) shard.Segment {
	return shard.Segment{Bucket: s.bucket, Last: journal.LSN{Shard: s.id, Seq: last}}
}

func (t *txn) appendLog() {
	entry, log := &t.entry, &t.header.Log
	if len(entry.Records) == 0 && entry.Split == nil && entry.Merged == nil {
		return
	}
	log.Clock = max(log.Clock, t.now)
	for i := range entry.Records { // a replica's have the times of another clock
		log.Clock = max(log.Clock, entry.Records[i].Time)
	}
	entry.Seq, entry.Time = t.header.Seq, log.Clock
	encoded := codec.Encode(entry)
	t.write(entries.at(entry.Seq), encoded)
	if log.Entries == 0 {
		log.Opened = t.now
	}
	log.Entries, log.Bytes, log.Last = log.Entries+1, log.Bytes+len(encoded), entry.Seq
	if log.Entries >= t.x.limits.SegmentEntries || log.Bytes >= segmentBytes {
		log.Close()
	}
}

// archive moves the closed run of a shard's entries to its segment. A run that has
// grown long, because the one before could not be archived, gets several.
func (x *index) archive(ctx context.Context, s shardRef) error {
	for {
		log, rows, err := x.nextSegment(ctx, s)
		if err != nil || len(rows) == 0 {
			return err
		}
		last := seqOf(rows[len(rows)-1].Name)
		if err := x.writeSegment(ctx, s, log.Archived, rows); err != nil || last == log.Closed {
			return err
		}
	}
}

// nextSegment returns the rows of the next segment, which are the same whoever asks.
// There are none if somebody else has archived them.
func (x *index) nextSegment(ctx context.Context, s shardRef) (log shard.LogState, rows []rados.Pair, err error) {
	scan, size := rados.Scan{Prefix: string(entries), Limit: min(x.limits.SegmentEntries, rados.MaxScan)}, 0
	for {
		h, res, err := x.read(ctx, s, rados.ReadOp{Scans: []rados.Scan{scan}})
		if err != nil || h.Log.Closed == h.Log.Archived || len(rows) > 0 && h.Log.Archived != log.Archived {
			return log, nil, err
		}
		log = h.Log
		page := res.Pages[0].Rows
		for _, row := range page {
			if seqOf(row.Name) > log.Closed {
				break
			}
			rows, size, scan.After = append(rows, row), size+len(row.Value), row.Name
			if seqOf(row.Name) == log.Closed || size >= x.limits.WriteBytes() {
				return log, rows, nil
			}
		}
		if len(page) == 0 || scan.After != page[len(page)-1].Name {
			return log, nil, fmt.Errorf("%w: %s lacks its log entry %d", codec.ErrCorrupt, s.object(), log.Closed)
		}
	}
}

// writeSegment stores the entries that follow archived, and then drops their rows.
func (x *index) writeSegment(ctx context.Context, s shardRef, archived uint64, rows []rados.Pair) error {
	last, catalog := seqOf(rows[len(rows)-1].Name), segmentRow{Size: 64}
	encoded := make([][]byte, len(rows))
	for i, row := range rows {
		// A gateway that knows no LogState.Clock may have written the last entry.
		var entry struct {
			Time meta.Time `cbor:"2,keyasint"`
		}
		if err := codec.DecodeInto(row.Value, &entry); err != nil {
			entry.Time = x.now() // whoever reads the entry reports the damage
		}
		encoded[i], catalog.Size, catalog.Newest = row.Value, catalog.Size+len(row.Value)+9, max(catalog.Newest, entry.Time)
	}
	if err := s.segment(last).Write(ctx, x.store, encoded); err != nil {
		return err
	}
	return x.onShard(s, func(t *txn) error {
		if t.header.Log.Archived == archived {
			for _, row := range rows {
				t.write(row.Name, nil)
			}
			t.write(segments.at(last), codec.Encode(&catalog))
			t.header.Log.Archived = last
		}
		return nil
	})
}

// expire removes the segments whose entries are all from before horizon. It
// returns how many, and whether any is left.
func (x *index) expire(ctx context.Context, s shardRef, horizon meta.Time) (removed int, left bool, err error) {
	for {
		h, res, err := x.read(ctx, s, rados.ReadOp{Scans: []rados.Scan{{Prefix: string(segments), Limit: 1}}})
		if err != nil || len(res.Pages[0].Rows) == 0 {
			return removed, false, err
		}
		row := res.Pages[0].Rows[0]
		seq := seqOf(row.Name)
		catalog, err := codec.Decode[segmentRow](row.Value)
		if err != nil || catalog.Newest >= horizon && seq > h.Log.Expired {
			return removed, true, err
		}
		// Record the expiry first, so that a reader who misses the segment does not report
		// damage.
		err = x.onShard(s, func(t *txn) error {
			log := &t.edit().Log
			log.Expired, log.Horizon = max(log.Expired, seq), max(log.Horizon, catalog.Newest)
			return nil
		})
		if err == nil {
			err = s.segment(seq).Remove(ctx, x.store)
		}
		if err == nil {
			err = x.onShard(s, func(t *txn) error {
				t.write(row.Name, nil)
				return nil
			})
		}
		if err != nil {
			return removed, true, err
		}
		removed++
	}
}

func (x *index) Entries(ctx context.Context, bucket journal.BucketID, after journal.LSN) ([]journal.Entry, error) {
	_, found, err := x.Log(ctx, bucket, after)
	return found, err
}

// Log returns a shard's header and the next few of its entries after a Seq;
// none if there are no more. It fails with ErrExpired if some are gone, and
// with rados.ErrNotFound if the whole shard is.
func (x *index) Log(ctx context.Context, bucket meta.BucketID, after journal.LSN) (*shard.Header, []journal.Entry, error) {
	s := shardRef{bucket, after.Shard}
	h, res, err := x.read(ctx, s, rados.ReadOp{Scans: []rados.Scan{
		{Prefix: string(segments), After: segments.at(after.Seq), Limit: 1},
		{Prefix: string(entries), After: entries.at(after.Seq), Limit: 64},
	}})
	if err != nil {
		return nil, nil, err
	}
	if after.Seq < h.Log.Lost {
		return h, nil, &shard.LostLog{Until: h.Log.Horizon, Class: ErrExpired}
	} else if after.Seq < h.Log.Expired {
		return h, nil, ErrExpired
	}
	if rows := res.Pages[0].Rows; len(rows) > 0 {
		found, err := x.readSegment(ctx, s, rows[0])
		return h, slices.DeleteFunc(found, func(e journal.Entry) bool { return e.Seq <= after.Seq }), err
	}
	found := make([]journal.Entry, len(res.Pages[1].Rows))
	for i, row := range res.Pages[1].Rows {
		if err := codec.DecodeInto(row.Value, &found[i]); err != nil {
			return nil, nil, fmt.Errorf("%s: %w", s.object(), err)
		}
	}
	return h, found, nil
}

func (x *index) readSegment(ctx context.Context, s shardRef, row rados.Pair) ([]journal.Entry, error) {
	catalog, err := codec.Decode[segmentRow](row.Value)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.object(), err)
	}
	found, err := s.segment(seqOf(row.Name)).Read(ctx, x.store, catalog.Size)
	if !errors.Is(err, rados.ErrNotFound) {
		return found, err
	}
	h, _, err := x.read(ctx, s, rados.ReadOp{})
	switch {
	case err != nil:
		return nil, err
	case seqOf(row.Name) <= h.Log.Expired:
		return nil, ErrExpired
	}
	return nil, fmt.Errorf("%w: the log segment %d of %s is missing", codec.ErrCorrupt, seqOf(row.Name), s.object())
}
