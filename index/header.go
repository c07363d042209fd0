package index

import (
	"context"
	"fmt"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

const (
	headerXattr = "header"
	seqXattr    = "lsn" // Header.Seq again, in a form that guards can compare
)

func xattrsOf(h *shard.Header) []rados.Pair {
	return []rados.Pair{
		{Name: headerXattr, Value: codec.EncodeAs(h.Rules.Format, h)},
		{Name: seqXattr, Value: []byte(codec.Ordinal(h.Seq))},
	}
}

// atSeq guards on the shard's last write being seq.
func atSeq(seq uint64) []rados.Guard {
	return []rados.Guard{{Kind: rados.CmpXattr, Name: seqXattr, Cmp: rados.EQ, Value: []byte(codec.Ordinal(seq))}}
}

// read runs op on a shard and returns the header that goes with the result.
func (x *index) read(ctx context.Context, s shardRef, op rados.ReadOp) (*shard.Header, *rados.Result, error) {
	op.Xattrs = true
	res, err := x.store.Read(ctx, s.object(), &op)
	if err != nil {
		return nil, nil, err
	}
	h := &shard.Header{ID: s.id}
	err = codec.DecodeInto(res.Xattrs[headerXattr], h)
	if err == nil {
		err = checkHeader(h)
	}
	if err == nil && h.Rebuilding != 0 && !x.rebuilder {
		err = errRebuilding
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", s.object(), err)
	}
	return h, res, nil
}

// Header returns the header of a shard, retired or not, or rados.ErrNotFound.
func (x *index) Header(ctx context.Context, bucket meta.BucketID, id journal.ShardID) (*shard.Header, error) {
	h, _, err := x.read(ctx, shardRef{bucket, id}, rados.ReadOp{})
	return h, err
}
