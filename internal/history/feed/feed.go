// Package feed reads a bucket's log as one stream of changes, without gaps and with each key's
// changes in order. Get a Cursor from Now, Oldest or Parse, and call Cursor.Read.
//
// Every shard has a log of its own, so a cursor holds a position in each. Splits and merges
// move keys between shards, and the logs record both. A new shard joins the cursor when the
// reader reaches the Split entry in its parent's log. At a Merged entry, the reader waits until
// it has read the absorbed shard's log to its end.
//
// A Cursor belongs to one goroutine. Any number of cursors may read while writers are active.
package feed

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// Change is a record together with its position in the log.
type Change struct {
	journal.Record
	LSN journal.LSN
}

// ErrAhead says that a cursor has seen changes that its bucket lacks.
var ErrAhead = errors.New("the cursor is ahead of the bucket's log, as when a store is put back from a backup")

const maxAttempts = 32

// Now returns a cursor before every change that commits after it returns.
func Now(ctx context.Context, x shard.Index, bucket meta.BucketID) (*Cursor, error) {
	for range maxAttempts {
		chain, err := x.Shards(ctx, bucket)
		if err != nil {
			return nil, err
		}
		c := &Cursor{bucket: bucket}
		for i, h := range chain {
			// Neighbours whose ranges do not meet were read before and after a split or merge,
			// so the headers are read again.
			if i == 0 || chain[i-1].Right == h.ID && chain[i-1].High == h.Low {
				c.positions = append(c.positions, position{LSN: h.LSN()})
			}
		}
		if len(c.positions) == len(chain) {
			return c, nil
		}
	}
	return nil, meta.ErrBusy
}

// Oldest returns a cursor before the oldest change that the bucket has kept.
func Oldest(ctx context.Context, x shard.Index, bucket meta.BucketID) (*Cursor, error) {
	all, err := x.Logs(ctx, bucket)
	if err != nil {
		return nil, err
	}
	c := &Cursor{bucket: bucket}
	byID, floors := map[journal.ShardID]*shard.Header{}, map[journal.ShardID]uint64{}
	for _, h := range all {
		byID[h.ID] = h
	}
	var horizon meta.Time
	for _, h := range all {
		horizon, floors[h.ID] = max(horizon, h.Log.Horizon), max(floors[h.ID], h.Log.Expired)
		// If part of a shard's log has expired, skip what its ancestors logged before it was
		// split off. That is older than the expired part, and would leave a gap.
		for descendant := h; h.Log.Expired > 0 && descendant != nil && descendant.ID != index.First; descendant = byID[descendant.Born.Shard] {
			floors[descendant.Born.Shard] = max(floors[descendant.Born.Shard], descendant.Born.Seq)
		}
	}
	for _, h := range all {
		if h.ID != index.First && floors[h.Born.Shard] < h.Born.Seq {
			parent, err := x.Header(ctx, bucket, h.Born.Shard)
			if err != nil && !errors.Is(err, rados.ErrNotFound) {
				return nil, err
			} else if err == nil && parent.Log.Expired <= h.Born.Seq {
				continue // its parent's log leads to it
			}
		}
		c.positions = append(c.positions, position{LSN: journal.LSN{Shard: h.ID, Seq: floors[h.ID]}})
	}
	if horizon == 0 {
		return c, nil
	}
	// The shards' logs expire separately, and once a Merged entry has expired, the changes
	// before it can no longer be put in order. They are older than the retention too, so skip
	// them.
	r := c.reader(x, func(Change) error { return nil })
	r.horizon = horizon
	return c, r.skipToChanges(ctx)
}

// Read visits the changes after the cursor, at least up to those that had committed when it was
// called. During a visit the cursor is just after that change; if the visit fails, the cursor
// is left just before it. Read fails with index.ErrExpired if the log has dropped a change that
// the cursor has not read.
func (c *Cursor) Read(ctx context.Context, x shard.Index, visit func(Change) error) error {
	r := c.reader(x, visit)
	r.unverified = c.newest
	if err := r.passIdle(ctx); err != nil {
		return err
	}
	if err := r.skipToChanges(ctx); err != nil {
		return err
	}
	// The cursor's newest entry must be verified before the first visit. If skipping has not
	// done that, there are two cases. Either the entry's shard is the cursor's only one, and
	// the next step verifies it, or the shard has left the cursor, and it is verified here.
	if r.at(r.unverified.LSN.Shard) == nil {
		if err := r.verifyNewest(ctx, nil); err != nil {
			return err
		}
	}
	for {
		progress, waiting, err := r.round(ctx)
		switch {
		case err != nil:
			return err
		case !progress && !waiting:
			return nil
		case !progress && len(r.done) == 0:
			return ErrBadCursor // logs never wait for each other in a circle
		case !progress:
			// A Merged entry is waiting for entries that the absorbed shard logged after the
			// reader had noted that log's end. Note the ends afresh.
			clear(r.goal)
			clear(r.done)
		}
	}
}

// reader is the state of one call of Read or Oldest.
type reader struct {
	*Cursor
	x     shard.Index
	visit func(Change) error
	goal  map[journal.ShardID]uint64 // the end of each log when the reader first read it
	done  map[journal.ShardID]bool
	held  map[journal.ShardID]bool // during skipToChanges, the shards that have reached a change; otherwise nil
	// horizon, if set, makes skipToChanges skip the changes up to that time as well.
	horizon meta.Time
	// unverified is the cursor's newest entry, until the reader has seen that the log still has
	// it.
	unverified shard.LogPoint
}

func (c *Cursor) reader(x shard.Index, visit func(Change) error) *reader {
	return &reader{Cursor: c, x: x, visit: visit, goal: map[journal.ShardID]uint64{}, done: map[journal.ShardID]bool{}}
}

// passIdle spares the reads of idle shards whose logs the cursor has read to the end.
func (r *reader) passIdle(ctx context.Context) error {
	idle, err := r.x.Idle(ctx, r.bucket, len(r.positions))
	for _, p := range r.positions {
		h := idle[p.Shard]
		if h == nil || h.Into != 0 || p.Seq < h.Log.Last || p.Seq > h.Seq {
			continue
		}
		r.done[p.Shard] = true
		if p.Shard == r.unverified.LSN.Shard {
			if err := r.verifyNewest(ctx, h); err != nil {
				return err
			}
		}
	}
	return err
}

// skipToChanges advances the position in every shard to that shard's next change. It runs
// before the first visit, because callers store only the cursors that come with changes. If a
// quiet shard's position advanced after the last visit, they would never store that progress,
// and the position could expire in a cursor that is only a minute old.
func (r *reader) skipToChanges(ctx context.Context) (err error) {
	r.held = map[journal.ShardID]bool{}
	for progress := len(r.positions) > 1 || r.horizon != 0; progress && err == nil; {
		progress, _, err = r.round(ctx)
	}
	r.held = nil
	return err
}

// verifyNewest fails with ErrAhead if the log has lost the cursor's newest entry. The caller
// may pass the header of that entry's shard, which saves a read if the log still ends there.
func (r *reader) verifyNewest(ctx context.Context, h *shard.Header) error {
	w := r.unverified
	r.unverified = shard.LogPoint{}
	if w.LSN.Seq == 0 || h != nil && h.EndsAt(w) {
		return nil
	}
	if lost, err := r.x.Lost(ctx, r.bucket, w); !lost {
		return err
	}
	return ErrAhead
}

// round takes a step in each shard that has more to read.
func (r *reader) round(ctx context.Context) (progress, waiting bool, err error) {
	for _, p := range slices.Clone(r.positions) {
		if r.done[p.Shard] || r.held[p.Shard] || r.at(p.Shard) == nil {
			continue
		}
		moved, err := r.step(ctx, p.Shard)
		if err != nil {
			return false, false, err
		}
		progress, waiting = progress || moved, waiting || !moved
	}
	return progress, waiting, nil
}

// step reads a few entries of one shard's log, and reports whether it made progress.
func (r *reader) step(ctx context.Context, shard journal.ShardID) (moved bool, err error) {
	h, entries, err := r.x.Log(ctx, r.bucket, r.at(shard).LSN)
	if errors.Is(err, rados.ErrNotFound) {
		return false, r.missing(ctx)
	} else if err != nil {
		return false, err
	}
	if r.at(shard).Seq > h.Seq {
		return false, ErrAhead
	}
	if shard == r.unverified.LSN.Shard {
		if err := r.verifyNewest(ctx, h); err != nil {
			return false, err
		}
	}
	if _, ok := r.goal[shard]; !ok {
		r.goal[shard] = h.Log.Last
	}
	for i := range entries {
		ok, err := r.consume(ctx, shard, &entries[i])
		if !ok || err != nil {
			return i > 0, err
		}
	}
	seq := r.at(shard).Seq
	if seq >= r.goal[shard] {
		r.done[shard] = true
	} else if len(entries) == 0 {
		return false, fmt.Errorf("%w: the log of shard %x lacks entry %d", codec.ErrCorrupt, uint64(shard), h.Log.Last)
	}
	if h.Into != 0 && seq >= h.Log.Last {
		r.drop(shard)
	}
	return true, nil
}

// missing returns the error for a shard that the cursor names and the store does not have.
func (r *reader) missing(ctx context.Context) error {
	chain, err := r.x.Shards(ctx, r.bucket)
	if err != nil {
		return err
	}
	for _, h := range chain {
		if h.Log.Lost != 0 && h.Log.Lost == h.Log.Expired { // the shard may be one that this has replaced
			return &shard.LostLog{Until: h.Log.Horizon, Class: index.ErrExpired}
		}
	}
	return index.ErrExpired // the shard was merged away, and removed when the rest of its log expired
}

// consume visits an entry's records, unless it has to wait for another shard.
func (r *reader) consume(ctx context.Context, id journal.ShardID, entry *journal.Entry) (bool, error) {
	if r.held != nil && r.at(id).records < len(entry.Records) && entry.Time > r.horizon {
		r.held[id] = true
		return false, nil
	}
	if entry.Merged != nil {
		if finished, err := r.finished(ctx, *entry.Merged); !finished || err != nil {
			return false, err
		}
		r.drop(entry.Merged.Shard)
	}
	p, end := r.at(id), position{LSN: journal.LSN{Shard: id, Seq: entry.Seq}}
	for i := p.records; i < len(entry.Records); i++ {
		before, newest := *p, r.newest
		if entry.Time >= newest.Time {
			r.newest = shard.LogPoint{LSN: end.LSN, Time: entry.Time}
		}
		p.records++
		if p.records == len(entry.Records) && entry.Split == nil {
			*p = end // so that the cursor stays valid when this entry expires
		}
		if err := r.visit(Change{entry.Records[i], end.LSN}); err != nil {
			*p, r.newest = before, newest
			return false, err
		}
	}
	*p = end
	if entry.Split == nil || r.at(entry.Split.Shard) != nil {
		return true, nil
	}
	// Logs expire by the segment, so this entry may have outlived the shard that it names.
	if entry.Time <= r.horizon {
		if _, err := r.x.Header(ctx, r.bucket, entry.Split.Shard); errors.Is(err, rados.ErrNotFound) {
			return true, nil
		}
	}
	r.positions = append(r.positions, position{LSN: *entry.Split})
	delete(r.done, entry.Split.Shard)
	return true, nil
}

// finished reports whether the log of an absorbed shard has been read.
func (r *reader) finished(ctx context.Context, end journal.LSN) (bool, error) {
	h, err := r.x.Header(ctx, r.bucket, end.Shard)
	if p := r.at(end.Shard); err == nil && p != nil {
		return p.Seq >= h.Log.Last, nil
	}
	// The shard is not in the cursor. Either it has been read to its end, or the cursor has not
	// yet reached the split that created it. The position in its nearest ancestor tells which.
	for err == nil && h.ID != index.First {
		if p := r.at(h.Born.Shard); p != nil {
			return p.Seq > h.Born.Seq, nil
		}
		h, err = r.x.Header(ctx, r.bucket, h.Born.Shard)
	}
	if errors.Is(err, rados.ErrNotFound) {
		if r.at(end.Shard) != nil {
			return false, index.ErrExpired
		}
		return true, nil
	}
	return err == nil, err
}
