package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"syscall"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
)

// maxLogged is the most that a commit's values may have to go to the log too.
// Beyond that, syncing their file costs less than writing them twice.
const maxLogged = 512 << 10

// ledger is what one commit hands to the next. Only the leader touches it.
type ledger struct {
	// Versions count the committed writes to a namespace, from a base that no
	// earlier process can have reached. They need not be stored, then.
	base   uint64
	writes map[keyspace]uint64

	last       uint64 // the number of the last commit
	active     *generation
	checkpoint chan error // tells the end of the one under way; nil if there is none
	room       *room      // what is left of the last measure
	shared     sharedFile
	broken     error // set once it is unknown what the disk holds
}

func (l *ledger) fail(err error) {
	l.broken = fmt.Errorf("%w: a write to disk failed, and the store must be opened again: %s", rados.ErrUnavailable, err.Error())
}

// commit applies a group of requests in order, and sets their errors.
func (s *Store) commit(group []*request) {
	room, refusal := s.makeRoom()
	b := &batch{
		ledger: &s.ledger, values: s.values, base: s.snapshot(),
		changes: make(map[string][]byte, 3*len(group)), staged: map[keyspace]uint64{},
	}
	for _, req := range group {
		if req.err = cmp.Or(refusal, room.take(req.class, req.size)); req.err == nil {
			req.err = req.stage(b)
		}
	}
	empty, err := b.settleUsages()
	b.base.release()
	if err = cmp.Or(err, s.watch.damage()); err == nil && len(b.changes) > 0 {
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
				// The refusal may rest on a change that came to nothing.
				req.err = fmt.Errorf("%w: %s", rados.ErrUnavailable, err.Error())
			}
		}
		return
	}
	for keys, n := range b.staged {
		s.ledger.writes[keys] += n
	}
	for _, file := range empty {
		if file == b.shared.file {
			s.values.seal(&b.shared)
		}
		s.values.settle(file, false)
	}
	if b.shared.size >= sharedFileSize {
		s.values.seal(&b.shared)
	}
}

// makeRoom prepares for a commit, and returns the room for it or why there can be none.
func (s *Store) makeRoom() (*room, error) {
	// Within a generation, an old measure of plenty will do: were the disk to fill,
	// the log and the values would meet an error, and Badger only gets a new measure.
	room, err := s.ledger.room, s.ledger.broken
	if s.ledger.active.size == 0 || room == nil || room.free < plenty {
		room = s.space.measure()
		s.ledger.room = room
	}
	switch {
	case err != nil:
	case room.tight():
		if err = s.drain(); err == nil && s.space.wantsFlush(s.space.measure()) {
			_ = s.flush() // a failure that matters has broken the ledger
		}
		room, err = s.space.measure(), cmp.Or(err, s.ledger.broken)
	case s.ledger.active.size >= generationSize:
		err, s.ledger.room = s.rotate(), nil
	}
	return room, err
}

// persist commits changes and the pending values: durable first, then visible.
func (s *Store) persist(changes map[string][]byte) error {
	shared := &s.ledger.shared
	e := &entry{
		entryHeader: entryHeader{Commit: s.ledger.last + 1, LastFile: s.values.lastAllocated(), File: shared.file, Offset: shared.size},
		values:      shared.pending, changes: changes,
	}
	bulky := len(e.values) > maxLogged
	if bulky {
		e.values = nil
	}
	// Requests were admitted by their sizes, but a small one can remove many rows.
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
			s.ledger.fail(err) // earlier commits' values may be lost too, and only a restart restores them
			return s.ledger.broken
		}
	}
	if err := s.log.append(e); err != nil {
		if errors.Is(err, rados.ErrUnknown) {
			s.ledger.fail(err)
		}
		return err
	}
	if s.log != nil {
		s.highWater.acknowledge(e.Commit, s.log.turn)
	}
	if s.ledger.active.size == 0 && s.aging != nil {
		s.aging.Reset(generationAge)
	}
	s.publish(e)
	return nil
}

func (s *Store) publish(e *entry) {
	s.ledger.last = e.Commit
	s.ledger.active.add(e)
	s.snaps.publish(e.Commit)
}

// unavailable classifies a failure of the disk after which nothing is applied.
func unavailable(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return fmt.Errorf("%w: %w", rados.ErrNoSpace, err)
	}
	return fmt.Errorf("%w: %w", rados.ErrUnavailable, err)
}
