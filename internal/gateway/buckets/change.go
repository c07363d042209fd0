package buckets

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

// Create makes b, and gives it an id. It reserves the name, makes the first shard,
// and then makes the bucket Active.
//
// Nobody else may take that last step. The write that makes the shard can be
// repeated for as long as it is in flight, and after a delete that would bring the
// shard back, unsealed. Only its sender knows when it is no longer in flight.
func (n *Namespace) Create(ctx context.Context, b meta.Bucket) (*meta.Bucket, error) {
	intent, err := n.reserve(ctx, b)
	if err != nil {
		return nil, err
	}
	if err := n.furnish(ctx, intent); err != nil {
		_ = n.undo(ctx, intent) // or else GC does, or whoever wants the name
		return nil, err
	}
	active := *intent
	active.State, active.Settings = Active, b.Settings
	err = n.swap(ctx, intent, &active)
	if err == nil {
		return &active.Bucket, nil
	}
	// Somebody may have undone the creation. Or a gateway of release 1, which does not leave
	// this step to the creator, may have finished it.
	if r, failure := n.current(ctx, idRow(intent.ID)); failure == nil {
		return &r.Bucket, n.confirm(ctx, r)
	}
	// GC may have reclaimed the undone bucket before its shard was made.
	_ = n.recordDeleted(ctx, intent) // or else a sweep finds the shard
	return nil, fmt.Errorf("%w: the bucket could not be finished: %s", rados.ErrUnknown, err.Error())
}

// furnish makes the objects of a bucket whose name is reserved.
func (n *Namespace) furnish(ctx context.Context, intent *Record) error {
	if intent.Format >= 2 {
		if err := n.store.Write(ctx, names.Bucket(intent.ID), copyOp(intent)); err != nil {
			return err
		}
	}
	return n.index.CreateWithRules(ctx, intent.ID, intent.Rules)
}

// confirm makes sure that a record has its copy, before its change is acknowledged.
func (n *Namespace) confirm(ctx context.Context, r *Record, unused ...documentsRef) error {
	if r.Format < 2 {
		return nil
	}
	if err := n.writeCopy(ctx, r, unused...); err != nil {
		return fmt.Errorf("%w: the change is made, and GC will write its copy: %s", rados.ErrUnknown, err.Error())
	}
	return nil
}

// newFormat returns the value of Rules.Format for a new bucket.
func (n *Namespace) newFormat(ctx context.Context) (int, error) {
	state, err := n.Format(ctx)
	if state.Number < 2 {
		return 0, err
	}
	return state.Number, err
}

// reserve takes b's name for a new bucket.
func (n *Namespace) reserve(ctx context.Context, asked meta.Bucket) (_ *Record, err error) {
	for attempt := range maxRaces {
		b := asked
		if err := n.awaitName(ctx, b.Name); err != nil {
			return nil, err
		}
		b.Format, err = n.newFormat(ctx)
		if err != nil {
			return nil, err
		} else if b.Format >= 2 {
			documents{}.putInto(&b.Settings) // they have no place yet
		}
		b.ID, b.Generation, b.Index = meta.BucketID(n.rt.Random()|1), 1, meta.IndexState{}
		intent := &Record{Bucket: b, State: Creating}
		err := n.swap(ctx, nil, intent)
		if err == nil && b.Format < meta.Format {
			// An upgrade raises the number before it looks for buckets. So it finds this one,
			// unless the number has risen by now.
			if format, failure := n.newFormat(ctx); failure != nil || format != b.Format {
				_ = n.undo(ctx, intent) // or else awaitName does
				continue
			}
		}
		if errors.Is(err, rados.ErrUnknown) && attempt == 0 {
			// The write may still be in flight, so start again under another id.
			_ = n.undo(ctx, intent) // or else awaitName does
		} else if !errors.Is(err, rados.ErrGuard) {
			return intent, err
		}
	}
	return nil, meta.ErrBusy
}

// recordDeleted makes GC look at a deleted bucket again, if it has forgotten it.
func (n *Namespace) recordDeleted(ctx context.Context, r *Record) error {
	dead := *r
	dead.State, dead.Name = Deleted, ""
	if err := n.swap(ctx, nil, &dead); !errors.Is(err, rados.ErrGuard) {
		return err
	}
	return nil
}

// awaitName returns once a name is free, and no gateway can have it cached.
func (n *Namespace) awaitName(ctx context.Context, name string) error {
	const patience = 8
	for attempt := range maxRaces {
		if _, err := n.current(ctx, nameRow(name)); err == nil {
			return meta.ErrBucketExists
		} else if !errors.Is(err, meta.ErrNoSuchBucket) {
			return err
		}
		holder, err := n.read(ctx, nameRow(name))
		switch {
		case errors.Is(err, meta.ErrNoSuchBucket):
			released, err := n.row(ctx, releasedRow(name))
			if err == nil && n.recent(released) {
				err = n.rt.Sleep(ctx, cacheLife)
			}
			return err
		case err != nil:
		case holder.State == Creating && attempt >= patience:
			err = n.Finish(ctx, holder, 0)
		default:
			err = rt.Backoff(ctx, n.rt, cacheLife/64, attempt)
		}
		if err != nil {
			return err
		}
	}
	return meta.ErrBusy
}

// change edits the record of b, provided that b still has its name.
func (n *Namespace) change(ctx context.Context, b *meta.Bucket, edit func(*Record) error) (*Record, error) {
	for attempt := range maxRaces {
		r, err := n.current(ctx, idRow(b.ID))
		if err != nil {
			return nil, err
		} else if r.Name != b.Name {
			return nil, meta.ErrNoSuchBucket
		}
		next := *r
		if err := edit(&next); err != nil {
			return nil, err
		}
		if !documentsOf(&next.Settings).equal(documentsOf(&r.Settings)) {
			next.Index.DocumentsLost = false
		}
		if next.Rules != r.Rules {
			// The bucket cannot be used until the rules have reached every shard, so a missing
			// one would take all the others with it. A delete has looked already.
			if next.State == Active {
				if _, err := n.index.Shards(ctx, r.ID); err != nil {
					return nil, n.explain(ctx, r.ID, err)
				}
			}
			next.Generation++
			next.Propagating = true
		}
		if err := n.swap(ctx, r, &next); !errors.Is(err, rados.ErrGuard) {
			return &next, err
		}
		if err := rt.Backoff(ctx, n.rt, cacheLife/256, attempt); err != nil {
			return nil, err
		}
	}
	return nil, meta.ErrBusy
}

// explain turns a missing shard into meta.ErrNoSuchBucket, if the bucket has been deleted.
func (n *Namespace) explain(ctx context.Context, id meta.BucketID, err error) error {
	if errors.Is(err, index.ErrMissing) {
		if gone, failure := n.Gone(ctx, id); gone || failure != nil {
			return cmp.Or(failure, meta.ErrNoSuchBucket)
		}
	}
	return err
}

// Edit changes a bucket atomically. When it returns, every commit sees the new
// rules. Edit may run more than once.
func (n *Namespace) Edit(ctx context.Context, b *meta.Bucket, edit func(*meta.Bucket) error) error {
	r, err := n.change(ctx, b, func(r *Record) error { return edit(&r.Bucket) })
	if err != nil || !r.Propagating {
		return err
	}
	_, err = n.current(ctx, idRow(b.ID))
	if err != nil && !errors.Is(err, meta.ErrNoSuchBucket) {
		return fmt.Errorf("%w: the change is recorded, and the next lookup finishes it: %s", rados.ErrUnknown, err.Error())
	}
	return nil
}

// Rename gives a bucket another name. When it returns, no gateway knows the old one.
func (n *Namespace) Rename(ctx context.Context, b *meta.Bucket, name string) error {
	err := n.Edit(ctx, b, func(next *meta.Bucket) error {
		next.Name = name
		return n.awaitName(ctx, name)
	})
	if err == nil {
		_ = n.rt.Sleep(ctx, cacheLife) // the rename stands whether or not the caller waits
	}
	return err
}

// Delete deletes a bucket that has no version. Each shard is found empty in
// the write that seals it, so a put either stops the delete or is refused.
func (n *Namespace) Delete(ctx context.Context, b *meta.Bucket) error {
	mine, err := n.change(ctx, b, func(r *Record) error {
		// Check for versions first. Otherwise a delete that is bound to fail would seal shards
		// and stop their writers for a while.
		chain, err := n.index.Shards(ctx, r.ID)
		for _, h := range chain {
			if h.Counts.Versions+h.Counts.Markers > 0 {
				return meta.ErrBucketNotEmpty
			}
		}
		r.State, r.Sealed = Deleting, true
		return err
	})
	if err != nil {
		return err
	}
	_, err = n.current(ctx, idRow(b.ID))
	switch {
	case errors.Is(err, meta.ErrNoSuchBucket):
		n.cache.drop(b.Name)
		// This delete may have been undone, and a later one have succeeded.
		var last *Record
		last, err = n.Record(ctx, b.ID)
		if err == nil && last.Generation == mine.Generation {
			return nil
		} else if err == nil {
			return meta.ErrNoSuchBucket
		}
		return fmt.Errorf("%w: the bucket is gone, perhaps by another delete", rados.ErrUnknown)
	case err == nil:
		return meta.ErrBucketNotEmpty
	}
	return fmt.Errorf("%w: the delete is recorded, and the next lookup finishes or undoes it: %s", rados.ErrUnknown, err.Error())
}
