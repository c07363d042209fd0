package buckets

import (
	"context"
	"errors"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/storeformat"
	"example.com/varve/rados"
)

// Format reads the store's format.
func (n *Namespace) Format(ctx context.Context) (storeformat.State, error) {
	state, err := storeformat.Read(ctx, n.store)
	if state.Has(2) {
		n.upgraded.Store(true)
	}
	return state, err
}

// NeedsUpgrade reports whether a bucket that is or may come into use lacks some of this build's format.
func (r *Record) NeedsUpgrade() bool {
	return r.State != Deleted && (r.Format < meta.Format || r.Index.Backfill != nil)
}

// Upgrade gives a bucket's record and shards this build's format, which release 1 cannot read.
// From then on every commit keeps the history in its key's head. The bucket that it returns
// says which keys may still lack that.
func (n *Namespace) Upgrade(ctx context.Context, id meta.BucketID) (*meta.Bucket, error) {
	for range maxRaces {
		r, err := n.current(ctx, idRow(id))
		if err != nil {
			return nil, err
		} else if r.Format >= meta.Format {
			return &r.Bucket, n.catchUpCopy(ctx, r)
		}
		if _, err := n.index.Shards(ctx, id); err != nil { // as for any change of rules
			return nil, n.explain(ctx, id, err)
		}
		next := *r
		next.Format, next.Index.Backfill = meta.Format, &meta.Backfill{}
		next.Generation++
		next.Propagating = true
		if err := n.swap(ctx, r, &next); err != nil && !errors.Is(err, rados.ErrGuard) {
			return nil, err
		}
	}
	return nil, meta.ErrBusy
}

// EditIndex changes what a bucket's record says of its index, and returns the bucket without
// its documents. It finishes no half-done change, so it works while the index is damaged.
func (n *Namespace) EditIndex(ctx context.Context, id meta.BucketID, edit func(*meta.IndexState)) (*meta.Bucket, error) {
	for range maxRaces {
		r, err := n.Record(ctx, id)
		if err != nil {
			return nil, err
		} else if r.State != Active && r.State != Deleting {
			return nil, meta.ErrNoSuchBucket
		}
		next := *r
		edit(&next.Index)
		if err := n.swap(ctx, r, &next); !errors.Is(err, rados.ErrGuard) {
			return &next.Bucket, err
		}
	}
	return nil, meta.ErrBusy
}
