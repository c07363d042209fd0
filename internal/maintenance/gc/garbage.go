package gc

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
)

// Garbage is removed in batches, whose pieces share their commits. A pass cannot pause during a
// batch, so one ends at either limit.
const (
	batchPieces = 32
	batchBytes  = 256 << 20
)

// piece is one row of a shard's garbage.
type piece struct {
	*shard.Garbage
	key string
	err error // why it is kept
}

// garbage removes a shard's garbage that is due, and adds the rest to the backlog.
func (c *collector) garbage(ctx context.Context, bucket meta.BucketID, h *shard.Header) error {
	var batch []piece
	var size int64
	rows := shard.Discarded.In(ctx, c.Index, bucket, h)
	for key, g := range rows.All() {
		batch, size = append(batch, piece{Garbage: g, key: key}), size+sizeOf(g)
		if len(batch) < batchPieces && size < batchBytes {
			continue
		}
		if err := c.collect(ctx, bucket, h, batch); err != nil {
			return err
		}
		batch, size = nil, 0
	}
	return errors.Join(c.collect(ctx, bucket, h, batch), rows.Err())
}

// collect takes one batch. The checks share what they have read, so they run one after another.
// Only the removals run at once.
func (c *collector) collect(ctx context.Context, bucket meta.BucketID, h *shard.Header, batch []piece) error {
	var due []piece
	for _, p := range batch {
		if !c.older(p.Deleted, c.Grace) {
			c.report.Due = max(c.report.Due, meta.TimeOf(p.Deleted.Std().Add(c.Grace)))
			c.leave(p)
			continue
		}
		if err := c.pace(ctx); err != nil {
			return err
		}
		p.err = c.checkUnshared(ctx, bucket, p)
		if endsBucket(p.err) {
			return p.err
		}
		due = append(due, p)
	}

	_ = rt.Each(c.Runtime, len(due), batchPieces, func(i int) error { // the errors are in the pieces
		if p := &due[i]; p.err == nil && !c.DryRun {
			p.err = c.removeGarbage(ctx, bucket, p.key, p.Garbage)
		}
		return nil
	})

	var failure error
	for _, p := range due {
		switch {
		case p.err == nil:
			f := Finding{Kind: Parts, Bucket: bucket, Key: p.key, Bytes: sizeOf(p.Garbage)}
			if p.Version != nil {
				f.Kind = Deleted
			}
			c.count(f)
			continue
		case endsBucket(p.err):
			failure = cmp.Or(failure, p.err)
			continue
		case errors.Is(p.err, meta.ErrBusy):
			c.postponed = cmp.Or(c.postponed, p.err)
		default:
			c.noteDamage(fmt.Errorf("%s: %w", names.Shard(bucket, uint64(h.ID)), p.err))
		}
		c.report.Kept++
		c.report.KeptBytes += sizeOf(p.Garbage)
		c.leave(p)
	}
	return failure
}

// endsBucket reports whether err is about more than one piece. After index.ErrMissing, the
// caller checks whether the bucket has been deleted.
func endsBucket(err error) bool {
	return errors.Is(err, index.ErrMissing) || err != nil && !errors.Is(err, meta.ErrBusy) && !errors.Is(err, codec.ErrCorrupt)
}

// leave adds a piece to the backlog. That keeps a deleted bucket's shards, and with them the
// garbage row.
func (c *collector) leave(p piece) {
	c.report.Backlog++
	c.report.BacklogBytes += sizeOf(p.Garbage)
}

func sizeOf(g *shard.Garbage) (size int64) {
	if g.Version != nil {
		return g.Version.Size
	}
	for _, blob := range g.Blobs {
		size += blob.Size
	}
	return size
}

// checkUnshared fails if a version still uses the tails of a deleted one.
func (c *collector) checkUnshared(ctx context.Context, bucket meta.BucketID, p piece) error {
	if p.Version == nil {
		return nil
	}
	used, err := c.stillUsed(ctx, blob.Owner{Bucket: bucket, Key: p.key}, p.Version.Tails)
	if err == nil && used {
		return fmt.Errorf("%w: %q has lost count of the versions that share tails, so %s is kept", codec.ErrCorrupt, p.key, p.ID)
	}
	return err
}

// removeGarbage removes the garbage row last, so that an interrupted removal is repeated. Calls
// of it overlap, so it must not change the collector.
func (c *collector) removeGarbage(ctx context.Context, bucket meta.BucketID, key string, g *shard.Garbage) error {
	blobs, err := c.blobsOf(ctx, g)
	// A commit has removed the version, so its instance can go even if its list of tails is
	// unreadable. The tails then become orphans, and a sweep is requested to find them.
	unlisted := errors.Is(err, codec.ErrCorrupt)
	if unlisted {
		err = nil
	}
	for i := 0; i < len(blobs) && err == nil; i++ {
		err = c.Instances.RemoveTails(ctx, blobs[i].ID, blobs[i].Chunks())
	}
	if err == nil && g.Version != nil {
		err = c.Instances.Remove(ctx, g.ID)
	}
	if err == nil {
		err = c.Index.Collected(ctx, bucket, key, g)
	}
	if err != nil || !unlisted {
		return err
	}
	return c.noteCrash(ctx)
}
