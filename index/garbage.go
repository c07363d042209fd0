package index

import (
	"context"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
)

func (k *keyTxn) discard(g shard.Garbage) {
	g.Deleted = k.t.now
	k.t.insert(garbage.row(k.name, g.ID.String()), codec.Encode(&g))
}

// Collected drops the row of garbage that is gone.
func (x *index) Collected(ctx context.Context, bucket meta.BucketID, key string, g *shard.Garbage) error {
	row := garbage.row(key, g.ID.String())
	return x.do(ctx, bucket, &request{key: key, rows: []string{row}, apply: func(t *txn) error {
		t.put(row, nil)
		return nil
	}})
}
