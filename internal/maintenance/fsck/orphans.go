package fsck

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// orphans reports the objects that two dry-run sweeps in a row would reclaim, unless routine GC
// will find them anyway. The repair is a real sweep, which fences each writer before it removes
// anything.
func (c *checker) orphans(ctx context.Context) error {
	candidates := map[string]bool{}
	err := c.sweep(ctx, func(f gc.Finding) error {
		if f.Kind == gc.StaleHead {
			c.report.AwaitingGC++
		} else if (f.Kind == gc.Unfinished || f.Kind == gc.OrphanIndex) && len(candidates) < maxReported {
			candidates[f.Object] = true
		}
		return nil
	})
	if err != nil || len(candidates) == 0 {
		return err
	}
	if err := c.g.Runtime.Sleep(ctx, recheckDelay); err != nil {
		return err
	}
	repaired := c.report.Repaired
	err = c.sweep(ctx, func(f gc.Finding) error {
		if !candidates[f.Object] {
			return nil
		}
		delete(candidates, f.Object)
		return c.reportOrphan(ctx, f)
	})
	if err != nil || c.DryRun || c.report.Repaired == repaired {
		return err
	}
	return c.sweep(ctx, nil)
}

// sweep runs a full pass of GC. If visit is set, the pass is a dry run that calls visit with
// each finding.
func (c *checker) sweep(ctx context.Context, visit func(gc.Finding) error) error {
	var failure error
	opts := gc.Options{Grace: gc.DefaultGrace, Full: true, Pace: func(ctx context.Context) error { return cmp.Or(failure, c.Step(ctx, 0)) }}
	if visit != nil {
		opts.DryRun, opts.Found = true, func(f gc.Finding) { failure = cmp.Or(failure, visit(f)) }
	}
	_, err := gc.Run(ctx, c.g, opts)
	switch {
	case failure != nil:
		return failure
	case errors.Is(err, meta.ErrBusy) && opts.DryRun:
		c.report.Busy++
		return nil
	case errors.Is(err, codec.ErrCorrupt) && (c.report.Problems > c.report.Repaired || c.DryRun && c.report.Problems > 0):
		return nil // GC met damage that fsck has already reported, and did the rest of its work
	}
	return err
}

// reportOrphan reports an object that a sweep would reclaim, unless it has gone or routine GC
// will find it.
func (c *checker) reportOrphan(ctx context.Context, s gc.Finding) error {
	explained, err := c.explained(ctx, s)
	if err == nil {
		// Check last that the object still exists. A lease or a journal entry is removed only
		// after the objects that it refers to, so in this order a concurrent cleanup cannot
		// make the object look like an orphan.
		_, err = c.g.Store.Read(ctx, s.Object, &rados.ReadOp{})
	}
	switch {
	case errors.Is(err, rados.ErrNotFound):
		return nil
	case err != nil:
		return err
	case explained:
		c.report.AwaitingGC++
		return nil
	}
	f := Finding{Kind: Orphan, Key: s.Key, Object: s.Object, Detail: "nothing refers to it"}
	switch {
	case len(c.unsound) > 0:
		f.Detail += "; it is left alone while the index is damaged"
	case c.uncounted:
		f.Detail += "; it is left alone, since a shard was too busy to be checked, or a bucket is unreadable"
	default:
		f.Repaired = c.Repair
	}
	return c.found(s.Bucket, f)
}

// explained reports whether a lease or a journal entry refers to s, so that routine GC will
// find it.
func (c *checker) explained(ctx context.Context, s gc.Finding) (bool, error) {
	if s.Kind != gc.Unfinished {
		return false, nil
	}
	id := names.Parse(s.Object).Instance
	leases, err := lease.All(ctx, c.g.Store)
	if err != nil || slices.ContainsFunc(leases, func(r *lease.Record) bool { return r.Writer == id.Writer }) {
		return true, err
	}
	state, err := c.g.Index.Read(ctx, s.Bucket, s.Key, meta.Ref{})
	if errors.Is(err, codec.ErrCorrupt) {
		return false, nil // its bucket has gone
	}
	return err == nil && slices.ContainsFunc(state.Journal.Effects, func(e journal.Effect) bool { return slices.Contains(e.Remove, id) }), err
}
