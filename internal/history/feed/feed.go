// Package feed reads a bucket's log as one stream of changes, without gaps and
// with each key's changes in order.
//
// Every shard has a log of its own, so a cursor holds a place in each. Keys
// move between shards, and the logs say where: a new shard joins the cursor at
// its parent's Split entry, and a Merged entry waits until the absorbed shard
// has been read to its end.
//
// A Cursor belongs to one goroutine. Any number may read beside the writers.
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

// Change is a record with its place in the log.
type Change struct {
	journal.Record
	LSN journal.LSN
}

// ErrAhead says that a cursor has seen changes that its bucket lacks.
var ErrAhead = errors.New("the cursor is ahead of the bucket's log, as when a store is put back from a backup")

const maxLooks = 32

// Now returns a cursor before every change that commits after it returns.
func Now(ctx context.Context, x shard.Index, bucket meta.BucketID) (*Cursor, error) {
	for range maxLooks {
		chain, err := x.Shards(ctx, bucket)
		if err != nil {
			return nil, err
		}
		c := &Cursor{bucket: bucket}
		for i, h := range chain {
			// Headers that do not fit together were read across a move.
			if i == 0 || chain[i-1].Right == h.ID && chain[i-1].High == h.Low {
				c.places = append(c.places, place{LSN: h.LSN()})
			}
		}
		if len(c.places) == len(chain) {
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
		// What its ancestors logged before its birth is older than what it has lost.
		for heir := h; h.Log.Expired > 0 && heir != nil && heir.ID != index.First; heir = byID[heir.Born.Shard] {
			floors[heir.Born.Shard] = max(floors[heir.Born.Shard], heir.Born.Seq)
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
		c.places = append(c.places, place{LSN: journal.LSN{Shard: h.ID, Seq: floors[h.ID]}})
	}
	if horizon == 0 {
		return c, nil
	}
	// Shards expire one by one, and what preceded an expired merge can no
	// longer be put in order. It is past the retention too, so pass over it.
	r := c.reader(x, func(Change) error { return nil })
	r.horizon = horizon
	return c, r.skim(ctx)
}

// Read visits the changes after the cursor, at least up to those that had
// committed when it was called. During a visit the cursor is just after that
// change; if the visit fails, it is left just before. A cursor that is past
// the bucket's retention is index.ErrExpired.
func (c *Cursor) Read(ctx context.Context, x shard.Index, visit func(Change) error) error {
	r := c.reader(x, visit)
	r.unproven = c.newest
	if err := r.skim(ctx); err != nil {
		return err
	}
	// Nothing has been visited yet. If the witness is still unproven, its shard is
	// the only place, and so the next to be read, or it has left the cursor.
	if r.at(r.unproven.LSN.Shard) == nil {
		if err := r.prove(ctx, nil); err != nil {
			return err
		}
	}
	for {
		switch progress, waiting, err := r.round(ctx); {
		case err != nil:
			return err
		case !progress && !waiting:
			return nil
		case !progress && len(r.done) == 0:
			return ErrBadCursor // logs never wait for each other in a circle
		case !progress:
			// A merge waits for what was logged after its shard was last looked at.
			clear(r.goal)
			clear(r.done)
		}
	}
}

type reader struct {
	*Cursor
	x     shard.Index
	visit func(Change) error
	goal  map[journal.ShardID]uint64 // each log's end when it was first looked at
	done  map[journal.ShardID]bool
	held  map[journal.ShardID]bool // at a change, while skimming; otherwise nil
	// horizon, if set, makes a skim pass the changes up to that time.
	horizon meta.Time
	// unproven is the cursor's witness, until the log has been seen to hold it.
	unproven shard.LogPoint
}

func (c *Cursor) reader(x shard.Index, visit func(Change) error) *reader {
	return &reader{Cursor: c, x: x, visit: visit, goal: map[journal.ShardID]uint64{}, done: map[journal.ShardID]bool{}}
}

// skim takes every place up to its next change. Callers store only the cursors
// of changes, so a place that moved after the last visit would never move for
// them, and would expire in a cursor that is a minute old.
func (r *reader) skim(ctx context.Context) (err error) {
	r.held = map[journal.ShardID]bool{}
	for progress := len(r.places) > 1; progress && err == nil; {
		progress, _, err = r.round(ctx)
	}
	r.held = nil
	return err
}

// prove fails if the log has lost the cursor's witness. The header of its shard,
// if that is at hand, spares a quiet log the read.
func (r *reader) prove(ctx context.Context, h *shard.Header) error {
	w := r.unproven
	if r.unproven = (shard.LogPoint{}); w.LSN.Seq == 0 || h != nil && h.EndsAt(w) {
		return nil
	}
	if lost, err := r.x.Lost(ctx, r.bucket, w); !lost {
		return err
	}
	return ErrAhead
}

// round takes a step in each shard that has more to read.
func (r *reader) round(ctx context.Context) (progress, waiting bool, err error) {
	for _, p := range slices.Clone(r.places) {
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

// step reads a few entries of one shard, and reports whether it got anywhere.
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
	if shard == r.unproven.LSN.Shard {
		if err := r.prove(ctx, h); err != nil {
			return false, err
		}
	}
	if _, ok := r.goal[shard]; !ok {
		r.goal[shard] = h.Log.Last
	}
	for i := range entries {
		if ok, err := r.consume(ctx, shard, &entries[i]); !ok || err != nil {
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

// missing explains a shard that the cursor names and the store lacks.
func (r *reader) missing(ctx context.Context) error {
	if _, err := r.x.Shards(ctx, r.bucket); err != nil {
		return err
	}
	return index.ErrExpired // it was retired, and went with the last of its log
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
	p, end := r.at(id), place{LSN: journal.LSN{Shard: id, Seq: entry.Seq}}
	for i := p.records; i < len(entry.Records); i++ {
		before, newest := *p, r.newest
		if entry.Time >= newest.Time {
			r.newest = shard.LogPoint{LSN: end.LSN, Time: entry.Time}
		}
		if p.records++; p.records == len(entry.Records) && entry.Split == nil {
			*p = end // so that the cursor outlives the entry
		}
		if err := r.visit(Change{entry.Records[i], end.LSN}); err != nil {
			*p, r.newest = before, newest
			return false, err
		}
	}
	*p = end
	if entry.Split != nil && r.at(entry.Split.Shard) == nil {
		r.places = append(r.places, place{LSN: *entry.Split})
		delete(r.done, entry.Split.Shard)
	}
	return true, nil
}

// finished reports whether the log of an absorbed shard has been read.
func (r *reader) finished(ctx context.Context, end journal.LSN) (bool, error) {
	h, err := r.x.Header(ctx, r.bucket, end.Shard)
	if p := r.at(end.Shard); err == nil && p != nil {
		return p.Seq >= h.Log.Last, nil
	}
	// It has left the cursor, unless the cursor has yet to reach its birth.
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
