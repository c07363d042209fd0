package index

import (
	"context"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// newShardID returns an id that no shard has had. 48 bits keep cursors short,
// and shards are created exclusively in case two draws agree.
func (x *index) newShardID() journal.ShardID { return journal.ShardID(x.rt.Random()>>16 | 2) }

func (x *index) Create(ctx context.Context, bucket journal.BucketID) error {
	return x.CreateWithRules(ctx, bucket, meta.Rules{})
}

// CreateWithRules makes a new bucket's first shard.
func (x *index) CreateWithRules(ctx context.Context, bucket meta.BucketID, rules meta.Rules) error {
	return x.create(ctx, shardRef{bucket, First}, &shard.Header{Rules: rules})
}

func (x *index) create(ctx context.Context, s shardRef, h *shard.Header) error {
	op := &rados.WriteOp{Exclusive: true, SetXattrs: xattrsOf(h), SetRows: []rados.Pair{{Name: anchorRow, Value: []byte{1}}}}
	return once.Create(ctx, x.store, x.rt, s.object(), op)
}

// Propagate gives every shard of a bucket the rules, unless it has later ones. It
// stops at a shard that it cannot seal because it holds a version, and then
// returns meta.ErrBucketNotEmpty.
func (x *index) Propagate(ctx context.Context, bucket meta.BucketID, rules meta.Rules) error {
	for key, more := "", true; more; {
		var next string
		err := x.do(ctx, bucket, &request{key: key, apply: func(t *txn) error {
			next = t.header.High
			if rules.Sealed && t.header.Counts.Held() > 0 {
				return meta.ErrBucketNotEmpty
			}
			if t.header.Rules.Generation < rules.Generation {
				t.edit().Rules = rules
			}
			return nil
		}})
		if err != nil {
			return err
		}
		key, more = next, next != ""
	}
	return nil
}
