package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/dgraph-io/badger/v4"

	"example.com/varve/internal/codec"
)

// resume takes over from the last process, and finishes what a crash has left.
func (s *Store) resume() error {
	stored := s.db.MaxVersion()
	s.ledger = ledger{last: stored, active: newGeneration(), writes: map[keyspace]uint64{}}
	s.snaps = snapshots{db: s.db, readers: map[uint64]int{}, current: layers{commit: stored, active: s.ledger.active, stored: stored}}
	complete, err := s.loadState(stored)
	if err != nil {
		return err
	}
	if err := s.replay(complete); err != nil {
		return err
	}
	s.ledger.base = s.ledger.last * maxBatch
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
	entries = slices.DeleteFunc(entries, func(e *entry) bool { return e.Commit <= complete })
	if len(entries) == 0 {
		return s.forgoLog(complete)
	}
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(a.Commit, b.Commit) })
	if last := entries[len(entries)-1].Commit; last != complete+uint64(len(entries)) || last < s.ledger.last {
		return fmt.Errorf("%w: its log lacks some commits; to do without the last seconds' writes, remove %s and %s, and run varve fsck",
			codec.ErrCorrupt, s.log.path(0), s.log.path(1))
	}
	for _, e := range entries {
		s.values.last = max(s.values.last, e.LastFile)
		s.publish(e)
	}
	return s.restoreValues(entries)
}

// forgoLog takes a checkpoint for finished if its log has been removed.
func (s *Store) forgoLog(complete uint64) error {
	if complete == s.ledger.last {
		return nil
	}
	files, err := s.values.volume.list()
	if err != nil {
		return unavailable(err)
	}
	s.values.last = slices.Max(append(files, s.values.last))
	return s.checkpoint(&generation{last: s.ledger.last})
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
