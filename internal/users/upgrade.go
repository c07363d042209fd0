package users

import (
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// CacheLife is how long a gateway may go on using a user's record after it has changed.
const CacheLife = maxAge

// Upgrade writes every user's record in this build's format. A gateway of an older release can
// then verify no request signature, so it cannot go on making buckets in its own format.
func (d *Directory) Upgrade(ctx context.Context) error {
	for range maxAttempts {
		err := d.upgradeLog(ctx)
		if err == nil {
			err = d.upgradeRows(ctx)
		}
		if !errors.Is(err, rados.ErrGuard) && !errors.Is(err, rados.ErrExists) {
			return err
		}
	}
	return fmt.Errorf("upgrading users: %w", meta.ErrBusy)
}

// upgradeLog makes every later change use the new format. It counts as no change of a user.
func (d *Directory) upgradeLog(ctx context.Context) error {
	s, err := d.snapshot(ctx, "")
	if err != nil || s.log.Format >= meta.Format {
		return err
	}
	s.log.Format = meta.Format
	return d.store.Write(ctx, names.Users, s.setLog(&s.log))
}

// upgradeRows leaves damaged rows to fsck.
func (d *Directory) upgradeRows(ctx context.Context) error {
	const perWrite = 128
	op := &rados.WriteOp{}
	for r, err := range names.EachRow(ctx, d.store, names.Users, rados.Scan{Limit: rados.MaxScan}) {
		if err != nil {
			return err
		}
		if user := decode(row(r.Name), r.Value); user != nil && codec.FormatOf(r.Value) < meta.Format {
			op.Guards = append(op.Guards, names.RowIs(r.Name, r.Value))
			op.SetRows = append(op.SetRows, rados.Pair{Name: r.Name, Value: codec.EncodeAs(meta.Format, user)})
		}
		if len(op.SetRows) == perWrite {
			if err := d.store.Write(ctx, names.Users, op); err != nil {
				return err
			}
			op = &rados.WriteOp{}
		}
	}
	if op.SetRows == nil {
		return nil
	}
	return d.store.Write(ctx, names.Users, op)
}
