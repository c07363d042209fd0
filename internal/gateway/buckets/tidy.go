package buckets

import (
	"context"
	"errors"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// sideRows returns the hint and the overflow rows that belong to a stored record.
func (r *Record) sideRows() []string {
	rows := r.overflow.rows(r.ID)
	if r.State != Deleted {
		rows = append(rows, ownerRow(r.ACL.Owner, r.Name))
	}
	return rows
}

// Tidy brings the copies of records up to date, and removes the hints and overflow rows that
// release 1 has left behind. It spares those of the given records without reading them again.
func (n *Namespace) Tidy(ctx context.Context, records []*Record) error {
	used := map[string]bool{}
	for _, r := range records {
		if seen, _ := n.copied.Load(r.ID); r.Format >= 2 && r.State != Creating && seen != r.Revision {
			if err := n.catchUpCopy(ctx, r); err != nil {
				return err
			}
			n.copied.Store(r.ID, r.Revision)
		}
		for _, row := range r.sideRows() {
			used[row] = true
		}
	}
	for _, prefix := range []string{ownerPrefix, overflowPrefix} {
		rows, err := names.Rows(ctx, n.store, names.Buckets, prefix)
		if err != nil {
			return err
		}
		for _, row := range rows {
			if used[row.Name] {
				continue
			}
			if err := n.removeIfUnused(ctx, row.Name); err != nil {
				return err
			}
		}
	}
	return nil
}

// removeIfUnused removes a side row, unless its record has a use for it or is damaged.
func (n *Namespace) removeIfUnused(ctx context.Context, side string) error {
	row := nameRow(side[strings.LastIndexByte(side, '/')+1:])
	if id, ok := strings.CutPrefix(side, overflowPrefix); ok {
		row = idPrefix + id[:max(len(id)-2, 0)]
	}
	value, err := n.row(ctx, row)
	if err != nil {
		return err
	}
	if r, err := recordIn(row, value); !errors.Is(err, meta.ErrNoSuchBucket) && (r == nil || slices.Contains(r.sideRows(), side)) {
		return nil
	}
	op := &rados.WriteOp{Guards: []rados.Guard{names.RowIs(row, value)}, RemoveRows: []string{side}}
	if err := n.writeList(ctx, op); !errors.Is(err, rados.ErrGuard) {
		return err
	}
	return nil
}
