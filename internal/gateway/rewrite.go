package gateway

import (
	"context"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/rawhead"
	"example.com/varve/internal/shard"
	"example.com/varve/olh"
)

// relistBatch is how many of a head's rows one commit writes again.
const relistBatch = 256

// RewriteHead writes a key's head again from the index, in the background. A version that is
// replaced meanwhile gets its row from the commit that replaces it.
func (g *Gateway) RewriteHead(ctx context.Context, b *meta.Bucket, key string) error {
	var kept []byte
	if head, err := olh.Of(g.Store, b.ID, key).Read(ctx, 0); err == nil { // without its copy, a GET only takes another read
		kept = head.Copy
	}
	var refs []meta.Ref
	versions := shard.Versions.Of(ctx, g.Index, b.ID, key)
	for _, v := range versions.All() {
		if len(refs) == relistBatch {
			if err := g.relist(ctx, b, key, refs, kept); err != nil {
				return err
			}
			refs = nil
		}
		refs = append(refs, v.Ref())
	}
	if err := versions.Err(); err != nil {
		return g.explain(ctx, b.ID, err)
	}
	return g.relist(ctx, b, key, refs, kept)
}

func (g *Gateway) relist(ctx context.Context, b *meta.Bucket, key string, refs []meta.Ref, kept []byte) error {
	for more := true; more; more = len(refs) > 0 {
		d, err := g.newDraft(ctx, b, key)
		if err != nil {
			return err
		}
		var rest []meta.Ref
		err = g.apply(ctx, &change{draft: d, bucket: b, others: refs, keptCopy: kept, onReplica: true, decide: func(k openKey) error {
			rest = k.Relist(refs)
			return nil
		}})
		if err != nil {
			return err
		}
		refs = rest
	}
	return nil
}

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
