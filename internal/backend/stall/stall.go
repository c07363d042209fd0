// Package stall keeps a gateway serving while a store-wide object does not answer. Ceph
// takes 20 s to mark a hung OSD down. Every request needs the objects `users` and
// `buckets`, so without this package one hung OSD could stop all requests, even those whose
// own objects are on healthy OSDs.
//
// A Store wraps another, and reads those two and `writers` once a second. It
// keeps a copy of the rows that requests look up, and copies them again when the
// object's version has changed. So the copy is about a second old when a stall
// begins, also for a key or a bucket that has long been idle.
//
// Only a read under AllowStale is ever answered from the copy, and only when
// the object has failed to answer. The copy never says that a row is absent. Any
// other call to an object that has been silent for seconds fails with
// rados.ErrUnavailable without being sent, so that waiting requests do not use
// up the gateway's limit.
//
// A Store is safe for concurrent use.
package stall

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

// DefaultWindow outlasts Ceph's 20 s of grace and the peering that follows.
const DefaultWindow = time.Minute

const (
	// pollEvery is the time between two reads of an object's version.
	pollEvery = time.Second
	// staleAfter is how long an object is silent before the copy stands in for it.
	staleAfter = 500 * time.Millisecond
	// refuseAfter is how long it is silent before calls that need it are refused.
	refuseAfter = 3 * time.Second
)

// ErrStalled comes with rados.ErrUnavailable when a call is refused, or given up on.
var ErrStalled = errors.New("the object has not answered for seconds")

// Options configures a Store.
type Options struct {
	// Window is the greatest age of a row that is served from the copy. With
	// zero there is no copy.
	Window time.Duration
	Log    zerolog.Logger
}

// Store is a rados.Store that watches the store-wide objects.
type Store struct {
	rados.Store
	objects []*object
	stop    context.CancelFunc
	polls   *rt.Tasks
}

// Watch starts watching. Closing the result ends that, and closes store.
func Watch(store rados.Store, runtime rt.Runtime, opts Options) *Store {
	ctx, stop := context.WithCancel(context.Background())
	s := &Store{Store: store, stop: stop, polls: rt.NewTasks(runtime)}
	watch := func(name string, rows *rowCopy) {
		o := &object{name: name, store: store, rt: runtime, log: opts.Log.With().Str("object", name).Logger(), rows: rows}
		s.objects = append(s.objects, o)
		s.polls.Go(func() { o.poll(ctx) })
	}
	watch(names.Users, newRowCopy("", opts.Window))
	watch(names.Buckets, newRowCopy("n", opts.Window)) // requests never find buckets by the rows before, which have their ids
	watch(names.Writers, newRowCopy("", 0))            // a copy of a lease proves nothing
	return s
}

// Close implements rados.Store.
func (s *Store) Close() error {
	s.stop()
	err := s.Store.Close()
	s.polls.Idle().Wait()
	return err
}

type staleKey struct{}

// AllowStale returns a context whose reads may be answered from the copy. Use it only for
// lookups, never for a read on which a change to the same rows is based.
func AllowStale(ctx context.Context) context.Context { return context.WithValue(ctx, staleKey{}, true) }

// RefuseStale undoes AllowStale.
func RefuseStale(ctx context.Context) context.Context {
	return context.WithValue(ctx, staleKey{}, false)
}

// AllowsStale reports whether reads under ctx may be answered from the copy.
func AllowsStale(ctx context.Context) bool { return ctx.Value(staleKey{}) == true }

func (s *Store) object(name string) *object {
	for _, o := range s.objects {
		if o.name == name {
			return o
		}
	}
	return nil
}

// Read implements rados.Store.
func (s *Store) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	o := s.object(name)
	if o == nil {
		return s.Store.Read(ctx, name, op)
	}
	if AllowsStale(ctx) && rowsOnly(op) && ctx.Err() == nil {
		return o.readOrUseCopy(ctx, op)
	}
	if err := o.admit(); err != nil {
		return nil, err
	}
	return o.read(ctx, op)
}

func rowsOnly(op *rados.ReadOp) bool { return len(op.Guards) == 0 && op.Length == 0 && !op.Xattrs }

// Write implements rados.Store. A write that has been sent is always waited for.
func (s *Store) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	o := s.object(name)
	if o == nil {
		return s.Store.Write(ctx, name, op)
	}
	if err := o.admit(); err != nil {
		return err
	}
	return o.write(ctx, op)
}

// Admit returns the error with which a call to the named object would be
// refused, if any. It is for a caller that would otherwise queue behind a call
// that hangs.
func (s *Store) Admit(name string) error {
	if o := s.object(name); o != nil {
		return o.admit()
	}
	return nil
}

// Status is how a watched object is doing.
type Status struct {
	Object string
	// Stalled is how long the object has not answered, or zero if it answers.
	Stalled time.Duration
	// StaleReads counts the reads that the copy has answered.
	StaleReads uint64
}

// Status reports on each watched object.
func (s *Store) Status() []Status {
	all := make([]Status, len(s.objects))
	for i, o := range s.objects {
		all[i] = o.status()
	}
	return all
}
