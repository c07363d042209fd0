// Package memo remembers the results of pure functions, such as parsing a
// bucket's policy, in bounded memory.
//
// A Table is safe for concurrent use. Its values are shared, so they must not
// be modified.
package memo

import "sync"

const (
	// budget bounds the inputs that one table remembers, in bytes.
	budget = 4 << 20
	// overhead is what an entry counts for besides its input.
	overhead = 256
)

// Table maps inputs to results. When it is full it drops all entries, because results are
// too cheap to recompute to justify an eviction order. The zero Table is empty and ready.
type Table[K comparable, V any] struct {
	mu      sync.RWMutex
	entries map[K]V
	used    int
}

// Get returns the result remembered for key.
func (t *Table[K, V]) Get(key K) (V, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	value, ok := t.entries[key]
	return value, ok
}

// Put remembers the result for a key of size bytes.
func (t *Table[K, V]) Put(key K, value V, size int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.entries == nil || t.used+size+overhead > budget {
		t.entries, t.used = map[K]V{}, 0
	}
	t.entries[key] = value
	t.used += size + overhead
}

// Parser returns parse with a memory of the documents that it has accepted.
func Parser[V any](parse func(doc []byte) (V, error)) func(doc string) (V, error) {
	var table Table[string, V]
	return func(doc string) (V, error) {
		if value, ok := table.Get(doc); ok {
			return value, nil
		}
		value, err := parse([]byte(doc))
		if err == nil {
			table.Put(doc, value, len(doc))
		}
		return value, err
	}
}
