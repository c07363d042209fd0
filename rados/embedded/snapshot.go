package embedded

import (
	"bytes"
	"sync"

	"github.com/dgraph-io/badger/v4"
)

// layers lists the places that hold the store's keys as of one commit, newest first.
type layers struct {
	commit uint64
	active *generation
	full   *generation // on its way to Badger, or nil
	stored uint64      // the timestamp at which Badger has the rest
}

// snapshots tracks the last durable commit, and the older timestamps that readers still
// use.
type snapshots struct {
	db *badger.DB

	mu      sync.Mutex
	current layers
	readers map[uint64]int // by layers.stored
}

// snapshot is the view of one durable commit.
type snapshot struct {
	layers
	store *Store
	txn   *badger.Txn
}

// snapshot returns the latest view. It must be released.
func (s *Store) snapshot() *snapshot {
	s.snaps.mu.Lock()
	now := s.snaps.current
	s.snaps.readers[now.stored]++
	s.snaps.mu.Unlock()
	return &snapshot{layers: now, store: s, txn: s.db.NewTransactionAt(now.stored, false)}
}

func (v *snapshot) release() {
	v.txn.Discard()
	snaps := &v.store.snaps
	snaps.mu.Lock()
	defer snaps.mu.Unlock()
	snaps.readers[v.stored]--
	if snaps.readers[v.stored] == 0 {
		delete(snaps.readers, v.stored)
	}
}

func (v *snapshot) get(key string) ([]byte, error) {
	for _, g := range [...]*generation{v.active, v.full} {
		if r := g.find(key, v.commit); r != nil {
			return bytes.Clone(r.data), nil
		}
	}
	return v.store.get(v.txn, key)
}

func (v *snapshot) load(from value, offset int, p []byte) error {
	return v.store.values.load(from, offset, p)
}

// walk visits each key that has the prefix and is not below start.
func (v *snapshot) walk(prefix, start string, visit visitor) error {
	return v.active.walk(v.commit, prefix, start, visit, func(visit visitor) error {
		return v.full.walk(v.commit, prefix, start, visit, func(visit visitor) error {
			return v.walkStored(prefix, start, visit)
		})
	})
}

// publish makes a commit of the active generation visible.
func (s *snapshots) publish(commit uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current.commit = commit
}

func (s *snapshots) rotate(next *generation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current.active, s.current.full = next, s.current.active
}

// checkpointed notes that Badger has the full generation at ts, and returns the
// oldest timestamp in use. Badger may drop whatever was overwritten by then.
func (s *snapshots) checkpointed(ts uint64) (oldest uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current.full, s.current.stored, oldest = nil, ts, ts
	for reader := range s.readers {
		oldest = min(oldest, reader)
	}
	s.db.SetDiscardTs(oldest)
	return oldest
}
