package gc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

const (
	sweepEvery = 30 * 24 * time.Hour
	sweepPage  = 1024

	// Rows of the jobs object.
	sweepRow = names.SweepRow // sweepState
	crashRow = "gc.crash"     // gets a new random value whenever GC finds a reason for a sweep
)

// sweepState is the row that records the last sweep, or the progress of an unfinished one.
type sweepState struct {
	Finished meta.Time `cbor:"1,keyasint"`
	// Covers is what crashRow held when the last sweep, or this one, began.
	Covers []byte `cbor:"2,keyasint,omitempty"`
	// Cursor is where an unfinished sweep resumes its listing.
	Cursor string `cbor:"3,keyasint,omitempty"`
}

func (c *collector) setRow(ctx context.Context, row string, value []byte) error {
	if c.DryRun {
		return nil
	}
	return c.Store.Write(ctx, names.Jobs, &rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: value}}, Frees: true})
}

// noteCrash requests a sweep. A crash is the usual reason, but not the only one.
func (c *collector) noteCrash(ctx context.Context) error {
	return c.setRow(ctx, crashRow, []byte(codec.Ordinal(c.Runtime.Random())))
}

func (c *collector) sweepIfDue(ctx context.Context) error {
	res, err := c.Store.Read(ctx, names.Jobs, &rados.ReadOp{Rows: []string{sweepRow, crashRow}})
	if errors.Is(err, rados.ErrNotFound) {
		res = &rados.Result{}
	} else if err != nil {
		return err
	}
	state, err := codec.Decode[sweepState](res.Rows[sweepRow])
	known, crash := err == nil, res.Rows[crashRow]
	damaged := !known && badrow.Value(res.Rows, sweepRow) != nil
	if damaged {
		// A sweep may have been due or under way, so one starts now.
		state = &sweepState{}
		c.noteDamage(&badrow.Row{Object: names.Jobs, Name: sweepRow, Holds: "how far a sweep has come"})
	}
	crashed := string(crash) != string(state.Covers) || c.pretended.crash
	// An unfinished sweep normally resumes, because starting again after every crash could keep
	// it from ever finishing. But it may already have passed the objects that a later crash
	// left. So if the caller wants a sweep right after a crash, it starts again.
	mayStart := state.Cursor == "" || c.SweepAfterCrash == 0
	switch {
	case c.Full || damaged || crashed && mayStart && c.older(state.Finished, c.SweepAfterCrash):
		state.Covers, state.Cursor = crash, ""
	case !known:
		return c.setRow(ctx, sweepRow, codec.Encode(&sweepState{Finished: c.Now()})) // the 30 days start
	case state.Cursor == "" && !c.older(state.Finished, sweepEvery):
		return nil
	}

	for more := true; more; {
		var objects []string
		objects, state.Cursor, err = c.Store.List(ctx, state.Cursor, sweepPage)
		if err != nil {
			return err
		}
		if err := c.sweep(ctx, objects); err != nil {
			return err
		}
		more = state.Cursor != ""
		if !more {
			state.Finished = c.Now()
		}
		if err := c.setRow(ctx, sweepRow, codec.Encode(state)); err != nil {
			return err
		}
	}
	c.report.Swept = true
	return nil
}

// sweep examines one page of the store's listing, and reclaims what is not in use.
func (c *collector) sweep(ctx context.Context, objects []string) error {
	// A writer stores its lease before its first object, and the leases are read after the
	// listing. So a listed object whose writer has no lease belongs to a writer that has lost
	// it.
	leases, err := lease.All(ctx, c.Store)
	if err != nil {
		return err
	}
	leases = slices.DeleteFunc(leases, c.pretended.forgot)
	// Each id is examined once, so first find the highest tail that is listed under each.
	chunks := map[meta.InstanceID]int{}
	for _, object := range objects {
		if o := names.Parse(object); o.Kind == names.KindTail {
			chunks[o.Instance] = max(chunks[o.Instance], o.Chunk+1)
		}
	}
	judged := map[meta.InstanceID]bool{}
	for _, object := range objects {
		if err := c.pace(ctx); err != nil {
			return err
		}
		var err error
		switch o := names.Parse(object); o.Kind {
		case names.KindInstance, names.KindTail:
			leased := slices.ContainsFunc(leases, func(r *lease.Record) bool { return r.Writer == o.Instance.Writer })
			if !leased && !judged[o.Instance] {
				judged[o.Instance] = true
				err = c.reclaimOrphan(ctx, o.Instance, chunks[o.Instance])
			}
		case names.KindHead:
			err = c.sweepHead(ctx, o.Bucket, object)
		case names.KindBucket, names.KindShard, names.KindLayout, names.KindSegment:
			err = c.sweepIndex(ctx, o, object)
		case names.KindForeign, names.KindSingle:
		}
		if errors.Is(err, meta.ErrBusy) {
			// One busy key must not hold up the sweep. Request another sweep, which will try it
			// again.
			c.postponed = cmp.Or(c.postponed, err)
			err = c.noteCrash(ctx)
		}
		if err := c.tolerate(err); err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) sweepHead(ctx context.Context, bucket meta.BucketID, object string) error {
	head, err := olh.Named(c.Store, object).Read(ctx, 0)
	if err != nil || !c.stale(head) {
		if err == nil && len(head.Marks) > 0 && c.older(head.Marks[0].Made, silence/2) {
			return c.noteCrash(ctx) // the mark is too recent to drop, and only another sweep can find it again
		}
		return err
	}
	key := blob.Owner{Bucket: bucket, Key: head.Key}
	if err := c.checkKey(ctx, key); err != nil {
		return err
	}
	return c.reclaim(Finding{Kind: StaleHead, Bucket: bucket, Key: key.Key, Object: object}, func() error {
		return c.Recover(ctx, key, c.markLife())
	})
}

// sweepIndex removes a bucket's object, a shard, a layout or a log segment that no bucket uses.
func (c *collector) sweepIndex(ctx context.Context, o names.Object, object string) error {
	r, err := c.Namespace.Record(ctx, o.Bucket)
	orphaned := errors.Is(err, meta.ErrNoSuchBucket)
	switch {
	case orphaned:
		// The bucket has no record. If its shard still holds versions, the record was lost, and
		// the object must be kept.
		orphaned, err = c.Index.Vacant(ctx, o)
		if orphaned && (o.Kind == names.KindShard || o.Kind == names.KindSegment) {
			err = c.checkEmpty(ctx, o)
		}
		if orphaned && err == nil {
			err = c.Namespace.CheckUnlisted(ctx, o.Bucket)
		}
	case err == nil && r.State == buckets.Active && o.Kind != names.KindBucket:
		orphaned, err = c.Index.Orphaned(ctx, o)
		if orphaned && o.Kind == names.KindShard {
			err = c.checkUnchained(ctx, o)
		}
	}
	if err != nil || !orphaned {
		return c.unlessDeleted(ctx, o.Bucket, err)
	}
	return c.reclaim(Finding{Kind: OrphanIndex, Bucket: o.Bucket, Object: object}, func() error { return names.Remove(ctx, c.Store, object) })
}

// checkEmpty fails if a shard, or the shard of a log segment, holds versions. Only an empty
// bucket can be deleted, so such a shard belongs to a bucket that has lost both its record and
// its first shard.
func (c *collector) checkEmpty(ctx context.Context, o names.Object) error {
	h, err := c.Index.Header(ctx, o.Bucket, journal.ShardID(o.Shard))
	if errors.Is(err, rados.ErrNotFound) {
		return nil
	} else if err != nil || h.Counts.Versions+h.Counts.Markers == 0 {
		return err
	}
	return fmt.Errorf("%w: %s holds versions of a bucket whose record is missing, so it is kept", codec.ErrCorrupt, names.Shard(o.Bucket, o.Shard))
}

// checkUnchained is called for a shard that looks like the target of a split that never
// finished. It fails if the bucket's chain of shards includes it. In that case the split did
// finish, and the shard has lost the write that recorded it.
func (c *collector) checkUnchained(ctx context.Context, o names.Object) error {
	return c.Index.Walk(ctx, o.Bucket, func(h *shard.Header) error {
		if uint64(h.ID) != o.Shard {
			return nil
		}
		return fmt.Errorf("%w: %s is in use, but has lost its range, so it is kept", codec.ErrCorrupt, names.Shard(o.Bucket, o.Shard))
	})
}
