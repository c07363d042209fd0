// Package rt is the one source of time, randomness and concurrency for
// everything above the object layer.
//
// The simulator substitutes its own Runtime, which runs one goroutine at a
// time in an order drawn from a seed. For that to repeat, code that takes a
// Runtime blocks only in the Runtime and in the store, holds no mutex while it
// does, and lets no map order decide anything.
package rt

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// Runtime is a gateway's view of the world outside the store.
type Runtime interface {
	// Now is the wall clock. It may be skewed and may jump.
	Now() time.Time
	// Uptime is a monotonic clock with an arbitrary origin.
	Uptime() time.Duration
	// Random returns 64 unpredictable bits.
	Random() uint64
	// Go runs f concurrently.
	Go(f func())
	// Sleep pauses for d, or until ctx ends.
	Sleep(ctx context.Context, d time.Duration) error
	// NewEvent returns an event that has not fired.
	NewEvent() Event
}

// Event happens once, and any number of goroutines may wait for it.
type Event interface {
	// Fire wakes all waiters, now and later. Firing again does nothing.
	Fire()
	// Wait blocks until the event has fired.
	Wait()
	// WaitFor is Wait with a time limit. It reports whether the event fired.
	WaitFor(d time.Duration) bool
}

// System returns the Runtime of a real process.
func System() Runtime { return system{start: time.Now()} }

type system struct{ start time.Time }

func (system) Now() time.Time          { return time.Now() }
func (s system) Uptime() time.Duration { return time.Since(s.start) }
func (system) Random() uint64          { return rand.Uint64() } // ChaCha8, seeded by the OS
func (system) Go(f func())             { go f() }
func (system) NewEvent() Event         { return &event{fired: make(chan struct{})} }

func (system) Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

type event struct {
	once  sync.Once
	fired chan struct{}
}

func (e *event) Fire() { e.once.Do(func() { close(e.fired) }) }
func (e *event) Wait() { <-e.fired }

func (e *event) WaitFor(d time.Duration) bool {
	select {
	case <-e.fired:
		return true
	default:
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-e.fired:
		return true
	case <-timer.C:
		return false
	}
}
