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
	crashRow = "gc.crash"     // changes whenever something is found that only a sweep can clear up
)

type sweepState struct {
	Finished meta.Time `cbor:"1,keyasint"`
	// Covers is what crashRow held when the last sweep, or this one, began.
	Covers []byte `cbor:"2,keyasint,omitempty"`
	// Cursor is where the listing of an unfinished sweep goes on.
	Cursor string `cbor:"3,keyasint,omitempty"`
}

func (c *collector) setRow(ctx context.Context, row string, value []byte) error {
	if c.DryRun {
		return nil
	}
	return c.Store.Write(ctx, names.Jobs, &rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: value}}, Frees: true})
}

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
	crashed := string(crash) != string(state.Covers)
	// An unfinished sweep goes on, so that crashes cannot keep it from its end. But it
	// may be past what a later crash left, so a pass that is not to wait starts again.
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
		if objects, state.Cursor, err = c.Store.List(ctx, state.Cursor, sweepPage); err != nil {
			return err
		}
		if err := c.sweep(ctx, objects); err != nil {
			return err
		}
		if more = state.Cursor != ""; !more {
			state.Finished = c.Now()
		}
		if err := c.setRow(ctx, sweepRow, codec.Encode(state)); err != nil {
			return err
		}
	}
	c.report.Swept = true
	return nil
}

// sweep judges objects that a listing found.
func (c *collector) sweep(ctx context.Context, objects []string) error {
	// A lease is written before its first object, so a writer without one has lost it.
	leases, err := lease.All(ctx, c.Store)
	if err != nil {
		return err
	}
	// Each id is judged once, with the highest of its tails.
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
				err = c.suspect(ctx, o.Instance, chunks[o.Instance])
			}
		case names.KindHead:
			err = c.sweepHead(ctx, o.Bucket, object)
		case names.KindShard, names.KindLayout, names.KindSegment:
			err = c.sweepIndex(ctx, o, object)
		case names.KindForeign, names.KindSingle:
		}
		if errors.Is(err, meta.ErrBusy) {
			// One busy key must not hold the sweep here. Another sweep comes back to it.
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
	if err != nil || !c.untidy(head) {
		if err == nil && len(head.Marks) > 0 && c.older(head.Marks[0].Made, silence/2) {
			return c.noteCrash(ctx) // too young to expire, and no record will lead here again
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

func (c *collector) sweepIndex(ctx context.Context, o names.Object, object string) error {
	r, err := c.Namespace.Record(ctx, o.Bucket)
	stray := errors.Is(err, meta.ErrNoSuchBucket)
	switch {
	case stray:
		// Without its record, a shard that holds versions is a loss, not garbage.
		stray, err = c.Index.Vacant(ctx, o)
		if stray && o.Kind != names.KindLayout {
			err = c.checkEmpty(ctx, o)
		}
	case err == nil && r.State == buckets.Active:
		stray, err = c.Index.Orphaned(ctx, o)
		if stray && o.Kind == names.KindShard {
			err = c.checkUnchained(ctx, o)
		}
	}
	if err != nil || !stray {
		return c.unlessDeleted(ctx, o.Bucket, err)
	}
	return c.reclaim(Finding{Kind: OrphanIndex, Bucket: o.Bucket, Object: object}, func() error { return names.Remove(ctx, c.Store, object) })
}

// checkEmpty fails if a shard, or the shard of a segment, holds versions. A bucket is
// deleted only when it has none, so this one has lost its record and its first shard.
func (c *collector) checkEmpty(ctx context.Context, o names.Object) error {
	h, err := c.Index.Header(ctx, o.Bucket, journal.ShardID(o.Shard))
	if errors.Is(err, rados.ErrNotFound) {
		return nil
	} else if err != nil || h.Counts.Versions+h.Counts.Markers == 0 {
		return err
	}
	return fmt.Errorf("%w: %s holds versions of a bucket whose record is missing, so it is kept", codec.ErrCorrupt, names.Shard(o.Bucket, o.Shard))
}

// checkUnchained fails if the bucket's chain leads to a shard that looks like the target
// of an unfinished split. Then the shard has lost the write that finished it.
func (c *collector) checkUnchained(ctx context.Context, o names.Object) error {
	return c.Index.Walk(ctx, o.Bucket, func(h *shard.Header) error {
		if uint64(h.ID) != o.Shard {
			return nil
		}
		return fmt.Errorf("%w: %s is in use, but has lost its range, so it is kept", codec.ErrCorrupt, names.Shard(o.Bucket, o.Shard))
	})
}
