package embedded

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io/fs"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados/internal/check"
)

// relocateBatch is how many records one commit moves out of a file.
const relocateBatch = 64

// Compact implements rados.Compactor, for all namespaces. A large value frees its space as
// soon as it is removed, so Compact is needed only for small values and records. Its cost
// is roughly proportional to the amount of garbage, and other calls continue while it runs.
func (s *Store) Compact(ctx context.Context) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	s.compacting.Lock()
	defer s.compacting.Unlock()
	if err := s.watch.damage(); err != nil {
		return err
	}
	if !s.orphansRemoved {
		if err := s.removeOrphans(); err != nil {
			return err
		}
		s.orphansRemoved = true
	}
	sparse, err := s.sparseFiles()
	if err != nil {
		return err
	}
	for _, file := range sparse {
		if err := s.interrupted(ctx); err != nil {
			return err
		}
		if err := s.evacuate(file); err != nil {
			return err
		}
	}
	if err := cmp.Or(s.interrupted(ctx), s.watch.damage()); err != nil {
		return err
	}
	return s.dropTombstones()
}

func (s *Store) interrupted(ctx context.Context) error {
	if s.closed.Load() {
		return errClosed
	}
	return check.Context(ctx)
}

// exclusively runs f as the leader, between two commits.
func (s *Store) exclusively(f func() error) error { return s.submit(&request{alone: f}) }

// removeOrphans removes the value files that have no usage record, which a crash can leave
// behind.
func (s *Store) removeOrphans() error {
	files, err := s.values.volume.list()
	if err != nil {
		return unavailable(err)
	}
	for _, file := range files {
		if err := s.removeIfOrphan(file); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) removeIfOrphan(file fileID) error {
	// The lock keeps this file number from being allocated meanwhile. A file is taken out of
	// writing only after its usage is visible, so a file that has neither is an orphan.
	s.values.mu.Lock()
	defer s.values.mu.Unlock()
	if s.values.writing[file] {
		return nil
	}
	snap := s.snapshot()
	defer snap.release()
	if used, err := snap.get(usageKey(file)); used != nil || err != nil {
		return err
	}
	if err := s.values.volume.remove(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return unavailable(err)
	}
	return nil
}

// sparseFiles returns the files of which a third or more is garbage.
func (s *Store) sparseFiles() (files []fileID, err error) {
	snap := s.snapshot()
	defer snap.release()
	err = snap.walk(usagePrefix, usagePrefix, func(key, data []byte) bool {
		if u, err := codec.Decode[usage](data); err == nil && 3*u.Live <= 2*u.Written {
			files = append(files, fileID(binary.BigEndian.Uint64(key[len(usagePrefix):])))
		}
		return true
	})
	return files, err
}

// evacuate moves the live values out of a shared file. The commit that moves the last one
// removes the file.
func (s *Store) evacuate(file fileID) error {
	err := s.exclusively(func() error {
		if s.leader.shared.file == file {
			s.values.seal(&s.leader.shared)
		}
		return nil
	})
	if err != nil {
		return err
	}
	data, err := s.values.volume.readAll(file)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return unavailable(err)
	}
	for owners := range slices.Chunk(s.liveOwners(file, data), relocateBatch) {
		size := 0
		for _, o := range owners {
			size += o.size
		}
		err := s.submit(&request{class: metadata, size: size / 2, stage: func(b *batch) error {
			for _, o := range owners {
				b.relocate(o.key, file, data)
			}
			return nil
		}})
		if err != nil {
			return err
		}
	}
	return nil
}

// owner is a record that has size bytes in some file.
type owner struct {
	key  string
	size int
}

// liveOwners returns the records that still point into a shared file.
func (s *Store) liveOwners(file fileID, data []byte) (owners []owner) {
	snap := s.snapshot()
	defer snap.release()
	seen := map[string]bool{}
	for len(data) > 0 {
		var key []byte
		key, data = cutFrame(data)
		_, data = cutFrame(data)
		if seen[string(key)] {
			continue
		}
		o := owner{key: string(key)}
		seen[o.key] = true
		r, err := fetch[record](snap, o.key)
		if r == nil || err != nil {
			continue // what cannot be read stays where it is
		}
		for _, v := range r.values() {
			if v.File == file {
				o.size += v.Length
			}
		}
		if o.size > 0 {
			owners = append(owners, o)
		}
	}
	return owners
}

// dropTombstones removes the log and, if much has been deleted, has Badger merge its levels.
func (s *Store) dropTombstones() error {
	due := false
	err := s.exclusively(func() error {
		if err := s.drain(); err != nil {
			return err
		}
		due = s.deleted > max(s.countKeys(), s.added)/8 && s.space.roomToCompact()
		if !due {
			return nil
		}
		s.deleted, s.added = 0, 0
		return s.flush()
	})
	if err != nil || !due {
		return err
	}
	s.merging.Lock()
	defer s.merging.Unlock()
	if err := s.watch.verifyAll(); err != nil {
		return err
	}
	if err := s.db.Flatten(1); err != nil {
		return unavailable(err)
	}
	return nil
}

// flush empties the memtable and level 0. Badger does that only as a side effect of
// DropPrefix, and only if some key has the prefix, so flush first writes such a key.
func (s *Store) flush() error {
	s.merging.Lock()
	defer s.merging.Unlock()
	if err := s.persist(map[string][]byte{flushKey: {}}); err != nil {
		return err
	}
	if err := s.drain(); err != nil {
		return err
	}
	if err := s.watch.verifyAll(); err != nil {
		return err
	}
	if err := s.db.DropPrefix([]byte(flushKey)); err != nil {
		return unavailable(err)
	}
	s.space.flushed()
	return nil
}
