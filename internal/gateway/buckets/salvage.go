package buckets

import (
	"context"

	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// RecordIn returns the record that a row holds, or nil. It is for rows that have
// been salvaged from a damaged store, and looks among them all for the record's overflow.
func RecordIn(row rados.Pair, all []rados.Pair) *Record {
	r := decode(row.Name, row.Value)
	if r != nil && r.overflow.pieces > 0 {
		if whole, ok := r.joined(overflowAmong(all)); ok {
			r.Lifecycle = whole
		}
	}
	return r
}

// Erase removes a bucket's record, and leaves its objects to the caller. It is not
// guarded, so nobody else may be using the store.
func (n *Namespace) Erase(ctx context.Context, r *Record) error {
	rows := append(r.overflow.rows(r.ID), idRow(r.ID))
	value, err := n.row(ctx, nameRow(r.Name))
	if err != nil {
		return err
	}
	if named := decode(nameRow(r.Name), value); named == nil || named.ID == r.ID {
		rows = append(rows, nameRow(r.Name), ownerRow(r.ACL.Owner, r.Name))
	}
	defer n.cache.drop(r.Name)
	return n.store.Write(ctx, names.Buckets, &rados.WriteOp{RemoveRows: rows})
}
