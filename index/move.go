package index

import (
	"context"
	"errors"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

const (
	// A move is a split or a merge. freezeLimit is how long anybody waits for a frozen shard
	// before aborting its move, and moveLimit how long a move may take altogether. Aborting is
	// always safe: the abort and the handover are writes to the same shard, so only one of
	// them can succeed.
	freezeLimit = 150 * time.Millisecond
	moveLimit   = time.Minute
)

func (x *index) overdue(m *shard.Move) bool { return x.now().Sub(m.Started).Abs() > moveLimit }

// startMove records a move's intent.
func (t *txn) startMove(move shard.Move) error {
	if h := t.header; h.Move != nil || h.Cleanup != nil || h.Into != 0 || h.Rules.Sealed {
		return errOvertaken
	}
	if move.Kind == shard.Splitting {
		t.use = max(t.use, takesSpace)
	}
	move.Started = t.now
	t.edit().Move = &move
	return nil
}

// abortMove ends a split or a merge before its handover.
func (t *txn) abortMove() {
	h := t.edit()
	if h.Move.Kind == shard.Splitting {
		h.Cleanup = &shard.Cleanup{Nonce: h.Move.Nonce, Orphan: h.Move.Other}
	}
	h.Move = nil
}

// awaitMove waits a moment for a frozen shard's move to end. If it does not, it ends it.
func (x *index) awaitMove(ctx context.Context, s shardRef) error {
	var move *shard.Move
	for start, pause := x.rt.Uptime(), 2*time.Millisecond; x.rt.Uptime()-start < freezeLimit; pause = min(2*pause, freezeLimit/8) {
		if err := x.rt.Sleep(ctx, pause); err != nil {
			return err
		}
		h, _, err := x.read(ctx, s, rados.ReadOp{})
		if errors.Is(err, rados.ErrNotFound) {
			return nil // the caller's next read finds that out
		} else if err != nil || !h.Move.IsFrozen() || move != nil && !h.Move.Is(move.Nonce) {
			return err
		}
		move = h.Move
	}
	err := x.resolve(ctx, s, move)
	if errors.Is(err, rados.ErrNotFound) {
		return nil // as above: others have merged the shard away and removed it meanwhile
	}
	return err
}

// resolve ends a move. It finishes one whose handover has happened, and aborts any other.
func (x *index) resolve(ctx context.Context, s shardRef, move *shard.Move) error {
	decider, absorbed := s, false
	if move.Kind == shard.Yielding {
		decider = s.sibling(move.Other)
	}
	err := x.onShard(decider, func(t *txn) error {
		if t.header.Move.Is(move.Nonce) {
			t.abortMove()
		}
		absorbed = t.header.Cleanup != nil && t.header.Cleanup.Nonce == move.Nonce && t.header.Cleanup.Absorbed != 0
		return nil
	})
	if move.Kind != shard.Yielding || err != nil && !errors.Is(err, rados.ErrNotFound) {
		return err
	}
	if errors.Is(err, rados.ErrNotFound) {
		if err := x.checkLeft(ctx, s); err != nil {
			return err
		}
	}
	if absorbed {
		return x.retire(ctx, s, move.Nonce)
	}
	// The left neighbour keeps its note of a merge until this shard is retired. It has no such
	// note, so if this shard is still frozen for that merge, the merge did not happen.
	return x.onShard(s, func(t *txn) error {
		if t.header.Move.Is(move.Nonce) {
			t.edit().Move = nil
		}
		return nil
	})
}

// checkLeft fails if the left neighbour of s has been lost. Only that knew whether it had
// absorbed s, which therefore stays frozen.
func (x *index) checkLeft(ctx context.Context, s shardRef) error {
	h, _, err := x.read(ctx, s, rados.ReadOp{})
	if err == nil && h.Move.Yielding() {
		_, _, err = x.find(ctx, s.bucket, h.Before(), 0, rados.ReadOp{})
	}
	return err
}

// retire turns a shard whose keys its neighbour has taken into a pointer to it.
func (x *index) retire(ctx context.Context, s shardRef, nonce uint64) error {
	if err := x.ListRetired(ctx, s.bucket, s.id); err != nil {
		return err
	}
	err := x.onShard(s, func(t *txn) error {
		if t.header.Move.Is(nonce) {
			h := t.edit()
			h.Into, h.Move, h.Cleanup, h.Counts = h.Move.Other, nil, &shard.Cleanup{Nonce: nonce}, shard.Counts{}
			h.Log.Retired = t.now
		}
		return nil
	})
	if errors.Is(err, rados.ErrNotFound) {
		return nil // retired, expired and removed by others
	}
	return err
}

// cleanUp does what a shard's last move left to do.
func (x *index) cleanUp(ctx context.Context, s shardRef) (*shard.Header, error) {
	h, _, err := x.read(ctx, s, rados.ReadOp{})
	if err != nil || h.Cleanup == nil {
		return h, err
	}
	left := h.Cleanup
	if left.Orphan != 0 {
		err = names.Remove(ctx, x.store, s.sibling(left.Orphan).object())
	} else if left.Absorbed != 0 {
		err = x.retire(ctx, s.sibling(left.Absorbed), left.Nonce)
		if err == nil {
			_, err = x.cleanUp(ctx, s.sibling(left.Absorbed))
		}
	}
	for (err == nil || errors.Is(err, rados.ErrNotFound) && left.Absorbed != 0) && h.Cleanup != nil && h.Cleanup.Nonce == left.Nonce {
		left = &shard.Cleanup{Nonce: left.Nonce}
		err = x.onShard(s, func(t *txn) error {
			h = t.header
			if h.Cleanup == nil || h.Cleanup.Nonce != left.Nonce {
				return nil
			}
			finished := t.purge()
			if finished {
				t.edit().Cleanup = nil
			}
			return nil
		})
	}
	return h, err
}

// purge removes some of the rows that the shard has no more use for, and
// reports whether they were the last.
func (t *txn) purge() bool {
	const perSpace = 512 // so that writers never wait long
	h := t.header
	op := &rados.ReadOp{Scans: []rados.Scan{{Prefix: string(dirty), Limit: perSpace}}}
	for _, sp := range keyedSpaces {
		if h.Into != 0 {
			op.Scans = append(op.Scans, rados.Scan{Prefix: string(sp), Limit: perSpace})
		} else if h.High != "" {
			op.Scans = append(op.Scans, rados.Scan{Prefix: string(sp), After: sp.before(h.High), Limit: perSpace})
		}
	}
	last := true
	for _, page := range t.read(op).Pages {
		for _, row := range page.Rows {
			t.write(row.Name, nil)
		}
		last = last && !page.More
	}
	return last
}

// noteDirty records which of the rows that a split is copying this txn changes. If their names
// do not fit in a row, it aborts the split instead.
func (t *txn) noteDirty() {
	var touched dirtyRow
	bound := escaper.Replace(t.header.Move.At)
	for _, row := range t.order {
		if sp := space(row[:1]); sp != entries && sp != segments && sp != dirty && row[1:] >= bound {
			touched.Rows = append(touched.Rows, row)
		}
	}
	if len(touched.Rows) == 0 {
		return
	}
	if value := codec.Encode(&touched); len(value) <= maxRow {
		t.write(dirty.at(t.header.Seq), value)
	} else {
		t.abortMove()
	}
}

// ready returns the header of a shard that is free for a move. It first ends an earlier move
// that has taken too long.
func (x *index) ready(ctx context.Context, s shardRef) (*shard.Header, error) {
	h, err := x.cleanUp(ctx, s)
	if err == nil && h.Move != nil && x.overdue(h.Move) {
		err = x.resolve(ctx, s, h.Move)
		if err == nil {
			h, err = x.cleanUp(ctx, s)
		}
	}
	if err == nil && (h.Move != nil || h.Cleanup != nil || h.Into != 0) {
		err = errOvertaken
	}
	return h, err
}
