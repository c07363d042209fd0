package rebuild

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// stray is a bucket that has shards or heads, but neither a record nor a copy of one.
type stray struct {
	rules meta.Rules // the latest that its shards have
	seq   uint64     // the highest in its shards and heads
	// inUse says that it is not the remains of a deleted bucket, whose shards are sealed and
	// whose heads name no version.
	inUse bool
}

// adoptStrays gives the strays that are in use a new record, and returns those. Without that,
// fsck's checks report them.
func (r *rebuilder) adoptStrays(ctx context.Context, known []*buckets.Record) (adopted []*buckets.Record, err error) {
	if format, err := r.Format(ctx); err != nil || !r.Apply || !format.Has(2) {
		return nil, err
	}
	strays, err := r.findStrays(ctx, known)
	if err != nil || len(strays) == 0 {
		return nil, err
	}
	if err := r.readStrays(ctx, strays); err != nil {
		return nil, err
	}
	for _, id := range slices.Sorted(maps.Keys(strays)) {
		if strays[id].inUse {
			record, err := r.adopt(ctx, id, strays[id])
			if err != nil {
				return nil, err
			}
			adopted = append(adopted, record)
		}
	}
	return adopted, nil
}

func (r *rebuilder) findStrays(ctx context.Context, known []*buckets.Record) (map[meta.BucketID]*stray, error) {
	ids := maps.Clone(r.stored)
	for _, record := range known {
		delete(ids, record.ID)
	}
	strays := map[meta.BucketID]*stray{}
	for _, id := range slices.Sorted(maps.Keys(ids)) {
		switch _, err := r.Namespace.Record(ctx, id); {
		case errors.Is(err, meta.ErrNoSuchBucket):
			strays[id] = &stray{rules: meta.Rules{Versioning: meta.Enabled}}
		case err != nil && !errors.Is(err, codec.ErrCorrupt):
			return nil, err
		}
	}
	return strays, nil
}

// readStrays runs after the records were found missing, so a bucket that was deleted shows that.
func (r *rebuilder) readStrays(ctx context.Context, strays map[meta.BucketID]*stray) error {
	wanted := func(o names.Object) bool {
		return strays[o.Bucket] != nil && (o.Kind == names.KindHead || o.Kind == names.KindShard)
	}
	return r.eachPage(ctx, wanted, func(page []listed) error {
		for _, o := range page {
			if err := r.readStray(ctx, o, strays[o.Bucket]); err != nil && !errors.Is(err, rados.ErrNotFound) && !errors.Is(err, codec.ErrCorrupt) {
				return err
			}
		}
		return nil
	})
}

func (r *rebuilder) readStray(ctx context.Context, o listed, s *stray) error {
	if o.Kind == names.KindHead {
		head, err := olh.Named(r.Store, o.name).Read(ctx, 0)
		if err == nil {
			s.seq, s.inUse = max(s.seq, head.Seq), s.inUse || head.Target.Latest != nil && len(head.Marks) == 0
		}
		return err
	}
	h, err := r.shards.Header(ctx, o.Bucket, journal.ShardID(o.Shard))
	if err != nil {
		return err
	}
	s.seq, s.inUse = max(s.seq, h.Seq), s.inUse || h.ID == index.First && h.Seq != 0 && !h.Rules.Sealed
	if h.Rules.Generation > s.rules.Generation {
		s.rules = h.Rules
	}
	return nil
}

func (r *rebuilder) adopt(ctx context.Context, id meta.BucketID, s *stray) (*buckets.Record, error) {
	b := meta.Bucket{ID: id, Created: r.Now(), Salt: r.Runtime.Random(), Rules: s.rules, Index: meta.IndexState{Rebuilds: s.seq / shard.Span}}
	b.Name, b.Format, b.Sealed = buckets.RecoveredName(id), meta.Format, false
	if _, err := r.Namespace.Restore(ctx, &buckets.Record{Bucket: b, State: buckets.Active}); err != nil {
		return nil, err
	}
	if err := r.Namespace.RepairObject(ctx, id, buckets.ObjectDamage{Copy: true}); err != nil {
		return nil, err
	}
	record, err := r.Namespace.Record(ctx, id)
	if err != nil {
		return nil, err
	}
	detail := "the bucket's record and the copy of it are lost. It has this name now, no owner, no settings and other version ids"
	if s.rules.Name != "" {
		detail += fmt.Sprintf(". Its name was %s", s.rules.Name)
	}
	return record, r.found(&b, Finding{Kind: Lost, Object: names.Bucket(id), Detail: detail})
}
