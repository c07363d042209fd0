package gateway

import (
	"context"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/rawhead"
)

// ResetHead is RewriteHead for a head that may hold anything, and returns when it is
// done. Bogus lists the counters of rows that the head should not have. From
// its first write on, a mark sends readers to the index.
func (g *Gateway) ResetHead(ctx context.Context, b *meta.Bucket, key string, bogus []uint64) error {
	marking := rawhead.Marking(key, "repair."+codec.Ordinal(g.Runtime.Random()), g.Now())
	if err := rawhead.Reset(ctx, g.Store, names.Head(b.ID, key), marking, bogus); err != nil {
		return err
	}
	if err := g.RewriteHead(ctx, b, key); err != nil {
		return err
	}
	return g.Recover(ctx, blob.Owner{Bucket: b.ID, Key: key}, 0)
}
