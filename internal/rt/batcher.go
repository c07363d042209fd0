package rt

import "sync"

// Batcher works through one queue for each key. It hands whatever is waiting
// to one call, so batches grow with the load and an idle queue adds no delay.
// Calls for one key never overlap.
type Batcher[K comparable, T any] struct {
	tasks *Tasks
	limit int
	run   func(K, []T)

	mu     sync.Mutex
	queues map[K][]T // a key is present while its goroutine runs
}

// NewBatcher returns a Batcher that calls run, as one of tasks, with at most
// limit items at a time.
func NewBatcher[K comparable, T any](tasks *Tasks, limit int, run func(K, []T)) *Batcher[K, T] {
	return &Batcher[K, T]{tasks: tasks, limit: limit, run: run, queues: map[K][]T{}}
}

// Add queues items, and does not wait for them.
func (b *Batcher[K, T]) Add(key K, items ...T) {
	b.mu.Lock()
	queue, running := b.queues[key]
	b.queues[key] = append(queue, items...)
	b.mu.Unlock()
	if !running {
		b.tasks.Go(func() {
			for batch := b.take(key); len(batch) > 0; batch = b.take(key) {
				b.run(key, batch)
			}
		})
	}
}

func (b *Batcher[K, T]) take(key K) []T {
	b.mu.Lock()
	defer b.mu.Unlock()
	queue := b.queues[key]
	n := min(len(queue), b.limit)
	if n == 0 {
		delete(b.queues, key)
		return nil
	}
	b.queues[key] = queue[n:]
	return queue[:n:n]
}

// Steal removes and returns up to limit of the items that wait for key. It is
// for a call of run that has to start again and can take more with it.
func (b *Batcher[K, T]) Steal(key K, limit int) []T {
	b.mu.Lock()
	defer b.mu.Unlock()
	queue := b.queues[key]
	n := min(len(queue), limit)
	if n <= 0 {
		return nil
	}
	b.queues[key] = queue[n:]
	return queue[:n:n]
}
