package gateway

import (
	"context"
	"errors"

	"example.com/varve/internal/format/meta"
)

// RenameReplica renames b unless it has been promoted, and returns it as it then is. Unlike
// RenameBucket it does not wait for caches, so for a second a name may still lead readers to
// the replica that had it before.
func (g *Gateway) RenameReplica(ctx context.Context, b *meta.Bucket, name string) (*meta.Bucket, error) {
	switch holder, err := g.FreshBucket(ctx, name); {
	case err == nil && holder.ID != b.ID:
		return nil, meta.ErrBucketExists
	case err != nil && !errors.Is(err, meta.ErrNoSuchBucket):
		return nil, err
	}
	if err := g.editReplica(ctx, b, func(next *meta.Bucket) { next.Name = name }); err != nil {
		return nil, err
	}
	return g.Namespace.ByID(ctx, b.ID)
}
