package buckets

import (
	"context"
	"errors"
	"slices"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

func damagedRecord(row string) *badrow.Row {
	return &badrow.Row{Object: names.Buckets, Name: row, Holds: "a bucket's record"}
}

// decode returns nil unless value is a record that belongs in row.
func decode(row string, value []byte) *Record {
	r, err := codec.Decode[Record](value)
	if err != nil || !r.belongsIn(row) {
		return nil
	}
	r.stored = value
	return r
}

func (r *Record) belongsIn(row string) bool {
	return row == idRow(r.ID) || row == nameRow(r.Name) && r.State != Deleted
}

// row returns nil for a row that is absent.
func (n *Namespace) row(ctx context.Context, row string) ([]byte, error) {
	res, err := n.store.Read(ctx, names.Buckets, &rados.ReadOp{Rows: []string{row}})
	if errors.Is(err, rados.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return badrow.Value(res.Rows, row), nil
}

func (n *Namespace) read(ctx context.Context, row string) (*Record, error) {
	value, err := n.row(ctx, row)
	if err != nil {
		return nil, err
	} else if value == nil {
		return nil, meta.ErrNoSuchBucket
	}
	r := decode(row, value)
	if r == nil {
		return nil, damagedRecord(row)
	}
	return r, nil
}

// Records returns all buckets as they are stored, in whatever state. If the error
// is a badrow.List, they are all those of which either row could be read.
func (n *Namespace) Records(ctx context.Context) ([]*Record, error) {
	return n.scan(ctx, idPrefix, namePrefix)
}

// Record returns one bucket as it is stored, or meta.ErrNoSuchBucket.
func (n *Namespace) Record(ctx context.Context, id meta.BucketID) (*Record, error) {
	return n.read(ctx, idRow(id))
}

// scan returns the records in the rows with a prefix. For one that is damaged, it
// looks among the copies.
func (n *Namespace) scan(ctx context.Context, prefix, copyPrefix string) ([]*Record, error) {
	rows, err := names.Rows(ctx, n.store, names.Buckets, prefix)
	if err != nil {
		return nil, err
	}
	var records []*Record
	var copies []rados.Pair
	var damage badrow.List
	for _, row := range rows {
		r := decode(row.Name, row.Value)
		if r == nil {
			if damage == nil {
				copies, err = names.Rows(ctx, n.store, names.Buckets, copyPrefix)
				if err != nil {
					return nil, err
				}
			}
			bad := damagedRecord(row.Name)
			r, _ = copyOf(row.Name, copies)
			bad.Copied = r != nil
			damage = append(damage, bad)
		}
		if r != nil {
			records = append(records, r)
		}
	}
	return records, damage.Err()
}

// copyOf returns the record that belongs in a row, and the other row that holds
// it; or nil.
func copyOf(row string, others []rados.Pair) (*Record, rados.Pair) {
	for _, other := range others {
		if r := decode(other.Name, other.Value); r != nil && r.belongsIn(row) {
			return r, other
		}
	}
	return nil, rados.Pair{}
}

// List returns the buckets by name. If the error is a badrow.List, they are all
// those of which either row could be read.
func (n *Namespace) List(ctx context.Context) ([]*meta.Bucket, error) {
	records, damage := n.scan(ctx, namePrefix, idPrefix)
	if err := badrow.Ignore(damage); err != nil {
		return nil, err
	}
	found := slices.Grow([]*meta.Bucket(nil), len(records))
	for _, r := range records {
		if r.State != Active {
			switch now, err := n.current(ctx, idRow(r.ID)); {
			case errors.Is(err, meta.ErrNoSuchBucket):
				continue
			case errors.Is(err, codec.ErrCorrupt):
				// Damage keeps it from being made or deleted, so it still has its name.
			case err != nil:
				return nil, err
			default:
				r = now
			}
		}
		found = append(found, &r.Bucket)
	}
	return found, damage
}
