package index

import (
	"context"
	"errors"

	"example.com/varve/internal/format/invariant"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// small reports whether a shard's rows fit in one quick write.
func (x *index) small(h *shard.Header) bool { return h.Counts.Rows <= max(x.limits.ShardRows/16, 4) }

// shrunk reports whether a shard has lost most of what it once held. An empty shard that an
// operator has just split off is not shrunk, so it is not merged back.
func (x *index) shrunk(h *shard.Header) bool {
	return h.Peak > 0 && h.Counts.Held() <= h.Peak/4 && x.small(h)
}

// mergeable reports whether two neighbours should become one. The result must have room to
// grow, or a split would soon undo the merge. That does not apply if the right one has no
// versions, since it adds almost nothing.
func (x *index) mergeable(left, right *shard.Header) bool {
	most := x.limits.ShardRows
	if right.Counts.Held() > 0 {
		most = most * 3 / 4
	}
	return left.Right == right.ID && (x.shrunk(left) || x.shrunk(right)) && x.small(right) &&
		left.Counts.Rows+right.Counts.Rows <= most
}

// mergeAround merges a shrunk shard with its neighbours, where they fit.
func (x *index) mergeAround(ctx context.Context, s shardRef) error {
	h, err := x.mergeRight(ctx, s)
	if err != nil || s.id == First {
		return err
	}
	left, _, err := x.find(ctx, s.bucket, shard.JustBelow(h.Low), 0, rados.ReadOp{})
	if err == nil {
		_, err = x.mergeRight(ctx, s.sibling(left.ID))
	}
	return err
}

// mergeRight lets a shard absorb neighbours for as long as that is due, and
// returns its header.
func (x *index) mergeRight(ctx context.Context, s shardRef) (*shard.Header, error) {
	for {
		left, err := x.ready(ctx, s)
		if err != nil || left.Right == 0 {
			return left, err
		}
		right, err := x.ready(ctx, s.sibling(left.Right))
		if err != nil || !x.mergeable(left, right) {
			return left, err
		}
		if err := x.merge(ctx, s, s.sibling(right.ID)); err != nil {
			return left, err
		}
	}
}

// merge moves all keys of right into left, with one write to left.
func (x *index) merge(ctx context.Context, left, right shardRef) error {
	nonce := x.rt.Random()
	absorb := shard.Move{Kind: shard.Absorbing, Nonce: nonce, Other: right.id}
	yield := shard.Move{Kind: shard.Yielding, Nonce: nonce, Other: left.id}
	err := x.onShard(left, func(t *txn) error {
		if t.header.Right != right.id {
			return errOvertaken
		}
		return t.startMove(absorb)
	})
	if err != nil {
		return err
	}

	var given *shard.Header
	var rows []rados.Pair
	var size int
	err = x.onShard(right, func(t *txn) error {
		given = t.header
		if !x.small(given) {
			return errOvertaken
		}
		yield.Frozen = given.Seq
		return t.startMove(yield)
	})
	if err == nil {
		err = x.scanKeyed(ctx, right, given.Low, given.High, nil, func(page []rados.Pair) error {
			rows = append(rows, page...)
			for _, row := range page {
				size += len(row.Name) + len(row.Value)
			}
			if size > x.limits.WriteBytes() {
				return errOvertaken // too large for one write, so the shard stays until more of it has gone
			}
			return nil
		})
	}
	if err == nil {
		// Right stays frozen until left has aborted the merge. So if this write succeeds, the
		// rows were read while right was frozen.
		err = x.onShard(left, func(t *txn) error { return t.absorb(nonce, given, rows) })
	}
	if err != nil {
		return errors.Join(err, x.resolve(ctx, right, &yield))
	}
	x.merges.Add(1)
	h, err := x.cleanUp(ctx, left)
	if err == nil {
		x.repairLayout(ctx, left.bucket, h, &layoutHit{name: rangeRows.ending(given.Low)})
	}
	return err
}

// absorb takes over the keys of the right neighbour, whose header is as the write
// that froze it left it.
//
// The neighbour's Seq may have risen since, by upkeep of its log. But no key has changed, and
// whoever has read a key there meanwhile took Move.Frozen for its Seq (see Header.KeysAt). So
// no head is ahead of Move.Frozen, and starting above that is enough.
func (t *txn) absorb(nonce uint64, right *shard.Header, rows []rados.Pair) error {
	// If the rules differ, a change of them is on its way from left to right. A merge now
	// would let it skip the keys of the right shard, which a delete has to find empty.
	if !t.header.Move.Is(nonce) || t.header.Rules != right.Rules {
		return errOvertaken
	}
	if !right.Move.Is(nonce) || right.Move.Frozen != right.Seq {
		return invariant.Broken("shard %x was read at write %d, which did not freeze it for this merge", right.ID, right.Seq)
	}
	for _, row := range rows {
		t.write(row.Name, row.Value)
	}
	h := t.edit()
	h.Seq = max(h.Seq, right.Seq+1)
	h.High, h.Right, h.Move, h.Cleanup = right.High, right.Right, nil, &shard.Cleanup{Nonce: nonce, Absorbed: right.ID}
	h.Epoch, h.Floor, h.Peak = max(h.Epoch, right.Epoch), max(h.Floor, right.Floor), max(h.Peak, right.Peak)
	h.Log.Clock = max(h.Log.Clock, right.Log.Clock)
	h.Counts.Add(right.Counts, 1)
	t.entry.Merged = new(right.LSN())
	return nil
}
