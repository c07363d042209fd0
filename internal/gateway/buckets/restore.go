package buckets

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// The list and the buckets' objects are each other's second copy. This file repairs either from
// the other.

// ListLost reports whether the list is missing, or is being restored.
func (n *Namespace) ListLost(ctx context.Context) (bool, error) {
	err := n.checkWhole(ctx)
	if errors.Is(err, ErrListLost) {
		return true, nil
	}
	return false, err
}

// BeginRestore makes a lost list anew. Until EndRestore, a bucket that it lacks is an error.
func (n *Namespace) BeginRestore(ctx context.Context) error {
	err := n.store.Write(ctx, names.Buckets, &rados.WriteOp{Exclusive: true, SetRows: []rados.Pair{{Name: restoringRow, Value: []byte{1}}}})
	if errors.Is(err, rados.ErrExists) {
		return nil
	}
	return err
}

// EndRestore says that every bucket is back in the list.
func (n *Namespace) EndRestore(ctx context.Context) error {
	return n.writeList(ctx, &rados.WriteOp{RemoveRows: []string{restoringRow}})
}

// Unlisted returns the copy in a bucket's object, if the list has no readable row with its record.
func (n *Namespace) Unlisted(ctx context.Context, id meta.BucketID) (*Record, error) {
	r, err := n.Copy(ctx, id)
	if errors.Is(err, meta.ErrNoSuchBucket) || errors.Is(err, codec.ErrCorrupt) {
		return nil, nil // if the list has the bucket, CheckObject reports that
	} else if err != nil {
		return nil, err
	}
	rows, err := n.rows(ctx, idRow(id), nameRow(r.Name))
	if err != nil && !errors.Is(err, ErrListLost) {
		return nil, err
	}
	named := decode(nameRow(r.Name), rows[nameRow(r.Name)])
	if decode(idRow(id), rows[idRow(id)]) != nil || named != nil && named.ID == id && badrow.Value(rows, idRow(id)) != nil {
		return nil, nil
	}
	// A deleted bucket loses its object first, so this one has not been deleted meanwhile.
	if _, err := n.Copy(ctx, id); errors.Is(err, meta.ErrNoSuchBucket) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return r, nil
}

// Restore puts a record that Unlisted has returned back into the list, and returns the bucket's
// name. That is a made-up one if another bucket has its own.
func (n *Namespace) Restore(ctx context.Context, copied *Record) (string, error) {
	for range maxRaces {
		rows, err := n.rows(ctx, idRow(copied.ID), nameRow(copied.Name))
		if err != nil {
			return "", err
		}
		if listed := decode(idRow(copied.ID), rows[idRow(copied.ID)]); listed != nil {
			return listed.Name, nil
		}
		if err := n.relist(ctx, copied, rows); err != nil && !errors.Is(err, rados.ErrGuard) {
			return "", err
		}
	}
	return "", meta.ErrBusy
}

// RecoveredName is the name of a bucket that cannot have its own back.
func RecoveredName(id meta.BucketID) string { return fmt.Sprintf("recovered-%x", uint64(id)) }

// relist takes one step of Restore, given the bucket's two rows.
func (n *Namespace) relist(ctx context.Context, copied *Record, rows map[string][]byte) error {
	byID := rados.Pair{Name: idRow(copied.ID), Value: badrow.Value(rows, idRow(copied.ID))}
	byName := rados.Pair{Name: nameRow(copied.Name), Value: badrow.Value(rows, nameRow(copied.Name))}
	named := decode(byName.Name, byName.Value)
	switch {
	case named != nil && named.ID == copied.ID: // this is newer than the copy, or the same
		return n.writeList(ctx, badrow.Replace(byID, byName.Value, names.RowIs(byName.Name, byName.Value)))
	case byID.Value != nil:
		return n.writeList(ctx, badrow.Replace(byID, nil))
	case byName.Value != nil && named == nil && copied.State != Deleted:
		return n.writeList(ctx, badrow.Replace(byName, nil))
	}
	// The lost record may have been a change ahead of its copy, and some shards with it. So the
	// numbers jump, and the rules go to every shard again.
	const ahead = 1 << 16
	next := *copied
	next.Revision, next.Generation, next.Writes, next.Propagating = next.Revision+ahead, next.Generation+ahead, nil, next.State != Deleted
	switch {
	case next.State == Deleted:
		next.Name = ""
	case named != nil:
		next.Name = RecoveredName(next.ID)
	}
	if next.State == Creating {
		next.State = Active // its creator may have got that far, and others have used it
	}
	return n.swap(ctx, nil, &next)
}

// RestoreName gives a bucket in use the rows for its name and its owner, if the list has lost
// them. With dryRun it only reports whether it has.
func (n *Namespace) RestoreName(ctx context.Context, r *Record, dryRun bool) (lost bool, err error) {
	byName, byOwner := nameRow(r.Name), ownerRow(r.ACL.Owner, r.Name)
	rows, err := n.rows(ctx, idRow(r.ID), byName, byOwner)
	if err != nil || !bytes.Equal(rows[idRow(r.ID)], r.stored) {
		return false, err
	}
	op := &rados.WriteOp{Guards: []rados.Guard{names.RowIs(idRow(r.ID), r.stored)}}
	for _, row := range []rados.Pair{{Name: byName, Value: r.stored}, {Name: byOwner, Value: codec.Encode(&r.ID)}} {
		if badrow.Value(rows, row.Name) == nil {
			op.Guards, op.SetRows = append(op.Guards, names.RowIs(row.Name, nil)), append(op.SetRows, row)
		}
	}
	if op.SetRows == nil || dryRun {
		return op.SetRows != nil, nil
	}
	if err := n.writeList(ctx, op); !errors.Is(err, rados.ErrGuard) {
		return true, err
	}
	return true, nil
}

// ObjectDamage is what is wrong with a bucket's object.
type ObjectDamage struct {
	Copy      bool // of the record: the list makes up for that
	Documents bool // nothing makes up for those
	Policy    bool // was among them
}

// CheckObject checks the object of a bucket in use. A copy that is merely behind is left to GC.
func (n *Namespace) CheckObject(ctx context.Context, id meta.BucketID) (d ObjectDamage, err error) {
	r, err := n.Record(ctx, id)
	if err != nil {
		return d, err
	}
	d.Policy = r.Documents.Policy
	if r.Documents != (documentsRef{}) {
		_, err = n.readDocuments(ctx, r)
	}
	d.Documents = errors.Is(err, codec.ErrCorrupt)
	if err != nil && !d.Documents {
		return d, err
	}
	_, err = n.Copy(ctx, id)
	d.Copy = errors.Is(err, codec.ErrCorrupt) || errors.Is(err, meta.ErrNoSuchBucket) && !r.Propagating // an upgrade writes it first
	if err != nil && !errors.Is(err, codec.ErrCorrupt) && !errors.Is(err, meta.ErrNoSuchBucket) {
		return d, err
	}
	if now, err := n.Record(ctx, id); err != nil || !bytes.Equal(now.stored, r.stored) || now.State == Deleted {
		return ObjectDamage{}, err // a change explains it
	}
	return d, nil
}

// lostPolicy takes the place of a policy that is lost, since it may have denied anything. The
// bucket's owner can replace any policy.
const lostPolicy = `{"Version":"2012-10-17","Statement":[{"Sid":"ThePolicyWasLostSetItAgain",` +
	`"Effect":"Deny","Principal":"*","Action":"s3:*","Resource":"*"}]}`

// RepairObject writes a bucket's object again. If the documents are lost, the bucket goes on
// without them.
func (n *Namespace) RepairObject(ctx context.Context, id meta.BucketID, d ObjectDamage) error {
	// Only an empty object is made here, for a sweep to remove if the bucket is deleted meanwhile.
	if err := n.store.Write(ctx, names.Bucket(id), &rados.WriteOp{Create: true, RemoveXattrs: []string{revisionXattr}}); err != nil {
		return err
	}
	r, err := n.Record(ctx, id)
	if err != nil {
		return err
	}
	if _, err := n.readDocuments(ctx, r); !d.Documents || r.Documents == (documentsRef{}) || !errors.Is(err, codec.ErrCorrupt) {
		return n.writeCopy(ctx, r)
	}
	next := *r
	next.Documents, next.Index.DocumentsLost = documentsRef{}, true
	if r.Documents.Policy {
		next.Policy = lostPolicy
	}
	if err := n.swap(ctx, r, &next); !errors.Is(err, rados.ErrGuard) {
		return err
	}
	return meta.ErrBusy
}
