// Package memo remembers the results of pure functions, such as parsing a
// bucket's policy, in bounded memory.
//
// A Table is safe for concurrent use. Its values are shared, so they must not
// be modified.
package memo

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sync/singleflight"
)

// overhead is what an entry counts for besides its input.
const overhead = 256

// Inputs of different sizes have budgets of their own, in bytes. Otherwise a few large
// documents of one tenant would push out the small ones of all the others.
const (
	maxSmall, smallBudget   = 4 << 10, 4 << 20
	maxMedium, mediumBudget = 64 << 10, 8 << 20
	largeBudget             = 16 << 20
)

// Table maps inputs to results. When it is full, it drops the oldest entries of about the same
// size that have not been used again. So a stream of new inputs does not push out those in use.
// The zero Table is empty and ready.
type Table[K comparable, V any] struct {
	mu                   sync.RWMutex
	entries              map[K]*entry[K, V]
	small, medium, large queue[K, V]
}

type entry[K comparable, V any] struct {
	key   K
	value V
	cost  int
	used  atomic.Bool // since it joined the end of its queue
}

// queue holds the entries of one class of sizes, oldest first.
type queue[K comparable, V any] struct {
	entries []*entry[K, V]
	cost    int
}

// Get returns the result remembered for key.
func (t *Table[K, V]) Get(key K) (value V, ok bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	e := t.entries[key]
	if e == nil {
		return value, false
	}
	if !e.used.Load() { // a store would make the cores that share a busy entry contend
		e.used.Store(true)
	}
	return e.value, true
}

// Put remembers the result for a key of size bytes.
func (t *Table[K, V]) Put(key K, value V, size int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.entries == nil {
		t.entries = map[K]*entry[K, V]{}
	} else if t.entries[key] != nil {
		return
	}
	added := &entry[K, V]{key: key, value: value, cost: size + overhead}
	q, budget := t.queueFor(size)
	for q.cost+added.cost > budget && len(q.entries) > 0 {
		oldest := q.entries[0]
		q.entries[0], q.entries = nil, q.entries[1:]
		if oldest.used.Swap(false) {
			q.entries = append(q.entries, oldest)
			continue
		}
		q.cost -= oldest.cost
		delete(t.entries, oldest.key)
	}
	t.entries[key], q.entries = added, append(q.entries, added)
	q.cost += added.cost
}

func (t *Table[K, V]) queueFor(size int) (q *queue[K, V], budget int) {
	switch {
	case size <= maxSmall:
		return &t.small, smallBudget
	case size <= maxMedium:
		return &t.medium, mediumBudget
	}
	return &t.large, largeBudget
}

// Parser returns parse with a memory of the documents that it has accepted. Callers that
// bring the same new document at once share one parse.
func Parser[V any](parse func(doc []byte) (V, error)) func(doc string) (V, error) {
	var table Table[string, V]
	var flights singleflight.Group
	return func(doc string) (V, error) {
		if value, ok := table.Get(doc); ok {
			return value, nil
		}
		shared, err, _ := flights.Do(doc, func() (any, error) {
			value, err := parse([]byte(doc))
			if err == nil {
				table.Put(doc, value, len(doc))
			}
			return value, err
		})
		value, _ := shared.(V) // the zero value if V is an interface, and nil
		return value, err
	}
}
