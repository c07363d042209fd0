package sim

import (
	"context"
	"iter"
	"runtime/debug"
	"slices"
	"time"

	"example.com/varve/internal/rt"
)

// epoch is the wall clock at the start of a run.
var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// process is one run of a program, and its rt.Runtime. Its goroutines are
// coroutines of the scheduler, so only one runs at a time.
type process struct {
	s       *scheduler
	name    string
	skew    time.Duration
	stalled time.Duration // nothing of it runs before this
	dead    bool
	tasks   []*task
	onDeath []rt.Event // these fire when it is killed
}

type task struct {
	p      *process
	f      func()
	resume func() (struct{}, bool)
	stop   func()
	yield  func(struct{}) bool
	waits  uint64 // numbers its waits, so that a wake-up for an earlier one is void
}

// killed unwinds the goroutines of a dead process.
type killed struct{}

func (p *process) Now() time.Time        { return epoch.Add(p.s.now + p.skew) }
func (p *process) Uptime() time.Duration { return p.s.now }
func (p *process) Random() uint64        { return p.s.rng.Uint64() }
func (p *process) NewEvent() rt.Event    { return &signal{s: p.s} }

func (p *process) Go(f func()) {
	if p.dead {
		return
	}
	s := p.s
	var t *task
	if n := len(s.idle); n > 0 {
		t, s.idle = s.idle[n-1], s.idle[:n-1]
	} else {
		t = &task{}
		t.resume, t.stop = iter.Pull(t.serve)
	}
	t.p, t.f, p.tasks = p, f, append(p.tasks, t)
	t.wake(s.jitter())
}

// serve runs one function after another, which spares growing a stack for each.
func (t *task) serve(yield func(struct{}) bool) {
	defer func() {
		if r := recover(); r != nil && !t.p.dead {
			t.p.s.fail("%s panicked: %v\n%s", t.p.name, r, debug.Stack())
		}
	}()
	t.yield = yield
	for more := true; more; more = yield(struct{}{}) {
		t.f()
		p := t.p
		p.tasks = slices.DeleteFunc(p.tasks, func(other *task) bool { return other == t })
		p.s.idle = append(p.s.idle, t)
	}
}

func (p *process) Sleep(ctx context.Context, d time.Duration) error {
	t := p.s.running
	t.wake(d)
	t.block()
	return ctx.Err()
}

// kill ends the process between two of its steps. What it has sent may still land.
func (p *process) kill() {
	if p.dead {
		return
	}
	p.dead = true
	for _, e := range p.onDeath {
		e.Fire()
	}
	p.s.after(0, p.unwind)
}

func (p *process) unwind() {
	p.dead = true
	for _, t := range slices.Clone(p.tasks) {
		p.s.running = t
		t.stop()
	}
	p.tasks = nil
}

// call runs f in the process and waits for it. It reports false if the process
// died first.
func (p *process) call(f func()) (returned bool) {
	if p.dead {
		return false
	}
	done := p.NewEvent()
	p.onDeath = append(p.onDeath, done)
	p.Go(func() {
		f()
		returned = true
		done.Fire()
	})
	done.Wait()
	p.onDeath = slices.DeleteFunc(p.onDeath, func(e rt.Event) bool { return e == done })
	return returned
}

// jitter is how long a goroutine that is ready takes to run.
func (s *scheduler) jitter() time.Duration { return s.upTo(20 * time.Microsecond) }

// waker returns a function that ends the task's next or present wait.
func (t *task) waker() func() {
	s, wait := t.p.s, t.waits
	var wake func()
	wake = func() {
		switch {
		case t.p.dead || t.waits != wait:
		case t.p.stalled > s.now:
			s.after(t.p.stalled-s.now+s.jitter(), wake)
		default:
			t.waits++
			s.running = t
			t.resume()
		}
	}
	return wake
}

func (t *task) wake(d time.Duration) { t.p.s.after(d, t.waker()) }

func (t *task) block() {
	if t.p.dead || !t.yield(struct{}{}) {
		panic(killed{})
	}
}

// signal is an rt.Event.
type signal struct {
	s       *scheduler
	fired   bool
	waiters []func()
}

func (e *signal) Fire() {
	e.fired = true
	for _, wake := range e.waiters {
		e.s.after(e.s.jitter(), wake)
	}
	e.waiters = nil
}

func (e *signal) Wait() {
	if t := e.s.running; !e.fired {
		e.waiters = append(e.waiters, t.waker())
		t.block()
	}
}

func (e *signal) WaitFor(d time.Duration) bool {
	if !e.fired {
		e.s.running.wake(d)
		e.Wait()
	}
	return e.fired
}
