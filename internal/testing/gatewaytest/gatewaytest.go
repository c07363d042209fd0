// Package gatewaytest sets up gateways for the tests of what is built on them:
// with tiny shards and chunks, a clock that a test can move, a store whose calls
// it can count, hold up and fail, writers to race with, and ways to do damage.
//
// A Site's store and clock are safe for concurrent use; its helpers stop the
// test on a failure, so they belong to the test's goroutine.
package gatewaytest

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/rados/embedded"
)

// Chunk is the size above which a version has tails.
const Chunk = 64

// Must stops the test at an error.
func Must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// WantError fails the test unless err is of the class want.
func WantError(t testing.TB, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

// Clock is a Runtime that never shows the same time twice, and whose sleeps
// are a hundred times as short as asked.
type Clock struct {
	rt.Runtime
	now atomic.Int64
}

// NewClock returns a Clock that stands at a time.
func NewClock(at time.Time) *Clock {
	c := &Clock{Runtime: rt.System()}
	c.now.Store(at.UnixNano())
	return c
}

// Now moves on by a nanosecond.
func (c *Clock) Now() time.Time { return time.Unix(0, c.now.Add(1)) }

// Advance moves the clock.
func (c *Clock) Advance(d time.Duration) { c.now.Add(int64(d)) }

// Sleep does not move the clock.
func (c *Clock) Sleep(ctx context.Context, d time.Duration) error { return c.Runtime.Sleep(ctx, d/100) }

// World is any number of stores under one clock.
type World struct {
	Clock *Clock
	// Format is that of the stores that NewSite makes from now on; zero for the newest.
	Format int

	memory *embedded.Store
	stores atomic.Int64
}

// NewWorld returns a World that lasts as long as the test.
func NewWorld(t testing.TB) *World {
	memory, err := embedded.OpenMemory()
	Must(t, err)
	t.Cleanup(func() { Must(t, memory.Close()) })
	return &World{Clock: NewClock(time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)), memory: memory}
}

// Site is a gateway with helpers for tests. Those that take no bucket work on B.
type Site struct {
	*gateway.Gateway
	B *meta.Bucket
	// Limits are those of the gateways that Another opens from now on.
	Limits shard.Limits

	T     testing.TB
	Clock *Clock
	Pool  *Pool

	format int
}

// New returns a gateway without buckets, in a World of its own.
func New(t testing.TB) *Site { return NewWorld(t).NewSite(t) }

// NewOld is New with a store of format 1.
func NewOld(t testing.TB) *Site {
	w := NewWorld(t)
	w.Format = 1
	return w.NewSite(t)
}

// NewSite returns a gateway on a new store without buckets.
func (w *World) NewSite(t testing.TB) *Site {
	empty := &Site{T: t, Clock: w.Clock, format: w.Format, Pool: &Pool{store: w.memory.Namespace(fmt.Sprint("store", w.stores.Add(1)))}}
	empty.Limits = shard.Limits{ShardRows: 64, EmptiedRows: 4, SegmentEntries: 4, LayoutRows: 8, TrimDelay: time.Millisecond}
	return empty.Another(nil)
}

// NewBucket is NewSite with the bucket "box".
func (w *World) NewBucket(t testing.TB, versioning meta.Versioning) *Site {
	s := w.NewSite(t)
	s.B = s.AddBucket("box", versioning)
	return s
}

// Must stops the test at an error.
func (s *Site) Must(errs ...error) {
	s.T.Helper()
	Must(s.T, errs...)
}

// AddBucket makes a bucket.
func (s *Site) AddBucket(name string, versioning meta.Versioning) *meta.Bucket {
	s.T.Helper()
	b, err := s.CreateBucket(s.T.Context(), name, meta.Settings{})
	s.Must(err)
	if versioning != meta.Unversioned {
		s.Must(s.SetVersioning(s.T.Context(), b, versioning))
		b, err = s.Namespace.ByID(s.T.Context(), b.ID)
		s.Must(err)
	}
	return b
}

// Another returns another gateway on the same store. Once it is open, its calls
// go through hook, unless that is nil.
func (s *Site) Another(hook Hook) *Site {
	other, open := *s, new(atomic.Bool)
	store := hooked{s.Pool.store, func(name string, write bool, call func() error) error {
		s.Pool.observe(name, write)
		if hook == nil || !open.Load() {
			return call()
		}
		return hook(name, write, call)
	}}
	var err error
	other.Gateway, err = gateway.Open(s.T.Context(), store, gateway.Options{Runtime: s.Clock, Chunk: Chunk, MinPart: 1, Limits: s.Limits, Format: s.format})
	s.Must(err)
	open.Store(true)
	s.T.Cleanup(func() {
		open.Store(false)
		s.Must(other.Close(context.Background()))
	})
	return &other
}

// Reload takes the result of a change to the bucket, which must be nil, and reads B again.
func (s *Site) Reload(err error) {
	s.T.Helper()
	s.Must(err)
	s.B, err = s.Namespace.ByID(s.T.Context(), s.B.ID)
	s.Must(err)
}

// Version sets the bucket's versioning.
func (s *Site) Version(state meta.Versioning) { s.Reload(s.SetVersioning(s.T.Context(), s.B, state)) }

// MustDrain waits for the gateway's background work, and stops the test if that fails.
func (s *Site) MustDrain() {
	s.T.Helper()
	s.Must(s.Drain(s.T.Context()))
}

// Maintain waits for background work, and then splits, merges and expires what is due.
func (s *Site) Maintain() {
	s.T.Helper()
	s.MustDrain()
	_, err := s.Index.Maintain(s.T.Context(), s.B.ID, s.B.Retention(), time.Hour)
	s.Must(err)
}
