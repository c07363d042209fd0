package gc

import (
	"context"
	"errors"
	"slices"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/shard"
	"example.com/varve/olh"
)

// pretence is what a dry run would have changed so far. Without it, the run would count a thing
// each time that it meets it, and miss what one step leaves for the next. It is empty in a real pass.
type pretence struct {
	heads   set[blob.Owner]
	orphans set[meta.InstanceID]
	leases  []*lease.Record
	crash   bool // whether a sweep would have been requested
}

// set remembers up to maxLive members. Beyond that, a dry run may count one twice.
type set[T comparable] map[T]bool

// add reports whether a member is new.
func (s *set[T]) add(member T) bool {
	if *s == nil {
		*s = set[T]{}
	}
	known := (*s)[member]
	if len(*s) < maxLive {
		(*s)[member] = true
	}
	return !known
}

// reclaim reports whether a real pass would still find f.
func (p *pretence) reclaim(f Finding) bool {
	return f.Kind != StaleHead || p.heads.add(blob.Owner{Bucket: f.Bucket, Key: f.Key})
}

func (p *pretence) forget(r *lease.Record) {
	p.leases, p.crash = append(p.leases, r), p.crash || !r.Ended
}

func (p *pretence) forgot(r *lease.Record) bool {
	return slices.ContainsFunc(p.leases, func(gone *lease.Record) bool { return gone.Writer == r.Writer })
}

// pretendOrphanGone reports whether a real pass would still find the orphan. Removing it
// also recovers its key, whose head then does not count by itself.
func (c *collector) pretendOrphanGone(ctx context.Context, s *candidate) (first bool, err error) {
	head, err := olh.Of(c.Store, s.owner.Bucket, s.owner.Key).Read(ctx, 0)
	if err != nil {
		return false, err
	}
	if c.stale(head) {
		c.pretended.heads.add(s.owner)
	}
	return c.pretended.orphans.add(s.id), nil
}

// remainingShards returns what is left of a deleted bucket's chain. Only a real pass ends its moves.
func (c *collector) remainingShards(ctx context.Context, bucket meta.BucketID) ([]*shard.Header, error) {
	if !c.DryRun {
		return c.Index.RemainingShards(ctx, bucket)
	}
	chain, err := c.Index.Shards(ctx, bucket)
	if errors.Is(err, index.ErrMissing) {
		return chain, nil
	}
	return chain, err
}

// abort ends an upload to a deleted bucket. A dry run counts the garbage that this would leave.
func (c *collector) abort(ctx context.Context, bucket meta.BucketID, h *shard.Header, key, id string) error {
	if !c.DryRun {
		return c.Index.Abort(ctx, bucket, key, id)
	}
	g := &shard.Garbage{Deleted: c.Now()}
	_, parts, _, err := c.Index.Parts(ctx, bucket, key, id, 0, meta.MaxParts)
	if errors.Is(err, meta.ErrNoSuchUpload) {
		return nil // another pass has aborted it
	}
	if err != nil || len(parts) == 0 {
		return err
	}
	for _, part := range parts {
		g.Blobs = append(g.Blobs, part.Blob)
	}
	return c.collect(ctx, bucket, h, []piece{{key: key, Garbage: g}})
}
