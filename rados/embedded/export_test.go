package embedded

import (
	"math"
	"time"
)

// These are for the tests that need the layers above, and so cannot be in this package.

// StopAging leaves all checkpoints to Checkpoint and Close.
func (s *Store) StopAging() { s.aging = time.AfterFunc(math.MaxInt64, func() {}) }

// Checkpoint hands all commits to Badger, and keeps the log.
func (s *Store) Checkpoint() error {
	return s.exclusively(func() error {
		if err := s.rotate(); err != nil {
			return err
		}
		return s.awaitCheckpoint()
	})
}

// Exclusively runs f while nothing is committed.
func (s *Store) Exclusively(f func() error) error { return s.exclusively(f) }
