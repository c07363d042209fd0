package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"syscall"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
)

// maxLogged is the most bytes of values that a commit also copies into the log. Above that,
// syncing the value file is cheaper than writing the values twice.
const maxLogged = 512 << 10

// leaderState is what one commit passes on to the next. Only the leader touches it.
type leaderState struct {
	// An object's new version is base plus the number of writes committed in its namespace.
	// base is higher than any version that an earlier process can have given out, so the
	// counts need not be stored.
	base   uint64
	writes map[keyspace]uint64

	last       uint64 // the number of the last commit
	active     *generation
	checkpoint chan error // gives the result of the running checkpoint; nil if none runs
	room       *room      // the free space last measured, less what has been admitted since
	shared     sharedFile
	broken     error // set once it is unknown what the disk holds
}

func (l *leaderState) fail(err error) {
	l.broken = fmt.Errorf("%w: a write to disk failed, and the store must be opened again: %s", rados.ErrUnavailable, err.Error())
}

// commit applies a group of requests in order, and sets their errors.
func (s *Store) commit(group []*request) {
	room, refusal := s.makeRoom()
	b := &batch{
		leaderState: &s.leader, values: s.values, base: s.snapshot(),
		changes: make(map[string][]byte, 3*len(group)), staged: map[keyspace]uint64{},
	}
	for _, req := range group {
		req.err = cmp.Or(refusal, room.take(req.class, req.size))
		if req.err == nil {
			req.err = req.stage(b)
		}
	}
	empty, err := b.stageUsages()
	b.base.release()
	err = cmp.Or(err, s.watch.damage())
	if err == nil && len(b.changes) > 0 {
		err = s.persist(b.changes)
	}
	if err != nil {
		if b.broken == nil { // otherwise the file may be needed after a restart
			s.values.seal(&b.shared)
		}
		for _, req := range group {
			if req.err == nil {
				req.err = err
			} else if !errors.Is(req.err, codec.ErrCorrupt) {
				// This request may have been refused because of an earlier change in the batch,
				// which has now not been committed.
				req.err = fmt.Errorf("%w: %s", rados.ErrUnavailable, err.Error())
			}
		}
		return
	}
	for keys, n := range b.staged {
		s.leader.writes[keys] += n
	}
	for _, file := range empty {
		if file == b.shared.file {
			s.values.seal(&b.shared)
		}
		s.values.finish(file, false)
	}
	if b.shared.size >= sharedFileSize {
		s.values.seal(&b.shared)
	}
}

// makeRoom prepares for a commit, and returns the room for it or why there can be none.
func (s *Store) makeRoom() (*room, error) {
	// If there was plenty of space, one measurement serves for a whole generation. Should
	// the disk fill meanwhile, writes to the log and the value files fail with an ordinary
	// error. Badger, which would crash, is written to only after a new measurement.
	room, err := s.leader.room, s.leader.broken
	if s.leader.active.size == 0 || room == nil || room.free < plenty {
		room = s.space.measure()
		s.leader.room = room
	}
	switch {
	case err != nil:
	case room.tight():
		err = s.drain()
		if err == nil && s.space.wantsFlush(s.space.measure()) {
			_ = s.flush() // a failure that matters sets s.leader.broken
		}
		room, err = s.space.measure(), cmp.Or(err, s.leader.broken)
	case s.leader.active.size >= generationSize:
		err, s.leader.room = s.rotate(), nil
	}
	return room, err
}

// persist commits changes and the pending values. They are durable before readers can see
// them.
func (s *Store) persist(changes map[string][]byte) error {
	shared := &s.leader.shared
	e := &entry{
		entryHeader: entryHeader{Commit: s.leader.last + 1, LastFile: s.values.lastAllocated(), File: shared.file, Offset: shared.size},
		values:      shared.pending, changes: changes,
	}
	bulky := len(e.values) > maxLogged
	if bulky {
		e.values = nil
	}
	// Each request was admitted by its own size, but a small request that removes an object
	// with many rows makes a large entry.
	if size := e.size(); size > 2*maxBatchBytes {
		if err := s.space.demand(size); err != nil {
			return err
		}
	}
	if err := s.values.flush(shared); err != nil {
		return err
	}
	if bulky {
		if err := s.values.syncShared(shared.file); err != nil {
			s.leader.fail(err) // earlier commits' values may be lost too, and only a restart restores them
			return s.leader.broken
		}
	}
	if err := s.log.append(e); err != nil {
		if errors.Is(err, rados.ErrUnknown) {
			s.leader.fail(err)
		}
		return err
	}
	if s.log != nil {
		s.highWater.acknowledge(e.Commit, s.log.current)
	}
	if s.leader.active.size == 0 && s.aging != nil {
		s.aging.Reset(generationAge)
	}
	s.publish(e)
	return nil
}

func (s *Store) publish(e *entry) {
	s.leader.last = e.Commit
	s.leader.active.add(e)
	s.snaps.publish(e.Commit)
}

// unavailable classifies a failure of the disk after which nothing is applied.
func unavailable(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return fmt.Errorf("%w: %w", rados.ErrNoSpace, err)
	}
	return fmt.Errorf("%w: %w", rados.ErrUnavailable, err)
}
