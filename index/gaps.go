package index

import (
	"context"
	"errors"
	"slices"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// Gaps returns the ranges of a bucket whose shards are missing, unreadable or being rebuilt.
// Stored lists the shards that a listing of the store has found. It changes nothing of value.
func (x *index) Gaps(ctx context.Context, bucket meta.BucketID, stored []journal.ShardID) (gaps []shard.Gap, err error) {
	var all []*shard.Header
	for key, next := "", First; next != 0; {
		h, _, err := x.read(ctx, shardRef{bucket, next}, rados.ReadOp{})
		if err == nil && (!h.Owns(key) || h.Move.Yielding()) {
			h, _, err = x.find(ctx, bucket, key, next, rados.ReadOp{})
			if err != nil {
				return nil, err
			}
		}
		switch last := len(gaps) - 1; {
		case errors.Is(err, rados.ErrNotFound), errors.Is(err, codec.ErrCorrupt):
			if all == nil {
				all, err = x.readable(ctx, bucket, stored)
				if err != nil {
					return nil, err
				}
			}
			gap, err := x.gapAt(ctx, bucket, key, next, all)
			if err != nil {
				return nil, err
			}
			gaps, key, next = append(gaps, gap), gap.High, gap.Right
			continue
		case err != nil:
			return nil, err
		case h.Rebuilding == 0:
		case last >= 0 && gaps[last].Start == h.Rebuilding && gaps[last].High == h.Low:
			gaps[last].High, gaps[last].Right = h.High, h.Right
		default:
			gaps = append(gaps, shard.Gap{ID: h.ID, Right: h.Right, Low: h.Low, High: h.High, Start: h.Rebuilding})
		}
		key, next = h.High, h.Right
	}
	return gaps, nil
}

// readable returns the headers that can be read, by their lowest keys.
func (x *index) readable(ctx context.Context, bucket meta.BucketID, ids []journal.ShardID) ([]*shard.Header, error) {
	all := []*shard.Header{}
	for _, id := range ids {
		h, err := x.Header(ctx, bucket, id)
		if err == nil {
			h.Stamps, all = nil, append(all, h)
		} else if !errors.Is(err, rados.ErrNotFound) && !errors.Is(err, codec.ErrCorrupt) {
			return nil, err
		}
	}
	slices.SortStableFunc(all, func(a, b *shard.Header) int { return strings.Compare(a.Low, b.Low) })
	return all, nil
}

// gapAt returns the gap that begins at low. It ends at the first shard that is known to own its keys.
func (x *index) gapAt(ctx context.Context, bucket meta.BucketID, low string, id journal.ShardID, all []*shard.Header) (shard.Gap, error) {
	gap := shard.Gap{ID: id, Low: low}
	for _, h := range all {
		if h.ID == First || h.Into != 0 || h.Seq != 0 && h.Low <= low {
			continue
		}
		i := slices.IndexFunc(all, func(parent *shard.Header) bool { return parent.ID == h.Born.Shard })
		if h.Seq == 0 { // a split is filling it, which must not finish if its source is lost
			if i < 0 {
				gap.Leftovers = append(gap.Leftovers, h.LSN())
			}
			continue
		}
		// Nobody writes to a new shard, or lists it in the layout, before its handover.
		owns := h.Seq > h.Born.Seq+1 || i >= 0 && !awaits(all[i], h.ID)
		if !owns {
			hit, err := x.lookUpLayout(ctx, bucket, shard.JustBelow(h.High))
			if err != nil {
				return gap, err
			}
			owns = hit.Shard == h.ID
		}
		if owns && !h.Move.Yielding() {
			gap.High, gap.Right = h.Low, h.ID
			break
		}
		gap.Leftovers = append(gap.Leftovers, h.LSN())
	}
	return gap, nil
}

// awaits reports whether parent's split to child is under way or was aborted.
func awaits(parent *shard.Header, child journal.ShardID) bool {
	return parent.Move != nil && parent.Move.Other == child || parent.Cleanup != nil && parent.Cleanup.Orphan == child
}

// Unretired reports whether h is a shard that was merged away, and that the layout has lost. Its
// log would be passed over, and never expire.
func (x *index) Unretired(ctx context.Context, bucket meta.BucketID, h *shard.Header) (bool, error) {
	if h.Into == 0 {
		return false, nil
	}
	res, err := x.store.Read(ctx, names.Layout(bucket, 0), &rados.ReadOp{Rows: []string{retiredRow.at(uint64(h.ID))}})
	if err != nil && !errors.Is(err, rados.ErrNotFound) || err == nil && len(res.Rows) > 0 {
		return false, err
	}
	_, err = x.Header(ctx, bucket, h.ID) // it loses its row after it has been removed
	return err == nil, err
}

// ListRetired notes a shard in the layout, so that its log is found once it has left the chain.
func (x *index) ListRetired(ctx context.Context, bucket meta.BucketID, id journal.ShardID) error {
	row := rados.Pair{Name: retiredRow.at(uint64(id)), Value: []byte{1}}
	return x.store.Write(ctx, names.Layout(bucket, 0), &rados.WriteOp{SetRows: []rados.Pair{row}, Frees: true})
}
