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

// sighting is what an object of the pool gave rise to.
type sighting struct {
	finding Finding // if it has a Kind
	look    *look
}

// pool checks the objects that the index does not lead to.
func (c *checker) pool(ctx context.Context) error {
	for cursor, more := "", true; more; more = cursor != "" {
		objects, next, err := c.g.Store.List(ctx, cursor, page)
		if err != nil {
			return err
		}
		cursor, c.report.Objects = next, c.report.Objects+int64(len(objects))
		err = walk.Each(c.g.Runtime, &c.Scope, objects,
			func(object *string) (sighting, error) { return c.object(ctx, *object) },
			func(object *string, s sighting) error {
				bucket := names.Parse(*object).Bucket
				switch {
				case s.look != nil:
					c.names[bucket] = s.look.bucket.Name
					return c.conclude(ctx, s.look)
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

func sighted(kind Kind, detail string) sighting {
	return sighting{finding: Finding{Kind: kind, Detail: detail}}
}

func (c *checker) object(ctx context.Context, object string) (s sighting, err error) {
	if err := c.Step(ctx, 0); err != nil || c.reported[object] {
		return s, err
	}
	o := names.Parse(object)
	switch o.Kind {
	case names.KindForeign:
		return sighted(Foreign, "it is not one of Varve's objects, and is left alone"), nil
	case names.KindInstance:
		_, err = c.g.Instances.Stat(ctx, o.Instance)
	case names.KindTail:
		_, err = c.g.Instances.TailOwner(ctx, o.Instance, o.Chunk)
	case names.KindHead:
		s, err = c.strayHead(ctx, o.Bucket, object)
	case names.KindShard:
		s, err = c.strayShard(ctx, o)
	case names.KindLayout, names.KindSegment, names.KindSingle:
	}
	switch {
	case errors.Is(err, rados.ErrNotFound), errors.Is(err, index.ErrMissing), errors.Is(err, meta.ErrNoSuchBucket):
		return sighting{}, nil // gone meanwhile, or behind a shard whose loss has been reported
	case c.known(err):
		return sighting{}, nil
	case errors.Is(err, codec.ErrCorrupt) && o.Bucket != 0:
		return sighted(Index, scrub.Detail(err)), nil
	case errors.Is(err, codec.ErrCorrupt):
		return sighted(Data, "it does not say whose it is, and is left alone"), nil
	}
	return s, err
}

// strayHead checks a head whose key has no version in the index.
func (c *checker) strayHead(ctx context.Context, bucket meta.BucketID, object string) (sighting, error) {
	head := olh.Named(c.g.Store, object)
	key, err := rawhead.Key(ctx, c.g.Store, object)
	if err != nil {
		return sighting{}, err
	}
	if names.Head(bucket, key) != object {
		if state, err := head.Read(ctx, 0); err == nil && (!state.Exists() || names.Head(bucket, state.Key) == object) {
			return sighting{}, nil // it was gone, and may be back
		} else if err != nil && !errors.Is(err, codec.ErrCorrupt) {
			return sighting{}, err
		}
		return sighted(Head, "it does not say whose head it is, and is left alone"), nil
	}
	if state, err := c.g.Index.Read(ctx, bucket, key, meta.Ref{}); err == nil && state.Versions > 0 {
		return sighting{}, nil
	} else if err != nil && !errors.Is(err, index.ErrMissing) {
		return sighting{}, err
	}
	r, err := c.g.Namespace.Record(ctx, bucket)
	if errors.Is(err, meta.ErrNoSuchBucket) {
		// A bucket is deleted only when no head without marks can name a version.
		state, err := head.Read(ctx, 0)
		if err != nil || state.Target.Head == nil || len(state.Marks) > 0 {
			return sighting{}, err
		}
		return sighted(Index, lostRecord(bucket)), nil
	} else if err != nil || r.State != buckets.Active {
		return sighting{}, err
	}
	l, err := c.examine(ctx, &r.Bucket, key)
	if err != nil || l.versions > 0 {
		return sighting{}, err // it was written just now, or has been checked by its rows
	}
	return sighting{look: l}, nil
}

// strayShard checks that a shard which holds anything has a bucket.
func (c *checker) strayShard(ctx context.Context, o names.Object) (sighting, error) {
	if _, err := c.g.Namespace.Record(ctx, o.Bucket); !errors.Is(err, meta.ErrNoSuchBucket) {
		return sighting{}, err
	}
	if vacant, err := c.g.Index.Vacant(ctx, o); vacant || err != nil {
		return sighting{}, err
	}
	return sighted(Index, lostRecord(o.Bucket)), nil
}

func lostRecord(bucket meta.BucketID) string {
	return fmt.Sprintf("the record of its bucket (%x) is missing; the data is left alone", uint64(bucket))
}
