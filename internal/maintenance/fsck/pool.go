package fsck

import (
	"context"
	"errors"
	"fmt"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/rawhead"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// page is how many objects are listed at a time.
const page = 1024

// observation is the result of checking one listed object: a finding, an inspection of its key,
// or nothing.
type observation struct {
	finding    Finding // if it has a Kind
	inspection *inspection
}

// pool lists the store, to check the objects that cannot be reached from the index.
func (c *checker) pool(ctx context.Context) error {
	for cursor, more := "", true; more; more = cursor != "" {
		objects, next, err := c.g.Store.List(ctx, cursor, page)
		if err != nil {
			return err
		}
		cursor, c.report.Objects = next, c.report.Objects+int64(len(objects))
		err = walk.Each(c.g.Runtime, &c.Scope, objects,
			func(object *string) (observation, error) { return c.object(ctx, *object) },
			func(object *string, s observation) error {
				bucket := names.Parse(*object).Bucket
				switch {
				case s.inspection != nil:
					c.names[bucket] = s.inspection.bucket.Name
					return c.conclude(ctx, s.inspection)
				case s.finding.Kind == "" || s.finding.Kind == Index && c.unsound[bucket]:
					return nil
				}
				s.finding.Object = *object
				return c.found(bucket, s.finding)
			})
		if err != nil {
			return err
		}
	}
	return nil
}

func observed(kind Kind, detail string) observation {
	return observation{finding: Finding{Kind: kind, Detail: detail}}
}

func (c *checker) object(ctx context.Context, object string) (s observation, err error) {
	if err := c.Step(ctx, 0); err != nil || c.reported[object] {
		return s, err
	}
	o := names.Parse(object)
	switch o.Kind {
	case names.KindForeign:
		return observed(Foreign, "it is not one of Varve's objects, and is left alone"), nil
	case names.KindInstance:
		_, err = c.g.Instances.Stat(ctx, o.Instance)
	case names.KindTail:
		_, err = c.g.Instances.TailOwner(ctx, o.Instance, o.Chunk)
	case names.KindHead:
		s, err = c.listedHead(ctx, o.Bucket, object)
	case names.KindShard:
		s, err = c.listedShard(ctx, o)
	case names.KindBucket, names.KindLayout, names.KindSegment, names.KindSingle:
	}
	switch {
	case errors.Is(err, rados.ErrNotFound), errors.Is(err, index.ErrMissing), errors.Is(err, meta.ErrNoSuchBucket):
		return observation{}, nil // it was removed meanwhile, or belongs to a shard whose loss has been reported
	case c.known(err):
		return observation{}, nil
	case errors.Is(err, codec.ErrCorrupt) && o.Bucket != 0:
		return observed(Index, scrub.Detail(err)), nil
	case errors.Is(err, codec.ErrCorrupt):
		return observed(Data, "it does not say whose it is, and is left alone"), nil
	}
	return s, err
}

// listedHead checks a head if its key has no version in the index. The other heads have been
// checked with their keys.
func (c *checker) listedHead(ctx context.Context, bucket meta.BucketID, object string) (observation, error) {
	head := olh.Named(c.g.Store, object)
	key, err := rawhead.Key(ctx, c.g.Store, object)
	if err != nil {
		return observation{}, err
	}
	if names.Head(bucket, key) != object {
		if state, err := head.Read(ctx, 0); err == nil && (!state.Exists() || names.Head(bucket, state.Key) == object) {
			return observation{}, nil // the head was removed after the listing, and may have been created again since
		} else if err != nil && !errors.Is(err, codec.ErrCorrupt) {
			return observation{}, err
		}
		return observed(Head, "it does not say whose head it is, and is left alone"), nil
	}
	if state, err := c.g.Index.Read(ctx, bucket, key, meta.Ref{}); err == nil && state.Versions > 0 {
		return observation{}, nil
	} else if err != nil && !errors.Is(err, index.ErrMissing) {
		return observation{}, err
	}
	r, err := c.g.Namespace.Record(ctx, bucket)
	if errors.Is(err, meta.ErrNoSuchBucket) {
		// When a bucket is deleted, none of its unmarked heads names a version. If this one
		// does, the bucket's record was lost.
		state, err := head.Read(ctx, 0)
		if err != nil || state.Target.Latest == nil || len(state.Marks) > 0 {
			return observation{}, err
		}
		return observed(Index, lostRecord(bucket)), nil
	} else if err != nil || r.State != buckets.Active {
		return observation{}, err
	}
	l, err := c.examine(ctx, &r.Bucket, key)
	if err != nil || l.versions > 0 {
		return observation{}, err // it was written just now, or has been checked by its rows
	}
	return observation{inspection: l}, nil
}

// listedShard reports a shard that is in use although its bucket has no record.
func (c *checker) listedShard(ctx context.Context, o names.Object) (observation, error) {
	if _, err := c.g.Namespace.Record(ctx, o.Bucket); !errors.Is(err, meta.ErrNoSuchBucket) {
		return observation{}, err
	}
	if vacant, err := c.g.Index.Vacant(ctx, o); vacant || err != nil {
		return observation{}, err
	}
	return observed(Index, lostRecord(o.Bucket)), nil
}

func lostRecord(bucket meta.BucketID) string {
	return fmt.Sprintf("the record of its bucket (%x) is missing; the data is left alone", uint64(bucket))
}
