package gc

import (
	"context"
	"errors"
	"fmt"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

const (
	maxLive     = 1 << 18
	maxAttempts = 8
)

// candidate is a possible orphan: an id under which a writer that has lost its lease may have
// left an instance, a blob, or both.
type candidate struct {
	id       meta.InstanceID
	owner    blob.Owner
	instance bool
	chunks   int
	bytes    int64
	damage   error // why its tails could not be counted
}

// reclaimOrphan removes whatever is stored under id and is not in use. The caller knows of at
// least chunks tails under that id.
func (c *collector) reclaimOrphan(ctx context.Context, id meta.InstanceID, chunks int) error {
	s, err := c.probe(ctx, id, chunks)
	if err != nil || !s.instance && s.chunks == 0 {
		return err
	}
	// If the index names the object, keep it. If not, a slow writer may still commit it, so
	// raise the epoch and look again.
	unused, err := c.unused(ctx, s)
	if err == nil && unused != nil && !c.DryRun {
		// Raising the epoch stops a writer only if its lease has ended for good. A repeated
		// write can bring a revoked lease back (see lease.Revoke), so check it again.
		if alive, err := lease.Alive(ctx, c.Store, id.Writer); alive || err != nil {
			return err
		}
		if err := c.checkKey(ctx, s.owner); err != nil {
			return err
		}
		err = c.Index.Fence(ctx, s.owner.Bucket, s.owner.Key)
		if err == nil {
			unused, err = c.unused(ctx, s)
		}
	}
	if errors.Is(err, index.ErrMissing) {
		// A missing shard may have been lost, so it does not show that the object is unused.
		// That is certain only if the bucket has been deleted.
		if gone, failure := c.Namespace.Gone(ctx, s.owner.Bucket); gone || failure != nil {
			unused, err = s, failure
		}
	}
	if err != nil || unused == nil {
		return err
	}
	if s.damage != nil {
		return fmt.Errorf("a tail of %s is unreadable, so it is kept: %w", id, s.damage)
	}
	if err := c.corroborate(ctx, s); err != nil {
		return err
	}
	f := Finding{Kind: Unfinished, Bucket: s.owner.Bucket, Key: s.owner.Key, Object: names.Instance(id), Bytes: s.bytes}
	if !unused.instance {
		f.Object = names.Tail(id, unused.chunks-1)
	}
	if c.DryRun {
		if first, err := c.pretendOrphanGone(ctx, s); !first || err != nil {
			return err
		}
	}
	tailBytes, err := c.Instances.TailBytes(ctx, id, unused.chunks)
	if err != nil {
		return err
	}
	f.Bytes += tailBytes
	return c.reclaim(f, func() error {
		err := c.Recover(ctx, s.owner, c.markLife())
		if err == nil {
			err = c.Instances.RemoveTails(ctx, id, unused.chunks)
		}
		if err == nil && unused.instance {
			err = c.Instances.Remove(ctx, id)
		}
		return err
	})
}

// probe finds out what is stored under id, and which key it was written for.
func (c *collector) probe(ctx context.Context, id meta.InstanceID, chunks int) (*candidate, error) {
	s := &candidate{id: id}
	inst, err := c.Instances.Stat(ctx, id)
	switch {
	case err == nil:
		s.instance, s.owner = true, inst.Owner
		if inst.Version.Tails.IsZero() {
			s.bytes = inst.Version.Size
			return s, nil
		}
	case errors.Is(err, codec.ErrCorrupt):
		return &candidate{}, nil // its key is unknown, so keep it; reporting damage is left to scrub
	case !errors.Is(err, rados.ErrNotFound):
		return nil, err
	}
	owner, found, err := c.Instances.Probe(ctx, id)
	if err == nil && found < chunks {
		owner, err = c.Instances.TailOwner(ctx, id, chunks-1)
		found = chunks
	}
	if errors.Is(err, rados.ErrNotFound) {
		return s, nil
	} else if errors.Is(err, codec.ErrCorrupt) {
		s.damage = err
		return s, nil
	}
	s.chunks = found
	if found > 0 {
		s.owner = owner
	}
	return s, err
}

// unused returns the part of s that its key does not refer to, or nil.
func (c *collector) unused(ctx context.Context, s *candidate) (*candidate, error) {
	if s.chunks == 0 && c.live[s.id] {
		return nil, nil
	}
	for range maxAttempts {
		before, err := c.Index.Read(ctx, s.owner.Bucket, s.owner.Key, meta.Ref{})
		if err != nil {
			return nil, err
		}
		left := *s
		rows, err := c.exclude(ctx, &left, before.Target.Latest)
		if err != nil || !left.instance && left.chunks == 0 {
			return nil, err
		}
		// A version's instance never moves to another version, so a scan that saw all the rows
		// proves that it is unused. Tails can pass to a new version, so for them the scan is a
		// proof only if no version was added or removed meanwhile.
		if left.chunks == 0 && rows >= before.Versions {
			return &left, nil
		}
		if still, err := c.unchangedSince(ctx, s.owner, before, rows, s.id.String()); err != nil {
			return nil, err
		} else if still {
			return &left, nil
		}
	}
	return nil, meta.ErrBusy
}

// exclude takes out of s whatever its key refers to, and returns how many versions it saw. It
// reads parts, then versions, then garbage. Bytes move through these states in the same order,
// so a concurrent commit cannot hide them from all three scans.
func (c *collector) exclude(ctx context.Context, s *candidate, head *meta.Version) (seen int64, err error) {
	if head != nil && head.Instance == s.id && s.chunks == 0 {
		s.instance = false
		return 0, nil
	}
	bucket, key := s.owner.Bucket, s.owner.Key
	if s.chunks > 0 {
		parts := shard.Parts.Of(ctx, c.Index, bucket, key)
		for _, part := range parts.All() {
			s.excludeBlobs(part.Blob)
		}
		if err := parts.Err(); err != nil {
			return 0, err
		}
	}
	versions := shard.Versions.Of(ctx, c.Index, bucket, key)
	for _, v := range versions.All() {
		seen++
		if err := c.excludeVersion(ctx, s, v); err != nil {
			return 0, err
		}
	}
	if err := versions.Err(); err != nil {
		return 0, err
	}
	rows := shard.Discarded.Of(ctx, c.Index, bucket, key)
	for _, g := range rows.All() {
		s.instance = s.instance && (g.Version == nil || g.ID != s.id)
		if s.chunks > 0 {
			blobs, err := c.blobsOf(ctx, g)
			if errors.Is(err, codec.ErrCorrupt) {
				s.chunks = 0 // its unreadable list may include these tails, and a running read may need them
			} else if err != nil {
				return 0, err
			}
			s.excludeBlobs(blobs...)
		}
	}
	return seen, rows.Err()
}

func (c *collector) excludeVersion(ctx context.Context, s *candidate, v *meta.Version) error {
	if len(c.live) < maxLive {
		c.live[v.Instance] = true
	}
	s.instance = s.instance && v.Instance != s.id
	if s.chunks == 0 || v.Tails.IsZero() {
		return nil
	}
	inst, err := c.Instances.Read(ctx, v.Instance)
	if err == nil {
		s.excludeBlobs(inst.Blobs()...)
	} else if errors.Is(err, rados.ErrNotFound) || errors.Is(err, codec.ErrCorrupt) {
		// The version's list of tails is lost, and may have included the candidate's. So keep
		// them, unless the instance is missing because the version has just been removed.
		var state *index.State
		state, err = c.Index.Read(ctx, s.owner.Bucket, s.owner.Key, v.Ref())
		if err == nil && state.Found != nil && state.Found.Counter == v.Counter {
			s.chunks = 0
		}
	}
	return err
}

func (s *candidate) excludeBlobs(blobs ...meta.Blob) {
	for _, blob := range blobs {
		if blob.ID == s.id {
			s.chunks = 0
		}
	}
}

// blobsOf returns the blobs of a piece of garbage. GC removes an instance after its tails, so
// if the instance is missing, no tails are left.
func (c *collector) blobsOf(ctx context.Context, g *shard.Garbage) ([]meta.Blob, error) {
	if g.Version == nil {
		return g.Blobs, nil
	}
	inst, err := c.Instances.Read(ctx, g.ID)
	if errors.Is(err, rados.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return inst.Blobs(), nil
}
