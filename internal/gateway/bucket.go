package gateway

import (
	"context"
	"fmt"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/shard"
)

// Bucket looks a bucket up, in a cache of at most a second. A miss is never
// cached, and this gateway's own changes show at once. While the buckets object does
// not answer, the result may be older: see package stall.
func (g *Gateway) Bucket(ctx context.Context, name string) (*meta.Bucket, error) {
	return g.Namespace.Cached(ctx, name)
}

// FreshBucket bypasses the cache: for requests that read or change configuration.
func (g *Gateway) FreshBucket(ctx context.Context, name string) (*meta.Bucket, error) {
	return g.Namespace.Lookup(ctx, name)
}

// Buckets lists all buckets by name. If the error is a badrow.List, it also returns the
// buckets that it could read.
func (g *Gateway) Buckets(ctx context.Context) ([]*meta.Bucket, error) { return g.Namespace.List(ctx) }

// OwnedBuckets lists a page of one owner's buckets, at a cost that does not depend on the
// others'. If the error is a badrow.List, it also returns the buckets that it could read.
func (g *Gateway) OwnedBuckets(ctx context.Context, q buckets.Query) (buckets.Page, error) {
	return g.Namespace.Owned(ctx, q)
}

// CreateBucket makes a bucket; object lock in settings enables versioning. If
// the name was given up just now, it waits for caches to drop it.
func (g *Gateway) CreateBucket(ctx context.Context, name string, settings meta.Settings) (*meta.Bucket, error) {
	if err := meta.CheckBucketName(name); err != nil {
		return nil, err
	}
	b := meta.Bucket{Created: g.Now(), Salt: g.Runtime.Random(), Rules: meta.Rules{Name: name}, Settings: settings}
	if settings.Lock.Enabled {
		b.Versioning = meta.Enabled
	}
	return g.Namespace.Create(context.WithoutCancel(ctx), b)
}

// DeleteBucket deletes a bucket without versions or markers. Incomplete uploads
// go with it.
func (g *Gateway) DeleteBucket(ctx context.Context, b *meta.Bucket) error {
	return g.explain(ctx, b.ID, g.Namespace.Delete(context.WithoutCancel(ctx), b))
}

// RenameBucket gives a bucket another name, and moves no data.
func (g *Gateway) RenameBucket(ctx context.Context, b *meta.Bucket, name string) error {
	if err := meta.CheckBucketName(name); err != nil {
		return err
	}
	return g.Namespace.Rename(ctx, b, name)
}

// SetVersioning fails with meta.ErrBucketState when suspending a bucket with
// object lock.
func (g *Gateway) SetVersioning(ctx context.Context, b *meta.Bucket, state meta.Versioning) error {
	if state != meta.Enabled && state != meta.Suspended {
		return fmt.Errorf("%w: versioning can only be enabled or suspended", meta.ErrBucketState)
	}
	return g.edit(ctx, b, func(next *meta.Bucket) error {
		next.Versioning = state
		return nil
	})
}

// Configure edits settings atomically; edit may run again. Enabling object lock
// without versioning is meta.ErrBucketState.
func (g *Gateway) Configure(ctx context.Context, b *meta.Bucket, edit func(*meta.Settings) error) error {
	return g.edit(ctx, b, func(next *meta.Bucket) error { return edit(&next.Settings) })
}

func (g *Gateway) edit(ctx context.Context, b *meta.Bucket, edit func(*meta.Bucket) error) error {
	return g.Namespace.Edit(context.WithoutCancel(ctx), b, func(next *meta.Bucket) error {
		if next.Replica {
			return meta.ErrReplica
		}
		locked := next.Lock.Enabled
		switch err := edit(next); {
		case err != nil:
			return err
		case locked && !next.Lock.Enabled:
			return fmt.Errorf("%w: object lock cannot be turned off", meta.ErrBucketState)
		case next.Lock.Enabled && next.Versioning != meta.Enabled:
			return fmt.Errorf("%w: object lock needs versioning to be enabled", meta.ErrBucketState)
		}
		return nil
	})
}

// Counts is what a shard or a bucket holds.
type Counts struct {
	Rows                        int64
	Objects, Bytes              int64 // the current ones
	Noncurrent, NoncurrentBytes int64
	Markers                     int64
	Uploads, UploadBytes        int64
}

func countsOf(c shard.Counts) Counts {
	return Counts{
		Rows: c.Rows, Objects: c.Objects, Bytes: c.Bytes, Markers: c.Markers, Uploads: c.Uploads, UploadBytes: c.UploadBytes,
		Noncurrent: c.Versions - c.Objects, NoncurrentBytes: c.VersionBytes - c.Bytes,
	}
}

// ShardInfo describes a shard.
type ShardInfo struct {
	ID        uint64
	Low, High string // High is "" for the last
	Counts
	Oversized bool // one key's history has outgrown the limit, so it cannot split
}

// BucketInfo describes a bucket's index.
type BucketInfo struct {
	Counts
	Shards []ShardInfo
}

// Info reads the shards' headers.
func (g *Gateway) Info(ctx context.Context, b *meta.Bucket) (*BucketInfo, error) {
	chain, err := g.Index.Shards(ctx, b.ID)
	if err != nil {
		return nil, g.explain(ctx, b.ID, err)
	}
	info := &BucketInfo{}
	var total shard.Counts
	for _, h := range chain {
		total.Add(h.Counts, 1)
		info.Shards = append(info.Shards, ShardInfo{
			ID: uint64(h.ID), Low: h.Low, High: h.High, Counts: countsOf(h.Counts), Oversized: g.Index.Oversized(h),
		})
	}
	info.Counts = countsOf(total)
	return info, nil
}

// Split splits at a key, or with "" the largest shard at its middle. It returns where.
func (g *Gateway) Split(ctx context.Context, b *meta.Bucket, at string) (string, error) {
	if at != "" {
		if err := meta.CheckKey(at); err != nil {
			return "", err
		}
	}
	at, err := g.Index.Split(ctx, b.ID, at)
	return at, g.explain(ctx, b.ID, err)
}
