package sim

import (
	"fmt"
	"hash"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"slices"
	"time"
)

// scheduler runs events one at a time, in the order of a virtual clock. All
// chance in a run comes from its generator.
type scheduler struct {
	rng   *rand.Rand
	now   time.Duration
	queue []event // the next is last
	steps int

	running *task
	idle    []*task
	trace   io.Writer // or nil
	hash    hash.Hash64
	failure error
}

type event struct {
	at  time.Duration
	run func()
}

func newScheduler(seed uint64, trace io.Writer) *scheduler {
	return &scheduler{rng: rand.New(rand.NewPCG(seed, 0)), trace: trace, hash: fnv.New64a()}
}

func (s *scheduler) after(d time.Duration, run func()) {
	i := len(s.queue)
	for i > 0 && s.queue[i-1].at <= s.now+d {
		i-- // most events are due soon
	}
	s.queue = slices.Insert(s.queue, i, event{at: s.now + d, run: run})
}

// runUntil runs events until done, a failure, or the end of the step budget.
func (s *scheduler) runUntil(done func() bool, budget int) {
	for s.failure == nil && !done() {
		s.steps++
		switch {
		case len(s.queue) == 0:
			s.fail("deadlock: every goroutine waits, and nothing is scheduled")
		case s.steps > budget:
			s.fail("no end after %d steps", budget)
		default:
			e := s.queue[len(s.queue)-1]
			s.queue, s.now = s.queue[:len(s.queue)-1], e.at
			e.run()
		}
	}
}

// fail ends the run. The first failure is the one that counts.
func (s *scheduler) fail(format string, args ...any) {
	if s.failure == nil {
		s.failure = fmt.Errorf(format, args...)
		s.note("FAILURE", s.failure.Error())
	}
}

// note adds a line to the trace.
func (s *scheduler) note(who string, words ...string) {
	var clock [8]byte
	for i := range clock {
		clock[i] = byte(s.now >> (8 * i))
	}
	s.hash.Write(clock[:])
	s.hash.Write([]byte(who))
	for _, word := range words {
		s.hash.Write([]byte(word))
	}
	if s.trace != nil {
		fmt.Fprintf(s.trace, "%11.6f %-7s", s.now.Seconds(), who)
		for _, word := range words {
			fmt.Fprint(s.trace, " ", word)
		}
		fmt.Fprintln(s.trace)
	}
}

func (s *scheduler) chance(p float64) bool { return p > 0 && s.rng.Float64() < p }

func (s *scheduler) upTo(d time.Duration) time.Duration { return time.Duration(s.rng.Int64N(int64(d))) }

func pick[T any](s *scheduler, among ...T) T { return among[s.rng.IntN(len(among))] }
