package rebuild

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/shard"
)

// maxAttempts bounds how often a bucket's gaps are found again, because they have changed.
const maxAttempts = 8

// damagedBucket is a bucket whose shards are being rebuilt.
type damagedBucket struct {
	*meta.Bucket
	gaps           []shard.Gap
	keys, versions []int64 // restored, for each gap
}

// gapOf returns the index of the gap that has key, or -1.
func (p *damagedBucket) gapOf(key string) int {
	return slices.IndexFunc(p.gaps, func(g shard.Gap) bool { return g.Has(key) })
}

func describe(gap *shard.Gap) string {
	switch {
	case gap.Low == "" && gap.High == "":
		return "all keys"
	case gap.Low == "":
		return fmt.Sprintf("the keys before %q", gap.High)
	case gap.High == "":
		return fmt.Sprintf("the keys from %q on", gap.Low)
	}
	return fmt.Sprintf("the keys from %q to before %q", gap.Low, gap.High)
}

// findGaps looks twice, since a shard that is merged away during a walk seems to be missing.
func (r *rebuilder) findGaps(ctx context.Context, b *meta.Bucket) ([]shard.Gap, error) {
	gaps, err := r.shards.Gaps(ctx, b.ID, r.stored[b.ID])
	if len(gaps) > 0 && err == nil {
		gaps, err = r.shards.Gaps(ctx, b.ID, r.stored[b.ID])
	}
	if len(gaps) == 0 || err != nil {
		return nil, err
	}
	if gone, err := r.Namespace.Gone(ctx, b.ID); gone || err != nil {
		return nil, err
	}
	return gaps, nil
}

// openGaps gives each lost range of a bucket an empty shard, which only the rebuild can use.
func (r *rebuilder) openGaps(ctx context.Context, b *meta.Bucket) error {
	for range maxAttempts {
		gaps, err := r.findGaps(ctx, b)
		if len(gaps) == 0 {
			return err
		} else if !r.Apply {
			return r.reportGaps(b, gaps)
		}
		err = r.begin(ctx, b, gaps)
		if refusal, ok := errors.AsType[*Irreplaceable](err); ok {
			r.result.Indexes[b.ID] = true
			return r.found(b, Finding{Kind: Index, Object: refusal.Object, Detail: "the shard is unreadable; " + refusal.Error()})
		} else if !errors.Is(err, meta.ErrBusy) {
			return err
		}
	}
	return meta.ErrBusy
}

func (r *rebuilder) reportGaps(b *meta.Bucket, gaps []shard.Gap) error {
	r.result.Indexes[b.ID] = true
	for i := range gaps {
		detail := "the index of " + describe(&gaps[i]) + " is missing; it can be rebuilt from their heads, and only that shows what else is lost"
		if err := r.found(b, Finding{Kind: Index, Object: names.Shard(b.ID, uint64(gaps[i].ID)), Repairable: true, Detail: detail}); err != nil {
			return err
		}
	}
	return nil
}

func (r *rebuilder) begin(ctx context.Context, b *meta.Bucket, gaps []shard.Gap) (err error) {
	for i := range gaps {
		if gaps[i].Start != 0 {
			continue
		}
		if err := replaceUnreadable(ctx, r.Gateway, r.shards, b, &gaps[i]); err != nil {
			return err
		}
	}
	// The record is written after the gaps were found. So it has any rules that had reached the
	// lost shards, and later ones cannot get past the gaps.
	now := r.Now()
	b, err = r.Namespace.EditIndex(ctx, b.ID, func(s *meta.IndexState) { s.Rebuilds, s.LogLost = s.Rebuilds+1, now })
	for i := 0; i < len(gaps) && err == nil; i++ {
		gaps[i].Pages = r.pages[b.ID]
		err = r.shards.Begin(ctx, b, &gaps[i])
	}
	if err == nil {
		p := &damagedBucket{Bucket: b, gaps: gaps, keys: make([]int64, len(gaps)), versions: make([]int64, len(gaps))}
		r.damaged[b.ID], r.order = p, append(r.order, p)
	}
	return err
}

// fillGaps restores the keys of all gaps, with one listing of the store for all buckets.
func (r *rebuilder) fillGaps(ctx context.Context) error {
	if len(r.order) == 0 {
		return nil
	}
	isHead := func(o names.Object) bool { return o.Kind == names.KindHead && r.damaged[o.Bucket] != nil }
	err := r.eachPage(ctx, isHead, func(heads []listed) error {
		return walk.Each(r.Runtime, &r.Scope, heads,
			func(o *listed) (*restored, error) { return r.restoreKey(ctx, r.damaged[o.Bucket], o.name) },
			func(_ *listed, k *restored) error { return r.conclude(k) })
	})
	if err != nil {
		return err
	}
	// Once the shards are in use, GC takes whatever they do not name.
	if err := r.keepUnnamed(ctx); err != nil {
		return err
	}
	for _, p := range r.order {
		if err := r.finish(ctx, p); err != nil {
			return fmt.Errorf("bucket %s: %w", p.Name, err)
		}
	}
	return nil
}

func (r *rebuilder) finish(ctx context.Context, p *damagedBucket) error {
	for i := range p.gaps {
		gap := &p.gaps[i]
		if err := r.shards.Finish(ctx, p.ID, *gap); err != nil {
			return err
		}
		detail := fmt.Sprintf("the index of %s was missing (keys restored: %d, versions: %d). "+
			"Any open uploads of theirs are lost, and so is the log until now: the change feed has a gap", describe(gap), p.keys[i], p.versions[i])
		if err := r.found(p.Bucket, Finding{Kind: Index, Object: names.Shard(p.ID, uint64(gap.ID)), Repairable: true, Detail: detail}); err != nil {
			return err
		}
	}
	// GC and readers would do these steps too. Doing them now leaves the checks nothing to skip.
	_, err := r.Namespace.ByID(ctx, p.ID) // finishes a change of rules that was waiting
	journals := shard.Journals.Open(ctx, r.Index, p.ID, "", 0)
	for err == nil && journals.Next() {
		if p.gapOf(journals.Key()) >= 0 {
			err = r.Recover(ctx, blob.Owner{Bucket: p.ID, Key: journals.Key()}, gateway.MarkLife)
		}
	}
	if err := errors.Join(err, journals.Err()); !errors.Is(err, codec.ErrCorrupt) && !errors.Is(err, meta.ErrNoSuchBucket) {
		return err
	}
	return nil // the checks report further damage
}
