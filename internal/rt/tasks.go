package rt

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Tasks is a set of goroutines that can be waited for.
type Tasks struct {
	rt      Runtime
	mu      sync.Mutex
	running int
	idle    Event // made by the first waiter
}

// NewTasks returns an empty set.
func NewTasks(rt Runtime) *Tasks { return &Tasks{rt: rt} }

// Go runs f as a member of the set.
func (t *Tasks) Go(f func()) {
	t.mu.Lock()
	t.running++
	t.mu.Unlock()
	t.rt.Go(func() {
		f()
		t.mu.Lock()
		defer t.mu.Unlock()
		t.running--
		if t.running == 0 && t.idle != nil {
			t.idle.Fire()
			t.idle = nil
		}
	})
}

// Idle returns an event that fires when no member is running.
func (t *Tasks) Idle() Event {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running == 0 {
		idle := t.rt.NewEvent()
		idle.Fire()
		return idle
	}
	if t.idle == nil {
		t.idle = t.rt.NewEvent()
	}
	return t.idle
}

// Await waits until event fires or ctx ends.
func Await(ctx context.Context, event Event) error {
	if ctx.Done() == nil {
		event.Wait()
		return nil
	}
	for !event.WaitFor(50 * time.Millisecond) {
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// Each calls f for 0 to n-1, at most width at a time. After an error it starts
// no more calls, and returns the first error once the others have ended.
func Each(rt Runtime, n, width int, f func(i int) error) error {
	if n == 1 {
		return f(0)
	}
	var next atomic.Int64
	var failure atomic.Pointer[error]
	tasks := NewTasks(rt)
	for range min(n, width) {
		tasks.Go(func() {
			for {
				i := int(next.Add(1)) - 1
				if i >= n || failure.Load() != nil {
					return
				}
				if err := f(i); err != nil {
					failure.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	tasks.Idle().Wait()
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Backoff sleeps before a retry: for a random time of up to unit, doubled for
// each earlier attempt but at most 64 times as long.
func Backoff(ctx context.Context, rt Runtime, unit time.Duration, attempt int) error {
	return rt.Sleep(ctx, time.Duration(rt.Random()%uint64(unit<<min(attempt, 6))))
}
