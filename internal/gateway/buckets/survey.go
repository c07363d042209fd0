package buckets

import (
	"context"
	"sync"
	"time"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/rt"
)

// A survey reads every record, to find the buckets that have no stored hint because a gateway
// of release 1 made or renamed them. Nothing cheaper shows that such a gateway has written.
// A gateway makes one for its first listing, and another for a later listing if the buckets
// have changed. So that others' records cannot slow a listing, surveys are spaced by their
// size, and only the first is waited for in full. A store of format 2 needs none.
const (
	freeSurvey     = 64 << 10  // bytes that call for no rest
	surveyRate     = 128 << 10 // bytes for each second of rest
	surveyPatience = 50 * time.Millisecond
)

type surveyor struct {
	mu      sync.Mutex
	hints   map[string][]hint // by owner, in order; nil before the first survey, and never modified
	version uint64            // of the buckets object, read before that survey began
	next    time.Duration     // the uptime before which no survey starts
	running *survey
}

type survey struct {
	done    rt.Event
	awaited bool // a listing has spent its patience on it
	err     error
}

// surveyed returns an owner's hints from the last survey. The caller has just seen the buckets
// object at that version.
func (n *Namespace) surveyed(ctx context.Context, version uint64, owner string) ([]hint, error) {
	if n.upgraded.Load() {
		return nil, nil
	}
	s := &n.surveyor
	s.mu.Lock()
	first := s.hints == nil
	start := s.running == nil && (first || version != s.version && n.rt.Uptime() >= s.next)
	if start {
		s.running = &survey{done: n.rt.NewEvent()}
	}
	run := s.running
	wait := run != nil && !run.awaited
	s.mu.Unlock()

	if start {
		n.tasks.Go(func() { n.survey(context.WithoutCancel(ctx), run, version) })
	}
	if first {
		if err := rt.Await(ctx, run.done); err != nil {
			return nil, err
		} else if run.err != nil {
			return nil, run.err
		}
	} else if wait {
		run.done.WaitFor(surveyPatience) // if it is slow or fails, the last one stands
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if run != nil {
		run.awaited = true
	}
	return s.hints[owner], nil
}

func (n *Namespace) survey(ctx context.Context, run *survey, version uint64) {
	defer run.done.Fire()
	_, _ = n.Format(ctx) // if the store has been upgraded, this is the last survey
	hints, size := map[string][]hint{}, 0
	err := n.each(ctx, namePrefix, idPrefix, func(r *Record) {
		hints[r.ACL.Owner] = append(hints[r.ACL.Owner], hint{name: r.Name, id: r.ID})
		size += len(r.stored)
	})

	s := &n.surveyor
	s.mu.Lock()
	defer s.mu.Unlock()
	run.err, s.running = badrow.Ignore(err), nil
	s.next = n.rt.Uptime() + time.Duration(max(size-freeSurvey, 0))*(time.Second/surveyRate)
	if run.err == nil {
		s.hints, s.version = hints, version
	}
}
