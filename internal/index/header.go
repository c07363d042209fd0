package index

import (
	"context"
	"fmt"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/rados"
)

const (
	headerXattr = "header"
	seqXattr    = "lsn" // Header.Seq again, in a form that guards can compare
)

// Header is a shard's state apart from its rows.
type Header struct {
	ID journal.ShardID `cbor:"-"`
	// Seq numbers the shard's last write.
	Seq uint64 `cbor:"1,keyasint,omitempty"`

	// The shard owns the keys from Low up to but not including High. Low never
	// changes. The last shard has no High and no Right.
	Low   string          `cbor:"2,keyasint,omitempty"`
	High  string          `cbor:"3,keyasint,omitempty"`
	Right journal.ShardID `cbor:"4,keyasint,omitempty"`
	// Into is the neighbour that this shard was merged into. A retired shard
	// owns nothing, and stays for its log.
	Into journal.ShardID `cbor:"5,keyasint,omitempty"`
	// Born is the write to the parent that gave this shard its keys.
	Born journal.LSN `cbor:"6,keyasint,omitzero"`

	Rules meta.Rules `cbor:"7,keyasint"`
	// Epoch must be what a committer saw before it marked. For any one key it
	// only rises, whichever shard owns the key.
	Epoch uint64 `cbor:"8,keyasint,omitempty"`
	// Floor is at least the last counter of every key that has been emptied.
	Floor  uint64 `cbor:"9,keyasint,omitempty"`
	Counts Counts `cbor:"10,keyasint,omitzero"`
	// Peak is the most versions and markers held since the last split.
	Peak int64    `cbor:"11,keyasint,omitempty"`
	Log  LogState `cbor:"12,keyasint,omitzero"`

	// Move is the split or merge under way.
	Move *Move `cbor:"13,keyasint,omitempty"`
	// Cleanup is what the last move left to clean up. No move starts before that.
	Cleanup *Cleanup `cbor:"14,keyasint,omitempty"`

	// Stamps holds the last write of each recent writer, oldest first.
	Stamps []byte `cbor:"15,keyasint,omitempty"`
	// Forgotten is the Seq of the newest stamp that has been dropped.
	Forgotten uint64 `cbor:"16,keyasint,omitempty"`
	// Summary is a nonce, set while the layout's DigestPage may hold a copy of the
	// shard's current rows.
	Summary     uint64 `cbor:"17,keyasint,omitempty"`
	SummaryPage uint64 `cbor:"18,keyasint,omitempty"`
}

// Owns reports whether key belongs to the shard.
func (h *Header) Owns(key string) bool { return h.Into == 0 && key >= h.Low && h.Below(key) }

func (h *Header) Below(key string) bool { return h.High == "" || key < h.High }

// Single reports whether the range has room for one key only, and so cannot split.
func (h *Header) Single() bool { return h.High == h.Low+"\x00" }

// LSN names the shard's last write.
func (h *Header) LSN() journal.LSN { return journal.LSN{Shard: h.ID, Seq: h.Seq} }

// KeysAt returns the last Seq at which a key can have changed. Whichever shard
// changes one next does so at a higher Seq.
func (h *Header) KeysAt() uint64 {
	if h.Move.IsFrozen() {
		return h.Move.Frozen
	}
	return h.Seq
}

func (h *Header) xattrs() []rados.Pair {
	return []rados.Pair{
		{Name: headerXattr, Value: codec.Encode(h)},
		{Name: seqXattr, Value: []byte(codec.Ordinal(h.Seq))},
	}
}

// atSeq guards on the shard's last write being seq.
func atSeq(seq uint64) []rados.Guard {
	return []rados.Guard{{Kind: rados.CmpXattr, Name: seqXattr, Cmp: rados.EQ, Value: []byte(codec.Ordinal(seq))}}
}

// read runs op on a shard and returns the header that goes with the result.
func (x *Index) read(ctx context.Context, s shardRef, op rados.ReadOp) (*Header, *rados.Result, error) {
	op.Xattrs = true
	res, err := x.store.Read(ctx, s.object(), &op)
	if err != nil {
		return nil, nil, err
	}
	h := &Header{ID: s.id}
	if err := codec.DecodeInto(res.Xattrs[headerXattr], h); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", s.object(), err)
	}
	return h, res, nil
}

// Header returns the header of a shard, retired or not, or rados.ErrNotFound.
func (x *Index) Header(ctx context.Context, bucket meta.BucketID, id journal.ShardID) (*Header, error) {
	h, _, err := x.read(ctx, shardRef{bucket, id}, rados.ReadOp{})
	return h, err
}
