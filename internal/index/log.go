package index

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/rados"
)

// segmentBytes closes a run of entries that are few but large.
const segmentBytes = 1 << 20

// ErrExpired says that the log no longer reaches back as far as was asked.
var ErrExpired = errors.New("that part of the log is past the bucket's retention")

// LogState says where a shard's log is. By Seq, its entries are gone up to
// Expired, in segments up to Archived, and rows of the shard after that.
type LogState struct {
	Expired  uint64 `cbor:"1,keyasint,omitempty"`
	Archived uint64 `cbor:"2,keyasint,omitempty"`
	// Closed ends the next segment. It is fixed before that is written, so all
	// who write it write the same.
	Closed uint64 `cbor:"3,keyasint,omitempty"`
	// The run of entries after Closed.
	Entries int       `cbor:"4,keyasint,omitempty"`
	Bytes   int       `cbor:"5,keyasint,omitempty"`
	Opened  meta.Time `cbor:"6,keyasint,omitempty"`
	Last    uint64    `cbor:"7,keyasint,omitempty"` // the newest entry
	// Retired is when the shard was merged away.
	Retired meta.Time `cbor:"8,keyasint,omitempty"`
	// Horizon is the time of the newest entry that has expired. The first shard's
	// also covers the retired shards that have been removed.
	Horizon meta.Time `cbor:"9,keyasint,omitempty"`
	// Clock is the time of the newest entry about the shard's keys, in whichever log.
	// No later entry has an earlier time, so cutting all logs at one time leaves
	// each key's changes in order, however wrong the gateways' clocks are.
	Clock meta.Time `cbor:"10,keyasint,omitempty"`
}

type segmentRow struct {
	Size   int       `cbor:"1,keyasint"` // at least the object's
	Newest meta.Time `cbor:"2,keyasint"`
}

func (s shard) segment(last uint64) journal.Segment {
	return journal.Segment{Bucket: s.bucket, Last: journal.LSN{Shard: s.id, Seq: last}}
}

func (t *txn) appendLog() {
	entry, log := &t.entry, &t.head.Log
	if len(entry.Records) == 0 && entry.Split == nil && entry.Merged == nil {
		return
	}
	log.Clock = max(log.Clock, t.now)
	for i := range entry.Records { // a replica's have the times of another clock
		log.Clock = max(log.Clock, entry.Records[i].Time)
	}
	entry.Seq, entry.Time = t.head.Seq, log.Clock
	encoded := codec.Encode(entry)
	t.write(entries.at(entry.Seq), encoded)
	if log.Entries == 0 {
		log.Opened = t.now
	}
	log.Entries, log.Bytes, log.Last = log.Entries+1, log.Bytes+len(encoded), entry.Seq
	if log.Entries >= t.x.limits.SegmentEntries || log.Bytes >= segmentBytes {
		log.close()
	}
}

func (l *LogState) close() {
	if l.Closed == l.Archived {
		l.Closed, l.Entries, l.Bytes, l.Opened = l.Last, 0, 0, 0
	}
}

// archive moves the closed run of a shard's entries to its segment.
func (x *Index) archive(ctx context.Context, s shard) error {
	var rows []string
	var encoded [][]byte
	var log LogState
	catalog := segmentRow{Size: 64}
	scan := rados.Scan{Prefix: string(entries), Limit: min(x.limits.SegmentEntries, rados.MaxScan)}
	for len(rows) == 0 || seqOf(scan.After) < log.Closed {
		h, res, err := x.read(ctx, s, rados.ReadOp{Scans: []rados.Scan{scan}})
		if err != nil || h.Log.Closed == h.Log.Archived || len(rows) > 0 && h.Log.Closed != log.Closed {
			return err // or somebody else has done it
		}
		if log = h.Log; len(res.Pages[0].Rows) == 0 {
			return fmt.Errorf("%w: %s lacks its log entry %d", codec.ErrCorrupt, s.object(), log.Closed)
		}
		for _, row := range res.Pages[0].Rows {
			if scan.After = row.Name; seqOf(row.Name) <= log.Closed {
				rows, encoded = append(rows, row.Name), append(encoded, row.Value)
				catalog.Size += len(row.Value) + 9
			}
		}
	}
	if err := s.segment(log.Closed).Write(ctx, x.store, encoded); err != nil {
		return err
	}
	for _, data := range encoded {
		// A gateway that knows no LogState.Clock may have written the last entry.
		var entry struct {
			Time meta.Time `cbor:"2,keyasint"`
		}
		if err := codec.DecodeInto(data, &entry); err != nil {
			entry.Time = x.now() // whoever reads the entry reports the damage
		}
		catalog.Newest = max(catalog.Newest, entry.Time)
	}
	return x.pin(s, func(t *txn) error {
		if t.head.Log.Archived == log.Archived {
			for _, row := range rows {
				t.write(row, nil)
			}
			t.write(segments.at(log.Closed), codec.Encode(&catalog))
			t.head.Log.Archived = log.Closed
		}
		return nil
	})
}

// expire removes the segments whose entries are all from before horizon. It
// returns how many, and whether any is left.
func (x *Index) expire(ctx context.Context, s shard, horizon meta.Time) (removed int, left bool, err error) {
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
		// Readers learn that it has expired before they can miss it.
		err = x.pin(s, func(t *txn) error {
			log := &t.edit().Log
			log.Expired, log.Horizon = max(log.Expired, seq), max(log.Horizon, catalog.Newest)
			return nil
		})
		if err == nil {
			err = s.segment(seq).Remove(ctx, x.store)
		}
		if err == nil {
			err = x.pin(s, func(t *txn) error {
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

// Log returns a shard's header and the next few of its entries after a Seq;
// none if there are no more. It fails with ErrExpired if some are gone, and
// with rados.ErrNotFound if the whole shard is.
func (x *Index) Log(ctx context.Context, bucket meta.BucketID, after journal.LSN) (*Header, []journal.Entry, error) {
	s := shard{bucket, after.Shard}
	h, res, err := x.read(ctx, s, rados.ReadOp{Scans: []rados.Scan{
		{Prefix: string(segments), After: segments.at(after.Seq), Limit: 1},
		{Prefix: string(entries), After: entries.at(after.Seq), Limit: 64},
	}})
	if err != nil {
		return nil, nil, err
	}
	if after.Seq < h.Log.Expired {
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

func (x *Index) readSegment(ctx context.Context, s shard, row rados.Pair) ([]journal.Entry, error) {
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
