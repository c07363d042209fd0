// Package lease tells garbage collection where unfinished writes can be.
//
// A gateway that writes holds a lease: a random writer id, and a range of
// instance numbers that it reserves before it uses them. It renews the lease
// while it has work, and removes it when it has none. A lease left behind
// lists every number that may name an uncommitted instance.
//
// Clocks only suggest which leases to revoke. Safety comes from the order of steps. GC revokes
// the lease, then fences the shard, and only then removes what the index does not name. A
// writer reads the shard's epoch, then checks its lease, and only then commits. So a commit
// with the old epoch is refused, and a writer with the new one has seen that it was revoked.
//
// All leases are rows of one object:
//
//	w$id  Record
//	a$id  the number of the last renewal; absent once revoked
//
// A Holder is safe for concurrent use.
package lease

import (
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// ErrRevoked says that GC took the writer for dead, and may have reclaimed
// what it had not committed.
var ErrRevoked = fmt.Errorf("%w: this gateway stalled, and its lease was revoked", meta.ErrBusy)

// Record is a lease as stored.
type Record struct {
	Writer  uint64    `cbor:"1,keyasint"`
	Renewed meta.Time `cbor:"2,keyasint"`
	// Open and the range [Next, Limit) hold every number that may be uncommitted.
	Open  []uint32 `cbor:"3,keyasint,omitempty"`
	Next  uint32   `cbor:"4,keyasint,omitempty"`
	Limit uint32   `cbor:"5,keyasint,omitempty"`
	// Ended says that the writer gave the lease up, and that Keys lists every
	// head on which it may have left a mark. Otherwise nobody knows which.
	Ended bool         `cbor:"6,keyasint,omitempty"`
	Keys  []blob.Owner `cbor:"7,keyasint,omitempty"`

	// Damage is set if the row is unreadable or lost. Only Writer is known then.
	Damage *badrow.Row `cbor:"-"`

	stored []byte // as read, with any fields that this build does not know
}

// Uncommitted returns the ids that may name uncommitted instances or blobs.
func (r *Record) Uncommitted() []meta.InstanceID {
	ids := make([]meta.InstanceID, 0, len(r.Open))
	for _, n := range r.Open {
		ids = append(ids, meta.InstanceID{Writer: r.Writer, Number: n})
	}
	for n := r.Next; n < r.Limit; n++ {
		ids = append(ids, meta.InstanceID{Writer: r.Writer, Number: n})
	}
	return ids
}

func recordRow(writer uint64) string { return "w" + codec.Ordinal(writer) }
func aliveRow(writer uint64) string  { return "a" + codec.Ordinal(writer) }

// Alive reports whether a writer's lease stands.
func Alive(ctx context.Context, store rados.Store, writer uint64) (bool, error) {
	res, err := store.Read(ctx, names.Writers, &rados.ReadOp{Rows: []string{aliveRow(writer)}})
	if errors.Is(err, rados.ErrNotFound) {
		return false, nil
	}
	return err == nil && len(res.Rows) > 0, err
}

// Revoke ends a lease, unless it has been renewed since r was read, and reports
// whether it did.
//
// A lease's first write has no guard, so a repeat of it can undo a revocation. But
// no object is written under the lease until that write has returned. So a lease
// has ended for good if it is not Alive after one of its objects has been seen.
func Revoke(ctx context.Context, store rados.Store, r *Record) (bool, error) {
	return dropRow(ctx, store, r, aliveRow(r.Writer))
}

// Forget removes a revoked lease after its orphans have been reclaimed,
// unless it stands again, or its writer has come back and reported more.
func Forget(ctx context.Context, store rados.Store, r *Record) error {
	_, err := dropRow(ctx, store, r, recordRow(r.Writer), names.RowIs(aliveRow(r.Writer), nil))
	return err
}

func dropRow(ctx context.Context, store rados.Store, r *Record, row string, guards ...rados.Guard) (bool, error) {
	err := store.Write(ctx, names.Writers, &rados.WriteOp{
		Guards:     append(guards, names.RowIs(recordRow(r.Writer), r.stored)),
		RemoveRows: []string{row},
	})
	if errors.Is(err, rados.ErrGuard) {
		return false, nil
	}
	return err == nil, err
}
