// Package olh keeps each key's object logical head: a soft link to its current
// version, which lets a read skip the index.
//
// The invariant: a head without marks agrees with the index. A writer marks
// the head before it commits, and a mark is dropped only with the effect of
// its commit applied, or once that commit can no longer happen.
//
// Every function is one atomic operation, safe to race with any other.
//
//	xattr key                  the key, since the object's name is its hash
//	xattr olh_version          the shard's Seq when the state was read
//	xattr head_version         Target
//	xattr copy                 the current instance, if it is small
//	xattr pending-modify-$tag  when the mark was made
//	row   $counter             a version whose id names no instance here
package olh

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/names"
	"example.com/varve/rados"
)

const (
	keyXattr     = "key"
	versionXattr = "olh_version"
	targetXattr  = "head_version"
	copyXattr    = "copy"
	markPrefix   = "pending-modify-"
)

// Target is what a head points at.
type Target struct {
	Head *meta.Version `cbor:"1,keyasint,omitempty"` // nil if the key has no version
	Null *meta.Version `cbor:"2,keyasint,omitempty"` // the null version, unless it is Head
}

// Link adds, replaces or (with a nil Version) drops the row of a version that
// cannot be found from its id alone: a delete marker, or one with an Origin.
type Link struct {
	Counter uint64        `cbor:"1,keyasint"`
	Version *meta.Version `cbor:"2,keyasint,omitempty"`
}

// Mark announces a change that may commit, or may have.
type Mark struct {
	Tag  string
	Made meta.Time
	// Frees says that the change gives space back, so that a full cluster takes the
	// mark. It is not stored.
	Frees bool
}

// State is a head as read. A missing head reads as the zero State.
type State struct {
	Key     string
	Seq     uint64 // olh_version
	Target  Target
	Copy    []byte
	Marks   []Mark        // in the order of their tags
	Linked  *meta.Version // the row that was asked for
	version uint64        // of the object; zero if it is missing
}

// Exists reports whether the head was there.
func (s *State) Exists() bool { return s.version != 0 }

// Empty reports whether the head is there for nothing.
func (s *State) Empty() bool { return s.Exists() && s.Target.Head == nil && len(s.Marks) == 0 }

// Head is one key's head.
type Head struct {
	store  rados.Store
	key    string
	object string
}

// Of returns the head of a key.
func Of(store rados.Store, bucket meta.BucketID, key string) Head {
	return Head{store: store, key: key, object: names.Head(bucket, key)}
}

// Named returns the head that a listing of the pool found. It can be read,
// which tells its key.
func Named(store rados.Store, object string) Head { return Head{store: store, object: object} }

// Read returns the head, with the row for counter unless that is zero.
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
	state := &State{Key: string(res.Xattrs[keyXattr]), Copy: res.Xattrs[copyXattr], version: res.Version}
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
		if tag, ok := strings.CutPrefix(name, markPrefix); ok {
			made, _ := strconv.ParseUint(string(value), 16, 64) // unreadable counts as old
			s.Marks = append(s.Marks, Mark{Tag: tag, Made: meta.Time(made)})
		}
	}
	slices.SortFunc(s.Marks, func(a, b Mark) int { return strings.Compare(a.Tag, b.Tag) })
	if seq, ok := res.Xattrs[versionXattr]; ok {
		if s.Seq, err = strconv.ParseUint(string(seq), 16, 64); err != nil {
			return fmt.Errorf("%w: %w", codec.ErrCorrupt, err)
		}
		if err := codec.DecodeInto(res.Xattrs[targetXattr], &s.Target); err != nil {
			return err
		}
	}
	if len(res.Rows) > 0 {
		s.Linked, err = codec.Decode[meta.Version](res.Rows[op.Rows[0]])
	}
	return err
}

// Mark sets a mark, creating the head if need be. No two calls use one tag, but the
// write may be repeated, so a mark that was dropped as stale can come back.
func (h Head) Mark(ctx context.Context, mark Mark) error {
	return h.store.Write(ctx, h.object, &rados.WriteOp{Frees: mark.Frees, SetXattrs: []rados.Pair{
		{Name: keyXattr, Value: []byte(h.key)},
		{Name: markPrefix + mark.Tag, Value: []byte(codec.Ordinal(uint64(mark.Made)))},
	}})
}

// Unmark drops a mark whose change has not committed and never will.
func (h Head) Unmark(ctx context.Context, tag string) error {
	err := h.store.Write(ctx, h.object, &rados.WriteOp{RemoveXattrs: []string{markPrefix + tag}})
	if errors.Is(err, rados.ErrNotFound) {
		return nil
	}
	return err
}

// Update is the state of a key as its shard had it at Seq.
type Update struct {
	Seq    uint64
	Target Target
	Copy   []byte // of Target.Head's instance, or nil
	Links  []Link // later ones win
	// Tags are the marks that this state accounts for.
	Tags []string
	// Guard is a mark that was set before the state was read, and must still be there.
	// The mark of a commit never comes back, so it shows that the head has not been
	// removed and made anew since. A new head would accept any state, however old.
	Guard string
	// Seen is the head as it was before the state was read. It is needed with any
	// other mark, since a repeat of its write can be what has made the head anew.
	Seen *State
}

// RollForward applies u and reports whether it did. It does not if the guard
// mark has gone or the head is ahead: then somebody else has been quicker.
func (h Head) RollForward(ctx context.Context, u *Update) (bool, error) {
	seq := []byte(codec.Ordinal(u.Seq))
	op := &rados.WriteOp{
		Guards: []rados.Guard{
			{Kind: rados.CmpXattr, Name: markPrefix + u.Guard, Cmp: rados.NE},
			{Kind: rados.CmpXattr, Name: versionXattr, Cmp: rados.GTE, Value: seq},
		},
		SetXattrs: []rados.Pair{{Name: versionXattr, Value: seq}, {Name: targetXattr, Value: codec.Encode(&u.Target)}},
		Frees:     true, // the journal is trimmed only after this, and each commit asks for it once
	}
	if u.Seen != nil {
		op.Guards = append(op.Guards, u.Seen.notRemade())
	}
	if u.Copy != nil {
		op.SetXattrs = append(op.SetXattrs, rados.Pair{Name: copyXattr, Value: u.Copy})
	} else {
		op.RemoveXattrs = append(op.RemoveXattrs, copyXattr)
	}
	for _, tag := range u.Tags {
		op.RemoveXattrs = append(op.RemoveXattrs, markPrefix+tag)
	}
	addLinks(op, u.Links)
	return h.try(ctx, op)
}

// notRemade guards against a head that was removed and made anew since s was read,
// unless the new head has an olh_version to refuse an older state with.
func (s *State) notRemade() rados.Guard {
	if s.Seq == 0 {
		return rados.Guard{Kind: rados.AssertVersion, Version: s.version}
	}
	return rados.Guard{Kind: rados.CmpXattr, Name: versionXattr, Cmp: rados.NE}
}

func addLinks(op *rados.WriteOp, links []Link) {
	seen := map[uint64]bool{}
	for _, link := range slices.Backward(links) {
		switch row := codec.Ordinal(link.Counter); {
		case seen[link.Counter]:
		case link.Version == nil:
			op.RemoveRows = append(op.RemoveRows, row)
		default:
			op.SetRows = append(op.SetRows, rados.Pair{Name: row, Value: codec.Encode(link.Version)})
		}
		seen[link.Counter] = true
	}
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

// Remove removes the head whatever it holds. It is for a deleted bucket.
func (h Head) Remove(ctx context.Context) error { return names.Remove(ctx, h.store, h.object) }
