package rt

import (
	"slices"
	"sync"
)

// queues has a queue for each key that is being worked on.
type queues[K comparable, T any] struct {
	limit int // of a batch

	mu      sync.Mutex
	waiting map[K][]T // a key is present for as long as it is worked on
}

// add reports whether key was being worked on already.
func (q *queues[K, T]) add(key K, items []T) (busy bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	queue, busy := q.waiting[key]
	q.waiting[key] = append(queue, items...)
	return busy
}

// take returns the next batch. If there is none, the work on key has ended.
func (q *queues[K, T]) take(key K) []T {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.cut(key, q.limit)
	if batch == nil {
		delete(q.waiting, key)
	}
	return batch
}

// Steal removes and returns up to limit of the items that wait for key. A call of run that
// has to retry uses it to add the items that have arrived meanwhile to its batch.
func (q *queues[K, T]) Steal(key K, limit int) []T {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.cut(key, limit)
}

func (q *queues[K, T]) cut(key K, limit int) []T {
	queue := q.waiting[key]
	n := min(len(queue), limit)
	if n <= 0 {
		return nil
	}
	q.waiting[key] = queue[n:]
	return queue[:n:n]
}

// Batcher works through one queue for each key. It hands whatever is waiting
// to one call, so batches grow with the load and an idle queue adds no delay.
// Calls for one key never overlap.
type Batcher[K comparable, T any] struct {
	queues[K, T]
	tasks *Tasks
	run   func(K, []T)
}

// NewBatcher returns a Batcher that calls run, as one of tasks, with at most
// limit items at a time.
func NewBatcher[K comparable, T any](tasks *Tasks, limit int, run func(K, []T)) *Batcher[K, T] {
	return &Batcher[K, T]{queues: queues[K, T]{limit: limit, waiting: map[K][]T{}}, tasks: tasks, run: run}
}

// Add queues items, and does not wait for them.
func (b *Batcher[K, T]) Add(key K, items ...T) {
	busy := b.add(key, items)
	if busy {
		return
	}
	b.tasks.Go(func() {
		for batch := b.take(key); batch != nil; batch = b.take(key) {
			b.run(key, batch)
		}
	})
}

// Relay is like Batcher, but each call of run says when the next call for its key may
// start, and may keep running after that. Each call of run must call Next exactly once.
type Relay[K comparable, T any] struct {
	queues[K, T]
	tasks *Tasks
	run   func(K, []T)
}

// NewRelay is NewBatcher for a Relay.
func NewRelay[K comparable, T any](tasks *Tasks, limit int, run func(K, []T)) *Relay[K, T] {
	return &Relay[K, T]{queues: queues[K, T]{limit: limit, waiting: map[K][]T{}}, tasks: tasks, run: run}
}

// Add queues items, and does not wait for them.
func (r *Relay[K, T]) Add(key K, items ...T) {
	busy := r.add(key, items)
	if !busy {
		r.start(key)
	}
}

// Next lets the next call for key start. The items in rest go to the front of the queue.
func (r *Relay[K, T]) Next(key K, rest []T) {
	r.mu.Lock()
	queue := slices.Insert(r.waiting[key], 0, rest...)
	if len(queue) == 0 {
		delete(r.waiting, key)
	} else {
		r.waiting[key] = queue
	}
	r.mu.Unlock()
	if len(queue) > 0 {
		r.start(key)
	}
}

func (r *Relay[K, T]) start(key K) {
	r.tasks.Go(func() { r.run(key, r.take(key)) })
}
