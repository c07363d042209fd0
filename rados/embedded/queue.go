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
	// alone, if set, is all there is to the request: it runs in place of a commit.
	alone func() error

	err  error
	turn chan bool // true: lead the next commit; false: done, and err is set
}

// queue is the group commit. The request at its head leads: its goroutine
// commits for all that are waiting, and then wakes the next leader. A lone
// writer thus waits for nobody, and batches grow with the load.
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
		req.turn = make(chan bool, 1)
	}
	q.mu.Unlock()
	if req.turn != nil && !<-req.turn {
		return req.err
	}
	if s.log != nil {
		// Those whom the last commit woke are about to write again, and can share this sync.
		runtime.Gosched()
	}
	group := q.front()
	if req.alone == nil {
		s.commit(group)
	} else if req.err = s.ledger.broken; req.err == nil {
		req.err = req.alone()
	}
	for _, follower := range group[1:] {
		follower.turn <- false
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
	if q.waiting = slices.Delete(q.waiting, 0, n); len(q.waiting) > 0 {
		q.waiting[0].turn <- true
	}
}
