package fsck

import (
	"context"
	"errors"
	"slices"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

// rowCheck returns the damaged rows of one object.
type rowCheck func(context.Context) (badrow.List, error)

// records checks the rows of the store-wide objects. It runs first, so that the other checks
// can use the records that it repairs.
func (c *checker) records(ctx context.Context) error {
	for _, o := range []struct {
		name  string
		check rowCheck
	}{
		{names.Users, users.New(c.g.Store, c.g.Runtime).Check},
		{names.Buckets, c.g.Namespace.Check},
		{names.Writers, c.leases},
		{names.Jobs, c.jobs},
	} {
		// If a whole object is unreadable, any record may be lost. That counts as damage to the
		// index, so no orphan is removed.
		err := c.rows(ctx, o.check)
		if err := c.damage(ctx, 0, Finding{Kind: Index, Object: o.name}, err); err != nil {
			return err
		}
	}
	return nil
}

// format reports a number that is behind the buckets. An upgrade raises it before any of theirs.
func (c *checker) format(ctx context.Context, records []*buckets.Record) error {
	state, err := c.g.Format(ctx)
	if err != nil || !slices.ContainsFunc(records, func(r *buckets.Record) bool { return r.Format > state.Number }) {
		return err
	}
	return c.found(0, Finding{Kind: Record, Object: names.Format, Detail: "some buckets have a later format than the store's number says; run varve upgrade"})
}

// leases returns the damaged leases. Before a repair revokes one, it waits for a few renewals,
// since a live writer rewrites its own lease with the next one.
func (c *checker) leases(ctx context.Context) (badrow.List, error) {
	for renewals := 0; ; renewals++ {
		damage, held, err := lease.Check(ctx, c.g.Store)
		if err != nil || !held || !c.Repair || c.DryRun || renewals == lease.Renewals {
			return damage, err
		}
		if err := c.g.Runtime.Sleep(ctx, gateway.RenewEvery); err != nil {
			return nil, err
		}
	}
}

func (c *checker) rows(ctx context.Context, check rowCheck) error {
	damage, err := check(ctx)
	if err != nil {
		return err
	}
	left := damage
	if c.Repair && !c.DryRun {
		left, err = c.repairRows(ctx, damage, check)
		if err != nil {
			return err
		}
	}
	for _, row := range damage {
		stands := slices.ContainsFunc(left, func(other *badrow.Row) bool { return other.Name == row.Name })
		f := Finding{Kind: Record, Object: row.Object, Detail: scrub.Detail(row) + "; " + row.Remedy}
		f.Repaired = !stands || c.Repair && c.DryRun && row.Repair != nil
		if stands {
			c.badRows[[2]string{row.Object, row.Name}] = true
		} else if row.Object == names.Writers {
			c.revoked = true
		}
		if err := c.found(0, f); err != nil {
			return err
		}
	}
	return nil
}

// repairRows repairs the rows that it can, and returns the damage that is left. It checks again
// after writing, because a failed guard may mean either that the repair was executed twice or
// that it lost a race.
func (c *checker) repairRows(ctx context.Context, damage badrow.List, check rowCheck) (badrow.List, error) {
	for range maxAttempts {
		tried := false
		for _, row := range damage {
			if row.Repair == nil {
				continue
			}
			tried = true
			if err := c.g.Store.Write(ctx, row.Object, row.Repair); err != nil && !errors.Is(err, rados.ErrGuard) {
				return nil, err
			}
		}
		if !tried {
			break
		}
		var err error
		damage, err = check(ctx)
		if err != nil {
			return nil, err
		}
	}
	return damage, nil
}

// known reports whether err is about a row that already has its finding.
func (c *checker) known(err error) bool {
	row, ok := errors.AsType[*badrow.Row](err)
	return ok && c.badRows[[2]string{row.Object, row.Name}]
}
