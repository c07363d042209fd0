package gc

import (
	"context"
	"errors"
	"slices"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/olh"
)

// silence is how long a live writer may go without renewing its lease.
const silence = lease.Renewals * gateway.RenewEvery

// leases reclaims the unfinished writes of gateways that have gone.
func (c *collector) leases(ctx context.Context) error {
	records, err := lease.All(ctx, c.Store)
	if err != nil {
		return err
	}
	// A damaged lease does not say whether its writer is alive. It stays, and keeps sweeps
	// from all that the writer wrote, until a renewal or fsck replaces it.
	for _, r := range records {
		if r.Damage != nil {
			c.noteDamage(r.Damage)
		}
	}
	records = slices.DeleteFunc(records, func(r *lease.Record) bool { return r.Damage != nil || !r.Ended && !c.older(r.Renewed, c.Grace) })
	if records, err = c.silent(ctx, records); err != nil {
		return err
	}
	var failures []error
	for _, r := range records {
		failures = append(failures, c.lease(ctx, r))
	}
	return errors.Join(failures...)
}

// silent returns the leases whose writers have stopped renewing them. Revoking
// a live one would be safe, but would fail its writes.
func (c *collector) silent(ctx context.Context, records []*lease.Record) ([]*lease.Record, error) {
	for range lease.Renewals {
		if !slices.ContainsFunc(records, func(r *lease.Record) bool { return !r.Ended && !c.older(r.Renewed, silence) }) {
			break
		}
		if err := c.Runtime.Sleep(ctx, gateway.RenewEvery); err != nil {
			return nil, err
		}
		now, err := lease.All(ctx, c.Store)
		if err != nil {
			return nil, err
		}
		records = slices.DeleteFunc(now, func(r *lease.Record) bool {
			return r.Damage != nil || !slices.ContainsFunc(records, func(old *lease.Record) bool {
				return old.Writer == r.Writer && (r.Ended || old.Renewed == r.Renewed)
			})
		})
	}
	return records, nil
}

// lease ends one lease. What damage keeps it from judging is left to the sweeps.
func (c *collector) lease(ctx context.Context, r *lease.Record) error {
	if !c.DryRun {
		if revoked, err := lease.Revoke(ctx, c.Store, r); !revoked {
			return err
		}
	}
	for _, id := range r.Uncommitted() {
		if err := c.pace(ctx); err != nil {
			return err
		}
		if err := c.tolerate(c.suspect(ctx, id, 0)); err != nil {
			return err
		}
	}
	for _, key := range r.Keys {
		if err := c.tolerate(c.settleFenced(ctx, key)); err != nil {
			return err
		}
	}
	if c.DryRun {
		return nil
	}
	if !r.Ended {
		if err := c.noteCrash(ctx); err != nil {
			return err
		}
	}
	return lease.Forget(ctx, c.Store, r)
}

// settle finishes a key whose journal is not trimmed, unless that is so recent
// that its writer is still at it.
func (c *collector) settle(ctx context.Context, key blob.Owner) error {
	if err := c.pace(ctx); err != nil {
		return err
	}
	head, err := olh.Of(c.Store, key.Bucket, key.Key).Read(ctx, 0)
	if err != nil {
		return err
	}
	settle := func() error { return c.Recover(ctx, key, c.markLife()) }
	gone, err := c.Namespace.Gone(ctx, key.Bucket)
	switch {
	case err != nil:
		return err
	case c.untidy(head):
		if err := c.checkKey(ctx, key); err != nil {
			return c.tolerate(err)
		}
		return c.reclaim(Finding{Kind: StaleHead, Bucket: key.Bucket, Key: key.Key}, settle)
	case c.DryRun || len(head.Marks) > 0 && !gone:
		return nil
	}
	return settle()
}

// settleFenced drops all marks of a key on which a writer that has gone left one.
func (c *collector) settleFenced(ctx context.Context, key blob.Owner) error {
	head, err := olh.Of(c.Store, key.Bucket, key.Key).Read(ctx, 0)
	if err != nil || !head.Empty() && len(head.Marks) == 0 {
		return err
	}
	if err := c.checkKey(ctx, key); err != nil {
		return err
	}
	return c.reclaim(Finding{Kind: StaleHead, Bucket: key.Bucket, Key: key.Key}, func() error { return c.Recover(ctx, key, 0) })
}

func (c *collector) untidy(head *olh.State) bool {
	return head.Empty() || slices.ContainsFunc(head.Marks, func(mark olh.Mark) bool { return c.older(mark.Made, c.markLife()) })
}
