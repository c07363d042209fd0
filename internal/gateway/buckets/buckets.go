// Package buckets keeps the buckets' records: which name stands for which bucket, what its
// settings are, and how far its creation, deletion or change of rules has come.
//
// All buckets are rows of one object, so a rename is one atomic write and
// there is nothing to deadlock on:
//
//	n$name         Record, while the bucket has that name
//	i$id           the same Record, until GC has reclaimed the deleted bucket
//	o$owner/$name  a hint for listings by owner (owned.go)
//	t$name         when the name was last given up
//	x$id$piece     in format 1, lifecycle rules that do not fit into the Record (overflow.go)
//
// From format 2 on, a Record is small. The bucket's documents are in an object of its own,
// beside a copy of the Record (object.go), from which a lost list is restored (restore.go).
//
// A change that has to reach the shards, such as of versioning, is recorded here first.
// Whoever reads such a record finishes the change before using the bucket. Each step is a
// guarded write, so any number of gateways may do so at once. A Namespace is safe for
// concurrent use.
package buckets

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

const (
	maxRaces    = 32 // how often an operation starts again
	trailLength = 64 // of Record.Writes
)

// State is where a bucket is in its life.
type State uint8

// The states. Only Deleting can go back, to Active.
const (
	Creating State = iota + 1 // the name is reserved; only its creator goes on from here
	Active
	Deleting // its shards are being sealed
	Deleted  // it has no name, and waits for GC
)

// Record is a bucket as stored.
type Record struct {
	meta.Bucket `cbor:"1,keyasint"`
	State       State `cbor:"2,keyasint"`
	// Propagating says that some shard may still have older rules.
	Propagating bool `cbor:"3,keyasint,omitempty"`
	// Revision counts the writes, so that no stored value ever comes back.
	Revision uint64    `cbor:"4,keyasint"`
	Changed  meta.Time `cbor:"5,keyasint"`
	// Writes holds a token from each of the latest writes. Without it, a writer whose guard
	// has failed could only report an unknown outcome.
	Writes once.Trail `cbor:"6,keyasint,omitempty"`
	// Documents says where the policy, CORS rules, lifecycle rules and tags are, which a
	// record of format 2 is stored without.
	Documents documentsRef `cbor:"7,keyasint,omitzero"`

	stored   []byte
	overflow overflow // that stored refers to
}

const namePrefix, idPrefix, ownerPrefix, releasedPrefix, overflowPrefix = "n", "i", "o", "t", "x"

func nameRow(name string) string     { return namePrefix + name }
func idRow(id meta.BucketID) string  { return idPrefix + codec.Ordinal(uint64(id)) }
func releasedRow(name string) string { return releasedPrefix + name }

// Namespace is one gateway's access to the buckets.
type Namespace struct {
	store rados.Store
	rt    rt.Runtime
	index shard.Index
	tasks *rt.Tasks
	cache *cache

	surveyor surveyor
	upgraded atomic.Bool // the whole store has been seen to have format 2
	copied   sync.Map    // the revision at which Tidy has found each bucket's copy, by id
}

// New returns a Namespace whose background work is among tasks.
func New(store rados.Store, runtime rt.Runtime, tasks *rt.Tasks, x shard.Index) *Namespace {
	return &Namespace{store: store, rt: runtime, tasks: tasks, index: x, cache: newCache()}
}

func (n *Namespace) now() meta.Time { return meta.TimeOf(n.rt.Now()) }

// ByID returns a bucket under whatever name it has now.
func (n *Namespace) ByID(ctx context.Context, id meta.BucketID) (*meta.Bucket, error) {
	r, err := n.current(ctx, idRow(id))
	if err != nil {
		return nil, err
	}
	return &r.Bucket, nil
}

// Gone reports whether a bucket that once was Active has been deleted, which is final. A late
// copy of its first write may bring back a record in the state Creating, but nobody makes that
// Active.
func (n *Namespace) Gone(ctx context.Context, id meta.BucketID) (bool, error) {
	r, err := n.Record(ctx, id)
	if errors.Is(err, meta.ErrNoSuchBucket) {
		err = n.CheckUnlisted(ctx, id)
		return err == nil, err
	}
	return err == nil && (r.State == Deleted || r.State == Creating), err
}

// CheckUnlisted fails if the object of a bucket that the list lacks shows it to be in use. A
// deleted bucket loses its object before its record.
func (n *Namespace) CheckUnlisted(ctx context.Context, id meta.BucketID) error {
	r, err := n.Copy(ctx, id)
	switch {
	case errors.Is(err, meta.ErrNoSuchBucket):
		return nil
	case err == nil && (r.State == Active || r.State == Deleting):
		return fmt.Errorf("%w: the list of buckets has lost %s; run varve fsck --repair", codec.ErrCorrupt, r.Name)
	}
	return err
}

// current returns an Active bucket whose shards all have its rules.
func (n *Namespace) current(ctx context.Context, row string) (*Record, error) {
	for range maxRaces {
		r, err := n.read(ctx, row)
		if err == nil && r.State == Active && !r.Propagating {
			r, err = n.withDocuments(ctx, row, r)
		}
		if err != nil {
			return nil, err
		}
		if r.State == Active && !r.Propagating {
			return r, nil
		}
		if stall.AllowsStale(ctx) {
			// What was half done may have been finished since, so only the store can say.
			ctx = stall.RefuseStale(ctx)
			continue
		}
		if err := n.advance(ctx, r); err != nil && !errors.Is(err, rados.ErrGuard) && !errors.Is(err, rados.ErrUnknown) {
			return nil, err
		}
	}
	return nil, meta.ErrBusy
}

// advance takes a bucket one step towards Active or Deleted.
func (n *Namespace) advance(ctx context.Context, r *Record) error {
	next := *r
	next.Propagating = false
	switch r.State {
	case Creating, Deleted:
		return meta.ErrNoSuchBucket
	case Active, Deleting:
		switch err := n.index.Propagate(ctx, r.ID, r.Rules); {
		case errors.Is(err, meta.ErrBucketNotEmpty):
			next.State, next.Sealed, next.Propagating = Active, false, true
			next.Generation++
		case errors.Is(err, index.ErrMissing):
			if gone, failure := n.Gone(ctx, r.ID); gone || failure != nil {
				return cmp.Or(failure, rados.ErrGuard)
			}
			return err
		case err != nil:
			return err
		case r.State == Deleting:
			next.State = Deleted
		}
	}
	return n.swap(ctx, r, &next)
}

// swap replaces old, or nil for none, with next. It fails with rados.ErrGuard
// if the record has changed, or if next's name is new and taken.
func (n *Namespace) swap(ctx context.Context, old, next *Record) error {
	next.Revision++
	token := n.rt.Random()
	next.Changed, next.Writes = n.now(), next.Writes.With(token, trailLength)
	if next.Format < 2 {
		return n.swapWhole(ctx, old, next, token)
	}
	if err := n.storeDocuments(ctx, old, next, token); err != nil {
		return once.Definite(err)
	}
	if err := n.write(ctx, old, next, token, documents{}, nil); err != nil || old == nil {
		return err
	}
	return n.confirm(ctx, next, old.Documents)
}

// swapWhole is swap in format 1, whose records hold their documents.
func (n *Namespace) swapWhole(ctx context.Context, old, next *Record, token uint64) error {
	docs := documentsOf(&next.Settings)
	err := n.write(ctx, old, next, token, docs, nil)
	if errors.Is(err, rados.ErrTooLarge) && !errors.Is(err, rados.ErrUnknown) {
		if kept, pieces := split(next.ID, next.Lifecycle); pieces != nil {
			docs.Lifecycle = kept
			return n.write(ctx, old, next, token, docs, pieces)
		}
	}
	return err
}

// write is swap's write to the list. It stores next with those documents and overflow rows.
func (n *Namespace) write(ctx context.Context, old, next *Record, token uint64, docs documents, pieces []rados.Pair) error {
	stored := *next
	docs.putInto(&stored.Settings)
	next.stored, next.overflow = codec.EncodeAs(next.Format, &stored), overflowOf(docs.Lifecycle)
	op := &rados.WriteOp{SetRows: append([]rados.Pair{{Name: idRow(next.ID), Value: next.stored}}, pieces...)}
	// Nobody can use a bucket during a half-done change, not even to remove versions. So a
	// full cluster must let such a change finish.
	op.Frees = next.State == Deleting || next.State == Deleted || old != nil && old.Propagating
	if next.State != Deleted {
		op.SetRows = append(op.SetRows, rados.Pair{Name: nameRow(next.Name), Value: next.stored},
			rados.Pair{Name: ownerRow(next.ACL.Owner, next.Name), Value: codec.Encode(&next.ID)})
	}
	if old == nil || old.Name != next.Name {
		op.Guards = append(op.Guards, names.RowIs(nameRow(next.Name), nil))
	}
	if old == nil {
		op.Guards = append(op.Guards, names.RowIs(idRow(next.ID), nil))
	} else {
		op.Guards = append(op.Guards, names.RowIs(idRow(next.ID), old.stored))
		defer n.cache.drop(old.Name)
		used := next.sideRows()
		op.RemoveRows = slices.DeleteFunc(old.sideRows(), func(row string) bool { return slices.Contains(used, row) })
		if old.Name != next.Name || next.State == Deleted {
			op.RemoveRows = append(op.RemoveRows, nameRow(old.Name))
			op.SetRows = append(op.SetRows, rados.Pair{Name: releasedRow(old.Name), Value: codec.Encode(&next.Changed)})
		}
	}

	// The guards of a first write hold again once the bucket has been forgotten.
	write := once.Write{Object: names.Buckets, Op: op, Resend: old != nil}
	write.Check = func(ctx context.Context) (once.Outcome, error) {
		now, err := n.Record(ctx, next.ID)
		switch {
		case errors.Is(err, meta.ErrNoSuchBucket) && old == nil:
			return once.NotYet, nil // or it has been undone without a trace, which is as good
		case errors.Is(err, meta.ErrNoSuchBucket):
			return once.Forgotten, nil
		case err != nil || old != nil && now.Revision < old.Revision: // recordDeleted starts the revisions again
			return once.Forgotten, err
		}
		return now.Writes.Outcome(token, next.Revision, now.Revision), nil
	}
	err := write.Do(ctx, n.store, n.rt)
	if errors.Is(err, rados.ErrNotFound) { // this may be the answer to a repeat
		return fmt.Errorf("%w: %w", rados.ErrUnknown, ErrListLost)
	}
	return err
}

// Init makes the namespace of a new store.
func Init(ctx context.Context, store rados.Store) error {
	return store.Write(ctx, names.Buckets, &rados.WriteOp{Create: true})
}

// Finish finishes whatever is half done to a bucket, and undoes a creation that
// has been stuck for longer than patience.
func (n *Namespace) Finish(ctx context.Context, r *Record, patience time.Duration) error {
	_, err := n.current(ctx, idRow(r.ID))
	if errors.Is(err, meta.ErrNoSuchBucket) && r.State == Creating && n.now().Sub(r.Changed).Abs() >= patience {
		err = n.undo(ctx, r)
	}
	if errors.Is(err, meta.ErrNoSuchBucket) || errors.Is(err, rados.ErrGuard) {
		return nil
	}
	return err
}

func (n *Namespace) undo(ctx context.Context, creating *Record) error {
	next := *creating
	next.State = Deleted
	return n.swap(ctx, creating, &next)
}

// Forget drops the record of a deleted bucket that has been reclaimed.
func (n *Namespace) Forget(ctx context.Context, r *Record) error {
	if err := names.Remove(ctx, n.store, names.Bucket(r.ID)); err != nil {
		return err
	}
	n.copied.Delete(r.ID)
	op := &rados.WriteOp{Guards: []rados.Guard{names.RowIs(idRow(r.ID), r.stored)}, RemoveRows: append(r.sideRows(), idRow(r.ID))}
	if err := n.writeList(ctx, op); !errors.Is(err, rados.ErrGuard) {
		return err
	}
	return nil // it is gone, or has been written anew for GC to look at again
}

// ForgetNames drops the notes about names that no cache can still hold.
func (n *Namespace) ForgetNames(ctx context.Context) error {
	rows, err := names.Rows(ctx, n.store, names.Buckets, releasedRow(""))
	for i := 0; i < len(rows) && err == nil; i++ {
		if row := rows[i]; n.checkReleased(row) == nil && !n.recent(row.Value) {
			op := &rados.WriteOp{Guards: []rados.Guard{names.RowIs(row.Name, row.Value)}, RemoveRows: []string{row.Name}}
			err = n.writeList(ctx, op)
			if errors.Is(err, rados.ErrGuard) {
				err = nil
			}
		}
	}
	return err
}

// recent reports whether a name may have been given up within a cache's life,
// with a margin for skewed clocks. A note that is damaged may be of any age.
func (n *Namespace) recent(released []byte) bool {
	if released == nil {
		return false
	}
	when, err := codec.Decode[meta.Time](released)
	return err != nil || n.now().Sub(*when) < time.Minute
}
