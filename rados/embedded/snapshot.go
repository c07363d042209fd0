package embedded

import (
	"sync"

	"github.com/dgraph-io/badger/v4"
)

// snapshots knows the last durable commit, and which older ones are still read.
type snapshots struct {
	db *badger.DB

	mu      sync.Mutex
	durable uint64
	readers map[uint64]int // by timestamp
}

// snapshot is the view of one durable commit.
type snapshot struct {
	store *Store
	txn   *badger.Txn
	ts    uint64
}

// snapshot returns the latest view. It must be released.
func (s *Store) snapshot() *snapshot {
	s.snaps.mu.Lock()
	ts := s.snaps.durable
	s.snaps.readers[ts]++
	s.snaps.mu.Unlock()
	return &snapshot{store: s, txn: s.db.NewTransactionAt(ts, false), ts: ts}
}

func (v *snapshot) release() {
	v.txn.Discard()
	snaps := &v.store.snaps
	snaps.mu.Lock()
	defer snaps.mu.Unlock()
	if snaps.readers[v.ts]--; snaps.readers[v.ts] == 0 {
		delete(snaps.readers, v.ts)
	}
}

func (v *snapshot) get(key string) ([]byte, error) { return get(v.txn, key) }

func (v *snapshot) load(from value, offset int, p []byte) error {
	return v.store.values.load(from, offset, p)
}

func (s *snapshots) latest() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.durable
}

// publish makes the commit at ts visible, and returns the oldest timestamp in
// use. Badger may drop whatever was overwritten by then.
func (s *snapshots) publish(ts uint64) (oldest uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.durable, oldest = ts, ts
	for reader := range s.readers {
		oldest = min(oldest, reader)
	}
	s.db.SetDiscardTs(oldest)
	return oldest
}
