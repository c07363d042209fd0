package embedded

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/dgraph-io/badger/v4"

	"example.com/varve/internal/format/codec"
)

// resume loads the state that the last process left, and after a crash replays the commit
// log.
func (s *Store) resume() error {
	stored := s.db.MaxVersion()
	s.leader = leaderState{last: stored, active: newGeneration(), writes: map[keyspace]uint64{}}
	s.snaps = snapshots{db: s.db, readers: map[uint64]int{}, current: layers{commit: stored, active: s.leader.active, stored: stored}}
	complete, err := s.loadState(stored)
	if err != nil {
		return err
	}
	s.checkpointed = complete
	if err := s.replay(complete); err != nil {
		return err
	}
	s.leader.base = s.leader.last * maxBatch
	return s.drain()
}

// loadState returns the last commit of the last checkpoint that was finished.
func (s *Store) loadState(stored uint64) (uint64, error) {
	txn := s.db.NewTransactionAt(stored, false)
	defer txn.Discard()
	item, err := txn.Get([]byte(stateKey))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	var last state
	err = item.Value(func(data []byte) error { return codec.DecodeInto(data, &last) })
	s.values.last, s.deleted = last.LastFile, last.Deleted
	return item.Version(), err
}

// replay applies the log's commits that follow complete.
func (s *Store) replay(complete uint64) error {
	entries, err := s.log.read()
	if err != nil {
		return err
	}
	entries, missing := following(entries, complete, s.leader.last)
	if missing != 0 { // the inspection has ruled that out, unless Badger reads its files otherwise
		return damaged(fmt.Sprintf("commit %d is missing", missing), logName(0), logName(1))
	}
	for _, e := range entries {
		s.values.last = max(s.values.last, e.LastFile)
		s.publish(e)
	}
	return s.restoreValues(entries)
}

// restoreValues writes the log's values to the files that are still in use.
func (s *Store) restoreValues(entries []*entry) error {
	snap := s.snapshot()
	defer snap.release()
	for _, e := range entries {
		if len(e.values) == 0 {
			continue
		}
		used, err := snap.get(usageKey(e.File))
		if used != nil {
			err = s.values.volume.write(e.File, e.Offset, e.values)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) { // reads report a lost file
			return unavailable(err)
		}
	}
	return nil
}
