package rebuild

import (
	"context"
	"errors"
	"fmt"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/rados"
)

// list puts back the list of buckets, or the records that it has lost.
func (r *rebuilder) list(ctx context.Context) error {
	lost, err := r.Namespace.ListLost(ctx)
	if err != nil {
		return err
	} else if !lost {
		return r.restoreAll(ctx, false)
	}
	format, err := r.Format(ctx)
	if err != nil {
		return err
	}
	f := Finding{Kind: Record, Object: names.Buckets, Repairable: format.Number >= 2}
	f.Detail = "the list of buckets is missing; their objects have copies of their records"
	if !f.Repairable {
		f.Kind, f.Detail = Index, "the list of buckets is missing; "+NeedsFormat2
	}
	if !r.Apply || !f.Repairable {
		r.result.List = true
		return r.Found(f)
	}
	if err := r.Namespace.BeginRestore(ctx); err != nil {
		return err
	}
	// No bucket can be made any more, but some may have been between the listing and the loss.
	if err := r.takeStock(ctx); err != nil {
		return err
	}
	if err := r.restoreAll(ctx, true); err != nil {
		return err
	}
	if err := r.Namespace.EndRestore(ctx); err != nil {
		return err
	}
	return r.Found(f)
}

// restoreAll restores the buckets that have an object but no record. whole says that the whole
// list was lost, which has one finding for all.
func (r *rebuilder) restoreAll(ctx context.Context, whole bool) error {
	for _, id := range r.objects {
		if err := r.Step(ctx, 0); err != nil {
			return err
		}
		copied, err := r.Namespace.Unlisted(ctx, id)
		if err != nil {
			return err
		}
		// While the list stands, an object in another state is a leftover for a sweep.
		if copied == nil || !whole && copied.State != buckets.Active && copied.State != buckets.Deleting {
			continue
		}
		if err := r.restore(ctx, copied, whole); err != nil {
			return err
		}
	}
	return nil
}

func (r *rebuilder) restore(ctx context.Context, copied *buckets.Record, whole bool) (err error) {
	b := &copied.Bucket
	name := b.Name
	if r.Apply {
		name, err = r.Namespace.Restore(ctx, copied)
	} else {
		r.result.Indexes[b.ID] = true
	}
	if err == nil && !whole {
		err = r.found(b, Finding{Kind: Record, Object: names.Buckets, Repairable: true, Detail: "the list has lost the bucket; its object has a copy of its record"})
	}
	if err == nil && name != b.Name && copied.State != buckets.Deleted {
		err = r.found(b, Finding{Kind: Lost, Object: names.Buckets, Detail: "another bucket has its name, so it is now " + name})
	}
	return err
}

// record checks a bucket's rows in the list, and its object.
func (r *rebuilder) record(ctx context.Context, record *buckets.Record) error {
	b := &record.Bucket
	lost, err := r.Namespace.RestoreName(ctx, record, !r.Apply)
	if lost && err == nil {
		err = r.found(b, Finding{Kind: Record, Object: names.Buckets, Repairable: true, Detail: "the list has lost the row for the bucket's name or owner"})
	}
	if err != nil {
		return err
	}
	d, err := r.Namespace.CheckObject(ctx, b.ID)
	if err != nil || !d.Copy && !d.Documents {
		return err
	}
	if r.Apply {
		if err := r.Namespace.RepairObject(ctx, b.ID, d); err != nil {
			return err
		}
	}
	object := names.Bucket(b.ID)
	err = r.found(b, Finding{Kind: Record, Object: object, Repairable: true, Detail: "the bucket's object is missing or damaged; the list has its record"})
	if err != nil || !d.Documents {
		return err
	}
	detail := "the bucket's CORS rules, lifecycle rules and tags, if it had any; set them again"
	if d.Policy {
		detail = "the bucket's policy, and any CORS rules, lifecycle rules and tags; the repair denies every request until you set or delete its policy"
	}
	detail += ". A replica keeps its own until you set any of them here"
	return r.found(b, Finding{Kind: Lost, Object: object, Detail: detail})
}

// retired puts back the layout's notes of shards that were merged away, which nothing else leads to.
func (r *rebuilder) retired(ctx context.Context, b *meta.Bucket) error {
	lost := 0
	for _, id := range r.stored[b.ID] {
		if id == index.First {
			continue // it is never merged away
		}
		h, err := r.shards.Header(ctx, b.ID, id)
		unlisted := false
		if err == nil {
			unlisted, err = r.Index.Unretired(ctx, b.ID, h)
		}
		if unlisted && r.Apply {
			err = r.Index.ListRetired(ctx, b.ID, id)
		}
		if err != nil && !errors.Is(err, rados.ErrNotFound) && !errors.Is(err, codec.ErrCorrupt) {
			return err
		} else if unlisted {
			lost++
		}
	}
	if lost == 0 {
		return nil
	}
	return r.found(b, Finding{
		Kind: Layout, Object: names.Layout(b.ID, 0), Repairable: true, Detail: fmt.Sprintf("the layout lacks %d of the merged shards that still have a log", lost),
	})
}
