package embedded

import (
	"bytes"
	"slices"
	"sort"
	"sync"

	"github.com/dgraph-io/badger/v4"
)

const (
	minGap   = 32   // tombstones in a row that are worth remembering
	maxGaps  = 4096 // remembered at once
	maxStale = 8    // old versions of a key to step over before seeking past them
)

// successor returns the least key that is greater than key.
func successor(key string) string { return key + "\x00" }

// walkStored is walk for the keys in Badger.
//
// A deleted key stays in Badger as a tombstone until some compaction drops it,
// and a journal leaves them by the million, just where it is read. So this
// looks at tombstones itself, and remembers long runs to jump them next time.
func (v *snapshot) walkStored(prefix, start string, visit visitor) error {
	it := v.txn.NewIterator(badger.IteratorOptions{Prefix: []byte(prefix), AllVersions: true})
	defer it.Close()
	gaps := &v.store.gaps
	var (
		key   []byte // the last one seen
		stale int    // its older versions seen
		run   gap    // the tombstones since the last live key
		dead  int    // how many of them were stepped over
	)
	endRun := func() {
		if dead >= minGap {
			run.to, run.since = max(run.to, successor(string(key))), v.stored
			gaps.learn(run)
		}
		run, dead = gap{}, 0
	}
	defer endRun()
	for it.Seek([]byte(max(prefix, start))); it.Valid(); {
		item := it.Item()
		if bytes.Equal(item.Key(), key) {
			if stale++; stale > maxStale {
				it.Seek([]byte(successor(string(key))))
			} else {
				it.Next()
			}
			continue
		}
		if item.IsDeletedOrExpired() {
			key, stale = append(key[:0], item.Key()...), 0
			if dead++; dead == 1 {
				run.from = string(key)
			}
			if known, ok := gaps.around(key, v.stored); ok {
				run.from, run.to = min(run.from, known.from), known.to
				it.Seek([]byte(known.to))
			} else {
				it.Next()
			}
			continue
		}
		endRun()
		key, stale = append(key[:0], item.Key()...), 0
		more := false
		if err := item.Value(func(data []byte) error { more = visit(key, data); return nil }); err != nil {
			return unavailable(err)
		} else if !more {
			break
		}
		it.Next()
	}
	return nil
}

// gap is a range of keys [from, to) in which none has been live since a timestamp.
type gap struct {
	from, to string
	since    uint64
}

// gaps is a cache of gaps in Badger. A checkpoint announces its keys before it is visible.
type gaps struct {
	mu     sync.RWMutex
	known  []gap          // in order and disjoint
	recent []announcement // of the checkpoints that some snapshot does not see, in order
}

type announcement struct {
	ts   uint64
	keys []string
}

// index returns the position of the first gap that ends after key.
func (g *gaps) index(key string) int {
	return sort.Search(len(g.known), func(i int) bool { return g.known[i].to > key })
}

// around returns the gap that holds key for a snapshot at ts.
func (g *gaps) around(key []byte, ts uint64) (gap, bool) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if i := g.index(string(key)); i < len(g.known) && g.known[i].from <= string(key) && g.known[i].since <= ts {
		return g.known[i], true
	}
	return gap{}, false
}

// learn adds a gap found by a snapshot that is still held, less the keys that
// have been written since.
func (g *gaps) learn(found gap) {
	g.mu.Lock()
	defer g.mu.Unlock()
	first := g.index(found.from)
	last := first
	for last < len(g.known) && g.known[last].from < found.to {
		last++
	}
	g.known = slices.Replace(g.known, first, last, found)
	for _, commit := range g.recent {
		if commit.ts > found.since {
			g.cut(commit.keys)
		}
	}
}

// announce takes the keys that the checkpoint at ts sets out of all gaps.
func (g *gaps) announce(ts uint64, keys []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.recent = append(g.recent, announcement{ts, keys})
	g.cut(keys)
}

// forget drops the announcements that every snapshot sees.
func (g *gaps) forget(oldest uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.recent = slices.DeleteFunc(g.recent, func(commit announcement) bool { return commit.ts <= oldest })
}

func (g *gaps) cut(keys []string) {
	for _, key := range keys {
		i := g.index(key)
		if i == len(g.known) || g.known[i].from > key {
			continue
		}
		whole := g.known[i]
		halves := []gap{{whole.from, key, whole.since}, {successor(key), whole.to, whole.since}}
		g.known = slices.Replace(g.known, i, i+1, slices.DeleteFunc(halves, func(h gap) bool { return h.from >= h.to })...)
	}
	if len(g.known) > maxGaps {
		g.known = nil // those that matter are soon learned again
	}
}
