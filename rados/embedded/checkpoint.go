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

	// Badger allows a transaction 15% of a memtable, and counts about 100 bytes for each
	// change besides its key and value. It inserts a transaction's keys unsorted, which is
	// faster when they cover a narrow range, so smaller transactions help.
	txnSize        = 1 << 20
	changeOverhead = 128
)

func changeSize(key string, data []byte) int { return len(key) + len(data) + changeOverhead }

// rotate starts a new generation, and checkpoints the previous one in the background. Only
// the leader may call rotate, awaitCheckpoint and drain.
func (s *Store) rotate() error {
	if err := s.awaitCheckpoint(); err != nil || s.leader.active.size == 0 {
		return err
	}
	full := s.leader.active
	if err := s.space.demand(full.size); err != nil {
		return err
	}
	s.leader.active = newGeneration()
	s.snaps.rotate(s.leader.active)
	s.log.swap()
	done := make(chan error, 1)
	s.leader.checkpoint = done
	go func() { done <- s.checkpoint(full) }()
	return nil
}

func (s *Store) awaitCheckpoint() error {
	if s.leader.checkpoint != nil {
		if err := <-s.leader.checkpoint; err != nil {
			s.leader.fail(err)
		}
		s.leader.checkpoint = nil
	}
	return s.leader.broken
}

// drain returns once Badger has every commit, and the log is gone.
func (s *Store) drain() error {
	rotateErr := s.rotate()
	checkpointErr := s.awaitCheckpoint()
	if err := cmp.Or(rotateErr, checkpointErr); err != nil {
		return err
	}
	s.log.remove()
	return nil
}

// rotateAged ends a generation that has reached generationAge. Otherwise, after writes have
// stopped, every scan would still have to merge it with Badger's keys.
func (s *Store) rotateAged() {
	if err := s.enter(); err != nil {
		return
	}
	defer s.leave()
	_ = s.exclusively(s.rotate) // if the failure persists, the next commit reports it
}

// checkpoint writes a generation to Badger, at the timestamp of its last commit. The value
// files are synced first, so that no record on disk points to bytes that are not on disk.
// The state is written last: until it is there, a restart repeats the whole checkpoint.
func (s *Store) checkpoint(g *generation) error {
	syncErr := s.values.syncShared(slices.Sorted(maps.Keys(g.unsynced))...)
	damage := s.watch.beforeCheckpoint()
	if err := cmp.Or(syncErr, damage); err != nil {
		return err
	}
	// Read at the highest timestamp, not at a snapshot, in order to see the keys that an
	// earlier attempt wrote before a crash.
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
			// A key that was created and deleted within this generation, as journal rows often
			// are, never reached Badger and needs no tombstone.
			if r.older != nil && s.absent(stored, key) {
				return true
			}
			s.deleted++
		} else {
			s.added++
		}
		size += changeSize(key, r.data)
		if size > txnSize && len(step) > 0 {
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

// transact writes changes in one synced Badger transaction.
func (s *Store) transact(ts uint64, changes []keyed) (err error) {
	txn := s.db.NewTransactionAt(ts-1, true)
	defer txn.Discard()
	live, size := make([]string, 0, len(changes)), 0
	for _, c := range changes {
		size += changeSize(c.key, c.data)
		if c.data == nil {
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
