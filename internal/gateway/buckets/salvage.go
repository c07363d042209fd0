package buckets

import (
	"context"

	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// RecordIn returns the record that a row holds, or nil. It is for rows that have
// been salvaged from a damaged store.
func RecordIn(row rados.Pair) *Record { return decode(row.Name, row.Value) }

// Erase removes a bucket's record, and leaves its objects to the caller. It is not
// guarded, so nobody else may be using the store.
func (n *Namespace) Erase(ctx context.Context, r *Record) error {
	rows := []string{idRow(r.ID)}
	value, err := n.row(ctx, nameRow(r.Name))
	if err != nil {
		return err
	}
	if named := decode(nameRow(r.Name), value); named == nil || named.ID == r.ID {
		rows = append(rows, nameRow(r.Name))
	}
	defer n.cache.drop(r.Name)
	return n.store.Write(ctx, names.Buckets, &rados.WriteOp{RemoveRows: rows})
}
