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

// recordsPerScan bounds the memory of a pass over all records.
const recordsPerScan = 128

func damagedRecord(row string) *badrow.Row {
	return &badrow.Row{Object: names.Buckets, Name: row, Holds: "a bucket's record"}
}

// decode returns nil unless value is a record that belongs in row.
func decode(row string, value []byte) *Record {
	r, err := codec.Decode[Record](value)
	if err != nil || !r.belongsIn(row) {
		return nil
	}
	r.stored, r.overflow = value, overflowOf(r.Lifecycle)
	return r
}

func (r *Record) belongsIn(row string) bool {
	return row == idRow(r.ID) || row == nameRow(r.Name) && r.State != Deleted
}

// recordIn is decode with the reason for a failure. A nil value is an absent row.
func recordIn(row string, value []byte) (*Record, error) {
	if value == nil {
		return nil, meta.ErrNoSuchBucket
	}
	r := decode(row, value)
	if r == nil {
		return nil, damagedRecord(row)
	}
	return r, nil
}

// rows returns those of the rows that exist.
func (n *Namespace) rows(ctx context.Context, rows ...string) (map[string][]byte, error) {
	res, err := n.store.Read(ctx, names.Buckets, &rados.ReadOp{Rows: rows})
	if errors.Is(err, rados.ErrNotFound) {
		return map[string][]byte{}, nil
	} else if err != nil {
		return nil, err
	}
	return res.Rows, nil
}

// row returns nil for a row that is absent.
func (n *Namespace) row(ctx context.Context, row string) ([]byte, error) {
	rows, err := n.rows(ctx, row)
	return badrow.Value(rows, row), err
}

func (n *Namespace) read(ctx context.Context, row string) (*Record, error) {
	value, err := n.row(ctx, row)
	if err != nil {
		return nil, err
	}
	r, err := recordIn(row, value)
	if err != nil {
		return nil, err
	}
	return n.complete(ctx, row, r)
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

// scan returns the records that each visits.
func (n *Namespace) scan(ctx context.Context, prefix, copyPrefix string) (records []*Record, err error) {
	err = n.each(ctx, prefix, copyPrefix, func(r *Record) { records = append(records, r) })
	if badrow.Ignore(err) != nil {
		return nil, err
	}
	return records, err
}

// each visits the records in the rows with a prefix, without their overflow rows. For one that
// is damaged, it looks among the copies.
func (n *Namespace) each(ctx context.Context, prefix, copyPrefix string, visit func(*Record)) error {
	var copies []rados.Pair
	var damage badrow.List
	for row, err := range names.EachRow(ctx, n.store, names.Buckets, rados.Scan{Prefix: prefix, Limit: recordsPerScan}) {
		if err != nil {
			return err
		}
		r := decode(row.Name, row.Value)
		if r == nil {
			if damage == nil {
				copies, err = names.Rows(ctx, n.store, names.Buckets, copyPrefix)
				if err != nil {
					return err
				}
			}
			bad := damagedRecord(row.Name)
			r, _ = copyOf(row.Name, copies)
			bad.Copied = r != nil
			damage = append(damage, bad)
		}
		if r != nil {
			visit(r)
		}
	}
	return damage.Err()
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
		r, err := n.inUse(ctx, r)
		if err == nil && overflowOf(r.Lifecycle).pieces > 0 {
			r, err = n.withAllRules(ctx, r)
		}
		if errors.Is(err, meta.ErrNoSuchBucket) {
			continue
		} else if err != nil {
			return nil, err
		}
		found = append(found, &r.Bucket)
	}
	return found, damage
}

// withAllRules is complete for a record from a scan, which may be the copy of a damaged row.
func (n *Namespace) withAllRules(ctx context.Context, r *Record) (*Record, error) {
	whole, err := n.complete(ctx, nameRow(r.Name), r)
	if errors.Is(err, codec.ErrCorrupt) {
		return n.complete(ctx, idRow(r.ID), r)
	}
	return whole, err
}

// inUse returns a bucket that a listing has met, or meta.ErrNoSuchBucket if it turns out not
// to have been made yet, or to be deleted.
func (n *Namespace) inUse(ctx context.Context, r *Record) (*Record, error) {
	if r.State == Active {
		return r, nil
	}
	now, err := n.current(ctx, idRow(r.ID))
	if errors.Is(err, codec.ErrCorrupt) {
		return r, nil // Damage keeps it from being made or deleted, so it still has its name.
	}
	return now, err
}
