package olh

import (
	"context"
	"fmt"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/invariant"
	"example.com/varve/internal/format/rawhead"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// Update is the state of a key to roll its head forward to.
type Update struct {
	// Seq, Target, History and Journal are as the key's shard had them at one write. The marks of
	// the journal's commits are dropped, so its other effects must have been applied.
	Seq     uint64
	Target  Target
	History History
	Journal journal.Journal
	// Copy is stored for readers, such as the bytes of a small Target.Latest. It may be nil.
	Copy []byte

	// Guard is the tag of a mark that was set before the state was read. It must still be
	// there, which shows that the head has not been removed and made anew since: a new head
	// would accept any state, however old.
	Guard string

	// Stale lists marks to drop whose writers were fenced before the state was read, and
	// Seen is the head on which they were found. Guard may be one of them.
	Stale []string
	Seen  *State
}

// RollForward applies u and reports whether it did. If it did not, then somebody else has
// been quicker, or the head has changed since u.Seen.
func (h Head) RollForward(ctx context.Context, u *Update) (bool, error) {
	if err := u.check(); err != nil {
		return false, fmt.Errorf("%s: %w", h.object, err)
	}
	seq := []byte(codec.Ordinal(u.Seq))
	op := &rados.WriteOp{
		Guards: []rados.Guard{
			{Kind: rados.CmpXattr, Name: rawhead.MarkPrefix + u.Guard, Cmp: rados.NE},
			{Kind: rados.CmpXattr, Name: rawhead.VersionXattr, Cmp: rados.GTE, Value: seq},
		},
		SetXattrs: []rados.Pair{{Name: rawhead.VersionXattr, Value: seq}, {Name: rawhead.TargetXattr, Value: codec.Encode(&storedTarget{u.Target, u.History})}},
		Frees:     true, // the journal can be trimmed only after this write
	}
	if u.Seen != nil {
		op.Guards = append(op.Guards, u.Seen.notRemade())
	}
	if u.Copy != nil {
		op.SetXattrs = append(op.SetXattrs, rados.Pair{Name: rawhead.CopyXattr, Value: u.Copy})
	} else {
		op.RemoveXattrs = append(op.RemoveXattrs, rawhead.CopyXattr)
	}
	for _, tag := range u.Stale {
		op.RemoveXattrs = append(op.RemoveXattrs, rawhead.MarkPrefix+tag)
	}
	for _, effect := range u.Journal.Effects {
		op.RemoveXattrs = append(op.RemoveXattrs, rawhead.MarkPrefix+effect.Tag)
	}
	for _, link := range u.Journal.Links() {
		if row := codec.Ordinal(link.Counter); link.Version == nil {
			op.RemoveRows = append(op.RemoveRows, row)
		} else {
			op.SetRows = append(op.SetRows, rados.Pair{Name: row, Value: codec.Encode(link.Version)})
		}
	}
	return h.try(ctx, op)
}

func (u *Update) check() error {
	switch {
	case len(u.Stale) > 0 && u.Seen == nil:
		return invariant.Broken("stale marks come without the head on which they were seen")
	case u.Seen != nil && u.Seq < u.Seen.Seq:
		return invariant.Broken("it would go back from write %d to write %d", u.Seen.Seq, u.Seq)
	}
	return u.Target.check()
}

// notRemade returns a guard that fails if the head was removed and made anew after s was read.
// Finding the stale mark does not prove that it was not, because a repeat of the mark's write
// may itself have made the new head. A new head that has been rolled forward passes, since its
// olh_version refuses an older state.
func (s *State) notRemade() rados.Guard {
	if s.Seq == 0 {
		return rados.Guard{Kind: rados.AssertVersion, Version: s.version}
	}
	return rados.Guard{Kind: rados.CmpXattr, Name: rawhead.VersionXattr, Cmp: rados.NE}
}
