package embedded

import (
	"runtime"
	"slices"
	"sync"
)

const (
	maxBatch      = 1024    // requests in one commit
	maxBatchBytes = 1 << 20 // after which a commit takes no further request
)

// request is a change that waits for a commit.
type request struct {
	// stage adds the change to a batch, or fails and leaves the batch as it was.
	stage func(*batch) error
	size  int
	class class
	// If alone is set, the other fields are unused, and the leader runs alone in place of a
	// commit.
	alone func() error

	err  error
	wake chan bool // true: lead the next commit; false: done, and err is set
}

// queue implements group commit. The request at its front is the leader: its goroutine
// commits for all the waiting requests, and then wakes the next leader. So a single writer
// waits for nobody, and batches grow with the load.
type queue struct {
	mu      sync.Mutex
	waiting []*request
}

// submit returns once req is durable or has failed.
func (s *Store) submit(req *request) error {
	q := &s.queue
	q.mu.Lock()
	q.waiting = append(q.waiting, req)
	if len(q.waiting) > 1 {
		req.wake = make(chan bool, 1)
	}
	q.mu.Unlock()
	if req.wake != nil {
		leads := <-req.wake
		if !leads {
			return req.err
		}
	}
	if s.log != nil {
		// The writers that the last commit woke are about to write again. Yield, so that they
		// can join this commit and share its sync.
		runtime.Gosched()
	}
	group := q.front()
	switch {
	case req.alone == nil:
		s.commit(group)
	case s.leader.broken != nil:
		req.err = s.leader.broken
	default:
		req.err = req.alone()
	}
	for _, follower := range group[1:] {
		follower.wake <- false
	}
	q.advance(len(group))
	return req.err
}

func (q *queue) front() []*request {
	q.mu.Lock()
	defer q.mu.Unlock()
	n, size := 1, q.waiting[0].size
	for n < min(len(q.waiting), maxBatch) && size < maxBatchBytes && q.waiting[0].alone == nil && q.waiting[n].alone == nil {
		size += q.waiting[n].size
		n++
	}
	return q.waiting[:n:n]
}

func (q *queue) advance(n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = slices.Delete(q.waiting, 0, n)
	if len(q.waiting) > 0 {
		q.waiting[0].wake <- true
	}
}
