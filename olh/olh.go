package olh

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/invariant"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/rawhead"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// Target is the versions that a head points at.
type Target struct {
	Latest *journal.Version `cbor:"1,keyasint,omitempty"` // nil if the key has no version
	Null   *journal.Version `cbor:"2,keyasint,omitempty"` // the null version, unless it is Latest
}

func (t *Target) check() error {
	if t.Null != nil && (t.Latest == nil || !t.Null.Null || t.Null.Counter >= t.Latest.Counter) {
		return invariant.Broken("the null version %+v is not behind the latest, %+v", t.Null, t.Latest)
	}
	return nil
}

// History says how far a key's history has come, so that an index can be rebuilt from heads.
// The zero History stands for one that is not known.
type History struct {
	_        struct{} `cbor:",toarray"`
	Counter  uint64   // of the last change
	Versions int64    // delete markers too
	NullAt   uint64   // the counter of the last null version
}

// storedTarget is the value of rawhead.TargetXattr.
type storedTarget struct {
	Target
	History History `cbor:"3,keyasint,omitzero"`
}

// Mark announces a change that may commit, or may have.
type Mark struct {
	Tag  string       // never used for another mark
	Made journal.Time // tells others when to take the mark for stale
	// Frees says that the change gives space back, so that a full cluster takes the
	// mark. It is not stored.
	Frees bool
}

// State is a head as read. A missing head reads as the zero State.
type State struct {
	Key     string
	Seq     uint64           // the shard's write that Target reflects; zero before the first roll-forward
	Target  Target           // agrees with the index only if there are no Marks
	History History          // goes with Target
	Copy    []byte           // what the last roll-forward gave as Update.Copy
	Marks   []Mark           // in the order of their tags
	Linked  *journal.Version // the row that Read was asked for, or nil
	version uint64           // of the object; zero if it is missing
}

// Exists reports whether the head was there.
func (s *State) Exists() bool { return s.version != 0 }

// Empty reports whether the head exists, but has neither a version nor a mark.
func (s *State) Empty() bool { return s.Exists() && s.Target.Latest == nil && len(s.Marks) == 0 }

// Head is one key's head.
type Head struct {
	store  rados.Store
	key    string
	object string
}

// Of returns the head of a key.
func Of(store rados.Store, bucket journal.BucketID, key string) Head {
	return Head{store: store, key: key, object: names.Head(bucket, key)}
}

// Named returns the head with an object name, such as one from a listing of the pool. Use it
// only to call Read, whose result has the key.
func Named(store rados.Store, object string) Head { return Head{store: store, object: object} }

// Read returns the head. Unless counter is zero, it also reads the head's row for the version
// with that counter into State.Linked (see journal.Link).
func (h Head) Read(ctx context.Context, counter uint64) (*State, error) {
	op := &rados.ReadOp{Xattrs: true}
	if counter != 0 {
		op.Rows = []string{codec.Ordinal(counter)}
	}
	res, err := h.store.Read(ctx, h.object, op)
	if errors.Is(err, rados.ErrNotFound) {
		return &State{}, nil
	} else if err != nil {
		return nil, err
	}
	state := &State{Key: string(res.Xattrs[rawhead.KeyXattr]), Copy: res.Xattrs[rawhead.CopyXattr], version: res.Version}
	if err := state.decode(res, op); err != nil {
		return nil, fmt.Errorf("%s: %w", h.object, err)
	}
	if h.key != "" && state.Key != h.key {
		return nil, fmt.Errorf("%w: %s is not the head of its key", codec.ErrCorrupt, h.object)
	}
	return state, nil
}

func (s *State) decode(res *rados.Result, op *rados.ReadOp) (err error) {
	for name, value := range res.Xattrs {
		if tag, ok := strings.CutPrefix(name, rawhead.MarkPrefix); ok {
			made, _ := strconv.ParseUint(string(value), 16, 64) // unreadable counts as old
			s.Marks = append(s.Marks, Mark{Tag: tag, Made: journal.Time(made)})
		}
	}
	slices.SortFunc(s.Marks, func(a, b Mark) int { return strings.Compare(a.Tag, b.Tag) })
	if seq, ok := res.Xattrs[rawhead.VersionXattr]; ok {
		s.Seq, err = strconv.ParseUint(string(seq), 16, 64)
		if err != nil {
			return fmt.Errorf("%w: %w", codec.ErrCorrupt, err)
		}
		var stored storedTarget
		if err := codec.DecodeInto(res.Xattrs[rawhead.TargetXattr], &stored); err != nil {
			return err
		}
		s.Target, s.History = stored.Target, stored.History
		if err := s.Target.check(); err != nil {
			return err
		}
	}
	if len(res.Rows) > 0 {
		s.Linked, err = codec.Decode[journal.Version](res.Rows[op.Rows[0]])
	}
	return err
}

// Mark sets a mark, creating the head if need be. No two calls use one tag, but the
// write may be repeated, so a mark that was dropped as stale can come back.
func (h Head) Mark(ctx context.Context, mark Mark) error {
	return h.store.Write(ctx, h.object, &rados.WriteOp{SetXattrs: rawhead.Marking(h.key, mark.Tag, mark.Made), Frees: mark.Frees})
}

// Unmark drops a mark whose change has not committed and never will.
func (h Head) Unmark(ctx context.Context, tag string) error {
	err := h.store.Write(ctx, h.object, &rados.WriteOp{RemoveXattrs: []string{rawhead.MarkPrefix + tag}})
	if errors.Is(err, rados.ErrNotFound) {
		return nil
	}
	return err
}

// RemoveIfEmpty removes the head if it has neither a version nor a mark.
func (h Head) RemoveIfEmpty(ctx context.Context) error {
	state, err := h.Read(ctx, 0)
	if err != nil || !state.Empty() {
		return err
	}
	// A mark set since the read must survive.
	_, err = h.try(ctx, &rados.WriteOp{
		Guards: []rados.Guard{{Kind: rados.AssertVersion, Version: state.version}},
		Remove: true,
	})
	return err
}

// try reports whether a guarded write applied. Losing a race is no error.
func (h Head) try(ctx context.Context, op *rados.WriteOp) (bool, error) {
	err := h.store.Write(ctx, h.object, op)
	for _, lost := range []error{rados.ErrGuard, rados.ErrNotFound, rados.ErrNewer, rados.ErrOlder} {
		if errors.Is(err, lost) {
			return false, nil
		}
	}
	return err == nil, err
}
