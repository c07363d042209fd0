// Package gatewaytest sets up gateways for the tests of what is built on them:
// with tiny shards and chunks, a clock that a test can move, and a store whose
// calls it can count, hold up and fail.
//
// A Site's store and clock are safe for concurrent use; its helpers stop the
// test on a failure, so they belong to the test's goroutine.
package gatewaytest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/index"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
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

// Clock is a Runtime that never shows the same time twice, and whose sleeps
// are a hundred times as short as asked.
type Clock struct {
	rt.Runtime
	now atomic.Int64
}

// Now moves on by a nanosecond.
func (c *Clock) Now() time.Time { return time.Unix(0, c.now.Add(1)) }

// Advance moves the clock.
func (c *Clock) Advance(d time.Duration) { c.now.Add(int64(d)) }

// Sleep does not move the clock.
func (c *Clock) Sleep(ctx context.Context, d time.Duration) error { return c.Runtime.Sleep(ctx, d/100) }

// Hook stands in for a read or a write of the named object, which call makes.
type Hook func(name string, write bool, call func() error) error

type hooked struct {
	rados.Store
	hook Hook
}

func (s hooked) Read(ctx context.Context, name string, op *rados.ReadOp) (res *rados.Result, err error) {
	err = s.hook(name, false, func() (err error) {
		res, err = s.Store.Read(ctx, name, op)
		return err
	})
	return res, err
}

func (s hooked) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	return s.hook(name, true, func() error { return s.Store.Write(ctx, name, op) })
}

// World is any number of stores under one clock.
type World struct {
	Clock  *Clock
	memory *embedded.Store
	stores atomic.Int64
}

// NewWorld returns a World that lasts as long as the test.
func NewWorld(t testing.TB) *World {
	memory, err := embedded.OpenMemory()
	Must(t, err)
	t.Cleanup(func() { Must(t, memory.Close()) })
	w := &World{Clock: &Clock{Runtime: rt.System()}, memory: memory}
	w.Clock.now.Store(time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC).UnixNano())
	return w
}

// Site is a gateway, and the bucket that its helpers work on.
type Site struct {
	*gateway.Gateway
	B *meta.Bucket
	// Limits are those of the gateways that Another opens from now on.
	Limits index.Limits

	t     testing.TB
	clock *Clock
	store rados.Store
}

// NewSite returns a gateway on a new store without buckets.
func (w *World) NewSite(t testing.TB) *Site {
	empty := &Site{t: t, clock: w.Clock, store: w.memory.Namespace(fmt.Sprint("store", w.stores.Add(1)))}
	empty.Limits = index.Limits{ShardRows: 64, EmptiedRows: 4, SegmentEntries: 4, LayoutRows: 8, TrimDelay: time.Millisecond}
	return empty.Another(nil)
}

// NewBucket is NewSite with the bucket "box".
func (w *World) NewBucket(t testing.TB, versioning meta.Versioning) *Site {
	s := w.NewSite(t)
	var err error
	s.B, err = s.CreateBucket(t.Context(), "box", meta.Settings{})
	Must(t, err)
	if versioning != meta.Unversioned {
		s.Version(versioning)
	}
	return s
}

// Another returns another gateway on the same store. Once it is open, its calls
// go through hook, unless that is nil.
func (s *Site) Another(hook Hook) *Site {
	other, open := *s, new(atomic.Bool)
	store := hooked{s.store, func(name string, write bool, call func() error) error {
		if hook == nil || !open.Load() {
			return call()
		}
		return hook(name, write, call)
	}}
	var err error
	other.Gateway, err = gateway.Open(s.t.Context(), store, gateway.Options{Runtime: s.clock, Chunk: Chunk, MinPart: 1, Limits: s.Limits})
	Must(s.t, err)
	open.Store(true)
	s.t.Cleanup(func() {
		open.Store(false)
		Must(s.t, other.Close(context.Background()))
	})
	return &other
}

// Reload reads the bucket again, after a change that may have failed.
func (s *Site) Reload(err error) {
	s.t.Helper()
	Must(s.t, err)
	s.B, err = s.Namespace.ByID(s.t.Context(), s.B.ID)
	Must(s.t, err)
}

// Version sets the bucket's versioning.
func (s *Site) Version(state meta.Versioning) { s.Reload(s.SetVersioning(s.t.Context(), s.B, state)) }

// Write puts text, and returns the version's id.
func (s *Site) Write(key, text string, headers ...meta.Field) string {
	s.t.Helper()
	out, err := s.Put(s.t.Context(), s.B, key, gateway.PutInput{
		Request: gateway.Request{Who: "writer"}, Body: gateway.Body{Reader: strings.NewReader(text)}, Headers: headers,
	})
	Must(s.t, err)
	return out.VersionID
}

// Remove deletes a version, or with "" the key, and returns the id in the answer.
func (s *Site) Remove(key, id string) string {
	s.t.Helper()
	out, err := s.Delete(s.t.Context(), s.B, gateway.DeleteInput{Key: key, VersionID: id, BypassGovernance: true})
	Must(s.t, err)
	return out.VersionID
}

// Edit changes a version's attributes.
func (s *Site) Edit(key, id string, edit func(*meta.Attrs)) {
	s.t.Helper()
	_, err := s.Update(s.t.Context(), s.B, key, gateway.UpdateInput{VersionID: id, BypassGovernance: true, Edit: func(a *meta.Attrs) error {
		edit(a)
		return nil
	}})
	Must(s.t, err)
}

// Text returns an object's bytes.
func (s *Site) Text(o *gateway.Object, err error) string {
	s.t.Helper()
	Must(s.t, err)
	body := o.Read(s.t.Context(), 0, o.Size)
	data, err := io.ReadAll(body)
	Must(s.t, err, body.Close())
	return string(data)
}

// Entries returns the versions and markers of the keys with a prefix.
func (s *Site) Entries(prefix string) []gateway.Entry {
	s.t.Helper()
	var all []gateway.Entry
	for in := (gateway.ListInput{Prefix: prefix, Limit: 1000}); ; {
		page, err := s.ListVersions(s.t.Context(), s.B, in)
		Must(s.t, err)
		if all = append(all, page.Entries...); !page.Truncated {
			return all
		}
		in.After, in.AfterID = page.Next, page.NextID
	}
}

// Tidy waits for background work, and then splits, merges and expires what is due.
func (s *Site) Tidy() {
	s.t.Helper()
	Must(s.t, s.Drain(s.t.Context()))
	_, err := s.Index.Tidy(s.t.Context(), s.B.ID, s.B.Retention(), time.Hour)
	Must(s.t, err)
}
