package index

import (
	"context"
	"errors"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/names"
	"example.com/varve/rados"
)

// A shard is hollow if it holds history but no current object, as a long run of
// deleted keys leaves it. The layout's root vouches for hollow shards, so that a
// listing passes a thousand of them with one read.
//
// Unlike the rest of the layout, such a row must never be wrong. It is reserved
// first, then the shard records its nonce, and only then is it filled in, guarded
// on the reservation. A shard with a nonce removes the row before it takes an
// object or changes its range. Losing a row costs only reads.
const hollowRows space = "h"

type hollowRow struct {
	Nonce   uint64          `cbor:"1,keyasint"`
	Vouched bool            `cbor:"2,keyasint,omitempty"` // false for a reservation
	Low     string          `cbor:"3,keyasint,omitempty"`
	High    string          `cbor:"4,keyasint,omitempty"`
	Right   journal.ShardID `cbor:"5,keyasint,omitempty"` // a hint
}

func hollowRowOf(h *Header) string { return string(hollowRows) + rowEnding(h.High)[1:] }

// hollow reports whether h is worth vouching for. A small shard soon merges, and
// a listing starts at the first anyway.
func (x *Index) hollow(h *Header) bool {
	return h.Counts.Objects == 0 && h.Move == nil && h.Into == 0 && !h.Rules.Sealed && h.ID != First &&
		h.Counts.Rows > x.limits.ShardRows/16
}

func (x *Index) vouch(ctx context.Context, s shard, h *Header) error {
	root, name := names.Layout(s.bucket, 0), hollowRowOf(h)
	row := hollowRow{Nonce: x.rt.Random() | 1}
	reserved := codec.Encode(&row)
	err := x.store.Write(ctx, root, &rados.WriteOp{SetRows: []rados.Pair{{Name: name, Value: reserved}}})
	if err != nil {
		return err
	}
	err = x.pin(s, func(t *txn) error {
		if !x.hollow(t.head) || t.head.High != h.High {
			return errOvertaken
		}
		t.edit().Hollow = row.Nonce
		return nil
	})
	op := &rados.WriteOp{Guards: []rados.Guard{names.RowIs(name, reserved)}, RemoveRows: []string{name}}
	if err == nil {
		row.Vouched, row.Low, row.High, row.Right = true, h.Low, h.High, h.Right
		op.SetRows, op.RemoveRows = []rados.Pair{{Name: name, Value: codec.Encode(&row)}}, nil
	}
	if failure := x.store.Write(ctx, root, op); !errors.Is(failure, rados.ErrGuard) && !errors.Is(failure, rados.ErrNotFound) {
		return errors.Join(err, failure)
	}
	return err
}

// unvouch withdraws a shard's row, if the txn would make it wrong.
func (t *txn) unvouch() error {
	h := t.head
	if h.Hollow == 0 || h.Counts.Objects == 0 && h.Move == nil {
		return nil
	}
	h.Hollow = 0
	err := t.x.store.Write(t.ctx, names.Layout(t.shard.bucket, 0), &rados.WriteOp{RemoveRows: []string{hollowRowOf(h)}})
	if errors.Is(err, rados.ErrNotFound) {
		return nil
	}
	return definite(err)
}

// survey looks key up in the layout, and returns the shard that probably owns it
// and the rows of the hollow shards from there on.
func (x *Index) survey(ctx context.Context, bucket meta.BucketID, key string) (journal.ShardID, []rados.Pair, error) {
	hit, err := x.consultLayout(ctx, bucket, key, rados.Scan{Prefix: string(hollowRows), After: hollowRows.before(key), Limit: rados.MaxScan})
	if err != nil {
		return 0, nil, err
	}
	return hit.start(key), hit.extra, nil
}

// pastHollow returns the first key from key on that rows do not vouch for, or ""
// if there is none, and the shard that probably owns it.
func pastHollow(rows []rados.Pair, key string, owner journal.ShardID) (string, journal.ShardID) {
	for _, stored := range rows {
		var row hollowRow
		if stored.Name <= hollowRows.before(key) || codec.DecodeInto(stored.Value, &row) != nil || !row.Vouched {
			continue
		} else if row.Low > key {
			break
		}
		if key, owner = row.High, row.Right; key == "" {
			break
		}
	}
	return key, owner
}
