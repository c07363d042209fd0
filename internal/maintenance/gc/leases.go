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
	// A damaged lease does not say whether its writer is alive, so it is left in place until a
	// renewal or fsck replaces it. As long as it is there, sweeps skip all that writer's
	// objects.
	for _, r := range records {
		if r.Damage != nil {
			c.noteDamage(r.Damage)
		}
	}
	records = slices.DeleteFunc(records, func(r *lease.Record) bool { return r.Damage != nil || !r.Ended && !c.older(r.Renewed, c.Grace) })
	records, err = c.silent(ctx, records)
	if err != nil {
		return err
	}
	var failures []error
	for _, r := range records {
		failures = append(failures, c.lease(ctx, r))
	}
	return errors.Join(failures...)
}

// silent returns the leases whose writers have stopped renewing them, and watches the recent
// ones for a while to find out. Revoking a live writer's lease would be safe, but would make
// its writes fail.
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

// lease revokes one lease, reclaims its writer's unfinished writes, and removes the lease. If
// damage keeps it from deciding about an object, it leaves that object to the sweeps.
func (c *collector) lease(ctx context.Context, r *lease.Record) error {
	if !c.DryRun {
		revoked, err := lease.Revoke(ctx, c.Store, r)
		if !revoked {
			return err
		}
	}
	for _, id := range r.Uncommitted() {
		if err := c.pace(ctx); err != nil {
			return err
		}
		err := c.reclaimOrphan(ctx, id, 0)
		if err := c.tolerate(err); err != nil {
			return err
		}
	}
	for _, key := range r.Keys {
		err := c.recoverMarked(ctx, key)
		if err := c.tolerate(err); err != nil {
			return err
		}
	}
	if c.DryRun {
		c.pretended.forget(r)
		return nil
	}
	if !r.Ended {
		if err := c.noteCrash(ctx); err != nil {
			return err
		}
	}
	return lease.Forget(ctx, c.Store, r)
}

// recoverJournal recovers a key whose journal has not been trimmed. It skips a key whose marks
// are all recent, because its writer is probably still at work.
func (c *collector) recoverJournal(ctx context.Context, key blob.Owner) error {
	if err := c.pace(ctx); err != nil {
		return err
	}
	head, err := olh.Of(c.Store, key.Bucket, key.Key).Read(ctx, 0)
	if err != nil {
		return err
	}
	recoverKey := func() error { return c.Recover(ctx, key, c.markLife()) }
	gone, err := c.Namespace.Gone(ctx, key.Bucket)
	switch {
	case err != nil:
		return err
	case c.stale(head):
		if err := c.checkKey(ctx, key); err != nil {
			return c.tolerate(err)
		}
		return c.reclaim(Finding{Kind: StaleHead, Bucket: key.Bucket, Key: key.Key}, recoverKey)
	case c.DryRun || len(head.Marks) > 0 && !gone:
		return nil
	}
	return recoverKey()
}

// recoverMarked recovers a key on which a departed writer may have left a mark. It drops all
// the key's marks, however recent they are.
func (c *collector) recoverMarked(ctx context.Context, key blob.Owner) error {
	head, err := olh.Of(c.Store, key.Bucket, key.Key).Read(ctx, 0)
	if err != nil || !head.Empty() && len(head.Marks) == 0 {
		return err
	}
	if err := c.checkKey(ctx, key); err != nil {
		return err
	}
	return c.reclaim(Finding{Kind: StaleHead, Bucket: key.Bucket, Key: key.Key}, func() error { return c.Recover(ctx, key, 0) })
}

// stale reports whether a head is empty or has a mark that has outlived markLife.
func (c *collector) stale(head *olh.State) bool {
	return head.Empty() || slices.ContainsFunc(head.Marks, func(mark olh.Mark) bool { return c.older(mark.Made, c.markLife()) })
}
