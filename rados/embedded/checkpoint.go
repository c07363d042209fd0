package embedded

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"

	"example.com/varve/internal/format/codec"
)

const (
	// A generation ends when it has this size or this age.
	generationSize = 8 << 20
	generationAge  = time.Second

	// Badger takes 15% of a memtable in one transaction, and reckons about 100
	// bytes for each change besides its key and value. It inserts a transaction's
	// keys in no order, which is quicker the closer together they are.
	txnSize        = 1 << 20
	changeOverhead = 128
)

func changeSize(key string, data []byte) int { return len(key) + len(data) + changeOverhead }

// rotate starts a new generation, and the checkpoint of the last in the
// background. Like all that follows, it is for the leader.
func (s *Store) rotate() error {
	if err := s.awaitCheckpoint(); err != nil || s.ledger.active.size == 0 {
		return err
	}
	full := s.ledger.active
	if err := s.space.demand(full.size); err != nil {
		return err
	}
	s.ledger.active = newGeneration()
	s.snaps.rotate(s.ledger.active)
	s.log.swap()
	done := make(chan error, 1)
	s.ledger.checkpoint = done
	go func() { done <- s.checkpoint(full) }()
	return nil
}

func (s *Store) awaitCheckpoint() error {
	if s.ledger.checkpoint != nil {
		if err := <-s.ledger.checkpoint; err != nil {
			s.ledger.fail(err)
		}
		s.ledger.checkpoint = nil
	}
	return s.ledger.broken
}

// drain returns once Badger has every commit, and the log is gone.
func (s *Store) drain() error {
	if err := cmp.Or(s.rotate(), s.awaitCheckpoint()); err != nil {
		return err
	}
	s.log.remove()
	return nil
}

// retire ends a generation that has come of age, so that walks need not merge
// it for ever when writes have ceased.
func (s *Store) retire() {
	if s.enter() == nil {
		defer s.leave()
		_ = s.exclusively(s.rotate) // the next commit meets a failure that lasts
	}
}

// checkpoint hands a generation to Badger, at the timestamp of its last commit.
// Values go first, so that no record on disk points to bytes that are not. The
// state goes last: until it is there, a restart does all of this again.
func (s *Store) checkpoint(g *generation) error {
	if err := cmp.Or(s.values.syncShared(slices.Sorted(maps.Keys(g.unsynced))...), s.watch.beforeCheckpoint()); err != nil {
		return err
	}
	// What a crash has left of an earlier attempt counts too, hence no snapshot.
	stored := s.db.NewTransactionAt(math.MaxUint64, false)
	defer stored.Discard()
	var (
		step  []keyed
		size  int
		steps int
		err   error
	)
	g.keys.Scan(func(key string, r *revision) bool {
		if r.data == nil {
			// A journal's rows come and go within a generation, and need no tombstone.
			if r.older != nil && s.absent(stored, key) {
				return true
			}
			s.deleted++
		} else {
			s.added++
		}
		if size += changeSize(key, r.data); size > txnSize && len(step) > 0 {
			err = s.transact(g.last, append(step, keyed{stepKey(steps), []byte{}}))
			step, size, steps = step[:0], changeSize(key, r.data), steps+1
		}
		step = append(step, keyed{key, r.data})
		return err == nil
	})
	if err != nil {
		return err
	}
	last := codec.Encode(&state{LastFile: s.values.lastAllocated(), Deleted: s.deleted, First: s.checkpointed + 1, Steps: steps})
	if err := s.transact(g.last, append(step, keyed{stateKey, last})); err != nil {
		return err
	}
	s.checkpointed = g.last
	s.highWater.checkpointed(g.last)
	s.gaps.forget(s.snaps.checkpointed(g.last))
	return nil
}

func (s *Store) absent(txn *badger.Txn, key string) bool {
	data, err := s.get(txn, key)
	return data == nil && err == nil
}

// transact is one synced Badger transaction.
func (s *Store) transact(ts uint64, changes []keyed) (err error) {
	txn := s.db.NewTransactionAt(ts-1, true)
	defer txn.Discard()
	live, size := make([]string, 0, len(changes)), 0
	for _, c := range changes {
		if size += changeSize(c.key, c.data); c.data == nil {
			err = txn.Delete([]byte(c.key))
		} else {
			live, err = append(live, c.key), txn.Set([]byte(c.key), c.data)
		}
		if err != nil {
			return err
		}
	}
	s.gaps.announce(ts, live)
	s.space.logged(size)
	return txn.CommitAt(ts, nil)
}
