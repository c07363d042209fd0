package fsck

import (
	"context"
	"errors"
	"maps"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/rebuild"
	"example.com/varve/internal/shard"
)

var rebuildKinds = map[rebuild.Kind]Kind{rebuild.Record: Record, rebuild.Index: Index, rebuild.Layout: Layout, rebuild.Lost: Lost}

// rebuild reports the lost parts of the index, and rebuilds them if that is asked for.
func (c *checker) rebuild(ctx context.Context) (rebuild.Result, error) {
	left, err := rebuild.Run(ctx, c.g, rebuild.Options{Scope: c.Scope, Apply: c.Repair && !c.DryRun, Found: func(f rebuild.Finding) error {
		c.names[f.Bucket] = f.BucketName
		return c.emit(f.Bucket, Finding{
			Kind: rebuildKinds[f.Kind], Key: f.Key, VersionID: f.VersionID, Object: f.Object, Detail: f.Detail, Repaired: c.Repair && f.Repairable,
		})
	}})
	maps.Copy(c.unsound, left.Indexes)
	return left, err
}

// heldFinding is damage to a shard, which is reported once it is known whether a rebuild repairs it.
type heldFinding struct {
	bucket meta.BucketID
	Finding
}

// hold keeps a finding for replaceDamaged, if that could repair it.
func (c *checker) hold(bucket meta.BucketID, f Finding) bool {
	aboutShard := f.Key != "" || names.Parse(f.Object).Kind == names.KindShard
	if !c.Repair || f.Kind != Index || !aboutShard || !c.rebuildable[bucket] || len(c.held) == maxReported {
		return false
	}
	c.held = append(c.held, heldFinding{bucket, f})
	return true
}

// postponedHead is a head that disagrees with a damaged index, so either may be at fault.
type postponedHead struct {
	bucket *meta.Bucket
	Finding
}

// postpone keeps a finding about a head until the index has been rebuilt.
func (c *checker) postpone(b *meta.Bucket, f Finding) bool {
	if !c.Repair || f.Kind != Head || !c.rebuildable[b.ID] || len(c.postponed) == maxReported {
		return false
	}
	c.postponed, c.reported[f.Object] = append(c.postponed, postponedHead{b, f}), true
	return true
}

// concludePostponed repairs the heads that still disagree with an index that is now sound.
func (c *checker) concludePostponed(ctx context.Context) error {
	for _, p := range c.postponed {
		if !c.unsound[p.bucket.ID] {
			var err error
			p.Repaired, err = c.tryRepair(func() error {
				l, err := c.examine(ctx, p.bucket, p.Key)
				if err != nil || len(l.doubtful) == 0 {
					return err
				}
				return l.repair(ctx)
			})
			if err != nil {
				return err
			}
		}
		if err := c.emit(p.bucket.ID, p.Finding); err != nil {
			return err
		}
	}
	return nil
}

// replaceDamaged rebuilds the shards that are there but damaged.
func (c *checker) replaceDamaged(ctx context.Context) error {
	byBucket := map[meta.BucketID][]Finding{}
	for _, f := range c.held {
		byBucket[f.bucket] = append(byBucket[f.bucket], f.Finding)
	}
	c.held, c.rebuildable = nil, nil
	var mended []meta.BucketID
	discarded := false
	for _, id := range slices.Sorted(maps.Keys(byBucket)) {
		findings := byBucket[id]
		if err := c.discard(ctx, id, findings); err != nil {
			return err
		}
		discarded = discarded || slices.ContainsFunc(findings, func(f Finding) bool { return f.Repaired })
		if !slices.ContainsFunc(findings, func(f Finding) bool { return !f.Repaired }) && !c.hopeless[id] {
			mended = append(mended, id)
		}
		for _, f := range findings {
			if err := c.emit(id, f); err != nil {
				return err
			}
		}
	}
	for _, id := range mended {
		delete(c.unsound, id)
	}
	if discarded && !c.DryRun {
		if _, err := c.rebuild(ctx); err != nil {
			return err
		}
	}
	c.uncounted = c.uncounted || discarded && c.DryRun // what the damage hides is no orphan
	return c.concludePostponed(ctx)
}

// discard removes the shards that the findings are about, and marks those as repaired.
func (c *checker) discard(ctx context.Context, id meta.BucketID, findings []Finding) error {
	r, err := c.g.Namespace.Record(ctx, id)
	var chain []*shard.Header
	if err == nil {
		chain, err = c.g.Index.Shards(ctx, id)
	}
	if errors.Is(err, codec.ErrCorrupt) || errors.Is(err, meta.ErrNoSuchBucket) {
		return nil // the findings stand
	} else if err != nil {
		return err
	}
	for _, h := range chain {
		concerns := func(f Finding) bool { return f.Object == names.Shard(id, uint64(h.ID)) || f.Key != "" && h.Owns(f.Key) }
		if !slices.ContainsFunc(findings, concerns) {
			continue
		}
		err := rebuild.Discard(ctx, c.g, &r.Bucket, h, c.DryRun)
		refusal, refused := errors.AsType[*rebuild.Irreplaceable](err)
		if err != nil && !refused {
			return err
		}
		for i := range findings {
			if f := &findings[i]; concerns(*f) && refused {
				f.Detail += "; " + refusal.Error()
			} else if concerns(*f) {
				f.Repaired = true
			}
		}
	}
	return nil
}
