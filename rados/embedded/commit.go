package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"syscall"

	"example.com/varve/internal/codec"
	"example.com/varve/rados"
)

// Badger takes 15% of a memtable in one transaction, and reckons about 100
// bytes for each entry besides its key and value.
const (
	maxTxnBytes   = memtableSize / 8
	entryOverhead = 128
)

// ledger is what one commit hands to the next. Only the leader touches it.
type ledger struct {
	// Versions count the writes to a namespace, from a base that no earlier
	// process can have reached. They need not be stored, then.
	base   uint64
	writes map[keyspace]uint64

	shared  sharedFile
	deleted uint64 // see state
	broken  error  // set once it is unknown what the disk holds
}

func (l *ledger) nextVersion(keys keyspace) uint64 {
	l.writes[keys]++
	return l.base + l.writes[keys]
}

// commit applies a group of requests in order, and sets their errors.
func (s *Store) commit(group []*request) {
	room := s.space.measure()
	if s.space.wantsFlush(room) && s.ledger.broken == nil {
		_ = s.flush() // a failure that matters has broken the ledger
		room = s.space.measure()
	}
	b := &batch{ledger: &s.ledger, values: s.values, base: s.snapshot(), changes: make(map[string][]byte, 2*len(group)+2)}
	for _, req := range group {
		if req.err = cmp.Or(b.broken, room.take(req.class, req.size)); req.err == nil {
			req.err = req.stage(b)
		}
	}
	empty, err := b.settleUsages()
	b.base.release()
	if err == nil && len(b.changes) > 0 {
		err = s.persist(b)
	}
	if err != nil {
		if b.broken == nil { // otherwise the file may be needed after a restart
			s.values.seal(&b.shared)
		}
		for _, req := range group {
			if req.err == nil {
				req.err = err
			} else {
				// The refusal may rest on a change that came to nothing.
				req.err = fmt.Errorf("%w: %s", rados.ErrUnavailable, err.Error())
			}
		}
		return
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

// persist makes b durable and then visible. Values go first, so that no record
// on disk ever points to bytes that are not.
func (s *Store) persist(b *batch) error {
	if err := s.values.flush(&b.shared); err != nil {
		return err
	}
	size := 0
	for key, data := range b.changes {
		size += entrySize(key, data)
	}
	if size > maxTxnBytes {
		return s.persistInSteps(b, size)
	}
	return s.apply(b.base.ts+1, b.changes, nil)
}

func entrySize(key string, data []byte) int { return len(key) + len(data) + entryOverhead }

// change is an entry of a batch, as an intent's file holds it.
type change struct {
	Key    string `cbor:"1,keyasint"`
	Value  []byte `cbor:"2,keyasint,omitempty"`
	Delete bool   `cbor:"3,keyasint,omitempty"`
}

// intent says that the changes in a file are committed, though Badger may not
// have all of them yet. The file is a sequence of framed changes.
type intent struct {
	Changes value `cbor:"1,keyasint"`
}

// persistInSteps is for a batch that no transaction can hold. Its changes go
// to a file first, from which resume finishes them after a crash.
func (s *Store) persistInSteps(b *batch, size int) error {
	if err := s.space.measure().take(removal, size); err != nil {
		return err
	}
	pending, err := s.logChanges(b.changes)
	if err != nil {
		return err
	}
	if err = s.apply(b.base.ts+1, b.changes, pending); err == nil {
		s.values.settle(pending.Changes.File, false)
	}
	return err
}

func (s *Store) logChanges(changes map[string][]byte) (*intent, error) {
	var log []byte
	for key, data := range changes {
		log = appendFrame(log, codec.Encode(&change{Key: key, Value: data, Delete: data == nil}))
	}
	file, err := s.values.create(log)
	return &intent{Changes: value{File: file, Length: len(log)}}, err
}

// apply writes changes to Badger, from timestamp ts on, and publishes them. An
// intent is written before them, and deleted after.
func (s *Store) apply(ts uint64, changes map[string][]byte, pending *intent) error {
	steps := []map[string][]byte{changes}
	if pending != nil {
		steps = append([]map[string][]byte{{intentKey: codec.Encode(pending)}}, split(changes)...)
		steps = append(steps, map[string][]byte{intentKey: nil})
	}
	for i, step := range steps {
		if err := s.transact(ts+uint64(i), step); err != nil {
			s.ledger.broken = fmt.Errorf("%w: a write to disk failed, and the store must be opened again: %w", rados.ErrUnavailable, err)
			return fmt.Errorf("%w: %w", rados.ErrUnknown, err)
		}
	}
	s.gaps.forget(s.snaps.publish(ts + uint64(len(steps)) - 1))
	return nil
}

// split divides changes among transactions.
func split(changes map[string][]byte) (steps []map[string][]byte) {
	size := maxTxnBytes
	for key, data := range changes {
		if size += entrySize(key, data); size > maxTxnBytes {
			steps, size = append(steps, map[string][]byte{}), entrySize(key, data)
		}
		steps[len(steps)-1][key] = data
	}
	return steps
}

// transact is one synced Badger transaction.
func (s *Store) transact(ts uint64, changes map[string][]byte) (err error) {
	if s.dir != nil {
		changes[stateKey] = codec.Encode(&state{LastFile: s.values.lastAllocated(), Deleted: s.ledger.deleted})
	}
	txn := s.db.NewTransactionAt(ts-1, true)
	defer txn.Discard()
	live, size := make([]string, 0, len(changes)), 0
	for key, data := range changes {
		if size += entrySize(key, data); data == nil {
			err = txn.Delete([]byte(key))
		} else {
			live, err = append(live, key), txn.Set([]byte(key), data)
		}
		if err != nil {
			return err
		}
	}
	s.gaps.announce(ts, live)
	s.space.logged(size)
	return txn.CommitAt(ts, nil)
}

// resume takes over from the last process, and finishes its commit if need be.
func (s *Store) resume() error {
	snap := s.snapshot()
	defer snap.release()
	s.ledger = ledger{base: snap.ts * maxBatch, writes: map[keyspace]uint64{}}
	if last, err := fetch[state](snap, stateKey); err != nil {
		return err
	} else if last != nil {
		s.values.last, s.ledger.deleted = last.LastFile, last.Deleted
	}
	pending, err := fetch[intent](snap, intentKey)
	if pending == nil || err != nil {
		return err
	}
	log, err := contents(snap, pending.Changes)
	if err != nil {
		return err
	}
	changes := map[string][]byte{}
	for len(log) > 0 {
		var frame []byte
		frame, log = cutFrame(log)
		c, err := codec.Decode[change](frame)
		if err != nil {
			return err
		}
		if changes[c.Key] = nonNil(c.Value); c.Delete {
			changes[c.Key] = nil
		}
	}
	return s.apply(snap.ts+1, changes, pending)
}

// unavailable classifies a failure of the disk after which nothing is applied.
func unavailable(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return fmt.Errorf("%w: %w", rados.ErrNoSpace, err)
	}
	return fmt.Errorf("%w: %w", rados.ErrUnavailable, err)
}
