package buckets

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// recordsPerScan bounds the memory of a pass over all records.
const recordsPerScan = 128

// ErrListLost says that the list of buckets is missing, or is being restored. A store gets its
// list before its format number, so that is never an empty store.
var ErrListLost = fmt.Errorf("%w: the list of buckets is missing", codec.ErrCorrupt)

// restoringRow is in the list until all that was lost is back.
const restoringRow = "restoring"

// listError explains the error of a call on the list.
func listError(err error) error {
	if errors.Is(err, rados.ErrNotFound) {
		return ErrListLost
	}
	return err
}

func (n *Namespace) writeList(ctx context.Context, op *rados.WriteOp) error {
	return listError(n.store.Write(ctx, names.Buckets, op))
}

// checkWhole fails unless the list has every bucket that it should.
func (n *Namespace) checkWhole(ctx context.Context) error {
	rows, err := n.rows(ctx, restoringRow)
	if len(rows) > 0 {
		return ErrListLost
	}
	return err
}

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
		if _, err := codec.Decode[Record](value); errors.Is(err, codec.ErrNewer) {
			return nil, err
		}
		return nil, damagedRecord(row)
	}
	return r, nil
}

// rows returns those of the rows that exist.
func (n *Namespace) rows(ctx context.Context, rows ...string) (map[string][]byte, error) {
	res, err := n.store.Read(ctx, names.Buckets, &rados.ReadOp{Rows: rows})
	if err != nil {
		return nil, listError(err)
	}
	return res.Rows, nil
}

// row returns nil for a row that is absent.
func (n *Namespace) row(ctx context.Context, row string) ([]byte, error) {
	rows, err := n.rows(ctx, row)
	return badrow.Value(rows, row), err
}

// read returns a record without the documents that are in the bucket's object.
func (n *Namespace) read(ctx context.Context, row string) (*Record, error) {
	value, err := n.row(ctx, row)
	if err == nil && value == nil {
		// The first read asks for nothing else, so that package stall can answer it.
		var rows map[string][]byte
		rows, err = n.rows(ctx, row, restoringRow)
		value = badrow.Value(rows, row)
		if value == nil && len(rows) > 0 {
			err = ErrListLost
		}
	}
	if err != nil {
		return nil, err
	}
	r, err := recordIn(row, value)
	if err != nil {
		return nil, err
	}
	return n.complete(ctx, row, r)
}

// Records returns all buckets as the list stores them, in whatever state. If the error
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
	for row, err := range n.eachRow(ctx, prefix) {
		if err != nil {
			return err
		}
		r := decode(row.Name, row.Value)
		if r == nil {
			if _, err := recordIn(row.Name, row.Value); errors.Is(err, codec.ErrNewer) {
				return err
			}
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

// eachRow yields the rows with a prefix. It fails if the list is lost before any page of them.
func (n *Namespace) eachRow(ctx context.Context, prefix string) iter.Seq2[rados.Pair, error] {
	return func(yield func(rados.Pair, error) bool) {
		for scan, more := (rados.Scan{Prefix: prefix, Limit: recordsPerScan}), true; more; {
			res, err := n.store.Read(ctx, names.Buckets, &rados.ReadOp{Rows: []string{restoringRow}, Scans: []rados.Scan{scan}})
			if err == nil && len(res.Rows) > 0 {
				err = ErrListLost
			}
			if err != nil {
				yield(rados.Pair{}, listError(err))
				return
			}
			page := res.Pages[0]
			for _, row := range page.Rows {
				if !yield(row, nil) {
					return
				}
				scan.After = row.Name
			}
			more = page.More && len(page.Rows) > 0
		}
	}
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
	records, err := n.scan(ctx, namePrefix, idPrefix)
	damage, _ := errors.AsType[badrow.List](err)
	if badrow.Ignore(err) != nil {
		return nil, err
	}
	found := slices.Grow([]*meta.Bucket(nil), len(records))
	for _, r := range records {
		r, err := n.inUse(ctx, r)
		if err == nil && overflowOf(r.Lifecycle).pieces > 0 {
			r, err = n.withAllRules(ctx, r)
		}
		if err == nil {
			r, err = n.withDocuments(ctx, idRow(r.ID), r)
		}
		if bad, ok := errors.AsType[*badrow.Row](err); ok {
			damage = append(damage, bad)
		} else if err == nil {
			found = append(found, &r.Bucket)
		} else if !errors.Is(err, meta.ErrNoSuchBucket) {
			return nil, err
		}
	}
	return found, damage.Err()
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
