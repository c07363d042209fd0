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
	maxLive  = 1 << 18
	maxLooks = 8
)

// suspect is an id under which a writer that has lost its lease may have left an
// instance, a blob, or both.
type suspect struct {
	id       meta.InstanceID
	owner    blob.Owner
	instance bool
	chunks   int
	bytes    int64
	damage   error // why its tails could not be counted
}

// suspect reclaims whatever is stored under id and not in use. Chunks is how
// many tails are known to lie under it, at least.
func (c *collector) suspect(ctx context.Context, id meta.InstanceID, chunks int) error {
	s, err := c.probe(ctx, id, chunks)
	if err != nil || !s.instance && s.chunks == 0 {
		return err
	}
	// If the index names the object, keep it. If not, a slow writer may still commit
	// it, so raise the fence and look again.
	unused, err := c.unused(ctx, s)
	if err == nil && unused != nil && !c.DryRun {
		// The fence stops only a writer whose lease has ended for good: see lease.Revoke.
		if alive, err := lease.Alive(ctx, c.Store, id.Writer); alive || err != nil {
			return err
		}
		if err := c.checkKey(ctx, s.owner); err != nil {
			return err
		}
		if err = c.Index.Fence(ctx, s.owner.Bucket, s.owner.Key); err == nil {
			unused, err = c.unused(ctx, s)
		}
	}
	if errors.Is(err, index.ErrMissing) {
		// A lost shard proves nothing; a deleted bucket does.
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

func (c *collector) probe(ctx context.Context, id meta.InstanceID, chunks int) (*suspect, error) {
	s := &suspect{id: id}
	inst, err := c.Instances.Stat(ctx, id)
	switch {
	case err == nil:
		s.instance, s.owner = true, inst.Owner
		if inst.Version.Tails.IsZero() {
			s.bytes = inst.Version.Size
			return s, nil
		}
	case errors.Is(err, codec.ErrCorrupt):
		return &suspect{}, nil // nobody can tell whose it is: scrub's business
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
	if s.chunks = found; found > 0 {
		s.owner = owner
	}
	return s, err
}

// unused returns the part of s that its key does not refer to, or nil.
func (c *collector) unused(ctx context.Context, s *suspect) (*suspect, error) {
	if s.chunks == 0 && c.live[s.id] {
		return nil, nil
	}
	for range maxLooks {
		before, err := c.Index.Read(ctx, s.owner.Bucket, s.owner.Key, meta.Ref{})
		if err != nil {
			return nil, err
		}
		left := *s
		rows, err := c.strike(ctx, &left, before.Target.Head)
		if err != nil || !left.instance && left.chunks == 0 {
			return nil, err
		}
		// An instance stays in one row. Tails pass from version to version, so
		// a scan proves their absence only if no version came or went.
		if left.chunks == 0 && rows >= before.Versions {
			return &left, nil
		}
		if still, err := c.stoodStill(ctx, s.owner, before, rows, s.id.String()); err != nil {
			return nil, err
		} else if still {
			return &left, nil
		}
	}
	return nil, meta.ErrBusy
}

// strike takes out of s whatever its key refers to, and returns how many
// versions it saw. It looks in the order that bytes move: parts, versions, garbage.
func (c *collector) strike(ctx context.Context, s *suspect, head *meta.Version) (seen int64, err error) {
	if head != nil && head.Instance == s.id && s.chunks == 0 {
		s.instance = false
		return 0, nil
	}
	bucket, key := s.owner.Bucket, s.owner.Key
	if s.chunks > 0 {
		parts := shard.Parts.Of(ctx, c.Index, bucket, key)
		for _, part := range parts.All() {
			s.strikeBlobs(part.Blob)
		}
		if err := parts.Err(); err != nil {
			return 0, err
		}
	}
	versions := shard.Versions.Of(ctx, c.Index, bucket, key)
	for _, v := range versions.All() {
		seen++
		if err := c.strikeVersion(ctx, s, v); err != nil {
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
				s.chunks = 0 // any tail may be on its list, and a read may still want it
			} else if err != nil {
				return 0, err
			}
			s.strikeBlobs(blobs...)
		}
	}
	return seen, rows.Err()
}

func (c *collector) strikeVersion(ctx context.Context, s *suspect, v *meta.Version) error {
	if len(c.live) < maxLive {
		c.live[v.Instance] = true
	}
	if s.instance = s.instance && v.Instance != s.id; s.chunks == 0 || v.Tails.IsZero() {
		return nil
	}
	inst, err := c.Instances.Read(ctx, v.Instance)
	if err == nil {
		s.strikeBlobs(inst.Blobs()...)
	} else if errors.Is(err, rados.ErrNotFound) || errors.Is(err, codec.ErrCorrupt) {
		// Any tail may be on a list that is lost, unless the version has just gone.
		var state *index.State
		state, err = c.Index.Read(ctx, s.owner.Bucket, s.owner.Key, v.Ref())
		if err == nil && state.Found != nil && state.Found.Counter == v.Counter {
			s.chunks = 0
		}
	}
	return err
}

func (s *suspect) strikeBlobs(blobs ...meta.Blob) {
	for _, blob := range blobs {
		if blob.ID == s.id {
			s.chunks = 0
		}
	}
}

// blobsOf returns the blobs of some garbage. An instance goes after its tails,
// so one that is missing has none left.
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
