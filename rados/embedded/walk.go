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

// walkStored is walk for the keys in Badger. Which blocks it has read is known only at the
// end, so it verifies them afterwards. If it returns an error, the caller must discard
// everything that was visited.
func (v *snapshot) walkStored(prefix, start string, visit visitor) (err error) {
	w := &storedWalk{snapshot: v, prefix: prefix, from: max(prefix, start)}
	if err := v.store.watch.verifyRange(w.from, w.from); err != nil {
		return err
	}
	if err := v.store.watch.recoverDamage(func() { err = w.run(visit) }); err != nil {
		return err
	}
	if err != nil {
		return err
	}
	for _, found := range w.found {
		v.store.gaps.learn(found)
	}
	return nil
}

// storedWalk is one walk through Badger.
//
// A deleted key stays in Badger as a tombstone until a compaction drops it. A shard's
// journal leaves millions of them in exactly the range that is scanned most. So the walk
// iterates over tombstones itself, and remembers long runs of them as gaps, which later
// walks skip with one seek.
type storedWalk struct {
	*snapshot
	prefix string
	from   string // where the walk started, or landed after its last jump
	key    []byte // the last one seen

	tombstones gap // since the last live key
	dead       int // how many of them were stepped over
	found      []gap
}

func (w *storedWalk) run(visit visitor) error {
	it := w.txn.NewIterator(badger.IteratorOptions{Prefix: []byte(w.prefix), AllVersions: true})
	defer it.Close()
	defer w.endTombstones()
	stale := 0 // older versions seen of the last key
	for it.Seek([]byte(w.from)); it.Valid(); {
		item := it.Item()
		if bytes.Equal(item.Key(), w.key) {
			stale++
			if stale > maxStale {
				it.Seek([]byte(successor(string(w.key))))
			} else {
				it.Next()
			}
			continue
		}
		stale = 0
		if item.IsDeletedOrExpired() {
			if err := w.passTombstone(it); err != nil {
				return err
			}
			continue
		}
		w.endTombstones()
		w.key = append(w.key[:0], item.Key()...)
		more := false
		if err := item.Value(func(data []byte) error { more = visit(w.key, data); return nil }); err != nil {
			return unavailable(err)
		} else if !more {
			return w.store.watch.verifyRange(w.from, string(w.key))
		}
		it.Next()
	}
	return w.store.watch.verifyRange(w.from, prefixEnd(w.prefix))
}

// passTombstone moves past the tombstone at it, and past the gap that it is known to be in.
func (w *storedWalk) passTombstone(it *badger.Iterator) error {
	w.key = append(w.key[:0], it.Item().Key()...)
	w.dead++
	if w.dead == 1 {
		w.tombstones.from = string(w.key)
	}
	known, ok := w.store.gaps.around(w.key, w.stored)
	if !ok {
		it.Next()
		return nil
	}
	if err := w.store.watch.verifyRange(w.from, string(w.key)); err != nil {
		return err
	}
	w.tombstones.from, w.tombstones.to, w.from = min(w.tombstones.from, known.from), known.to, known.to
	it.Seek([]byte(known.to))
	return nil
}

func (w *storedWalk) endTombstones() {
	if w.dead >= minGap {
		w.found = append(w.found, gap{w.tombstones.from, max(w.tombstones.to, successor(string(w.key))), w.stored})
	}
	w.tombstones, w.dead = gap{}, 0
}

// prefixEnd returns the least key that is greater than all with the prefix.
func prefixEnd(prefix string) string {
	for end := []byte(prefix); len(end) > 0; end = end[:len(end)-1] {
		end[len(end)-1]++
		if end[len(end)-1] != 0 {
			return string(end)
		}
	}
	return lastKey
}

// gap is a range of keys [from, to) in which none has been live since a timestamp.
type gap struct {
	from, to string
	since    uint64
}

// gaps caches the gaps found in Badger. Before a checkpoint becomes visible, it announces
// the keys that it sets, so that no gap hides them.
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

// learn adds a gap, minus the keys that have been written since it was found. The snapshot
// that found it must still be held.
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
