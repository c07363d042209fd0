package replica

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/lostfound"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
)

// author is who the copy's history names for a change that no record of the source describes.
const author = "varve:replicate"

var errNoCounters = fmt.Errorf("%w: the source's counter cannot account for what differs", gateway.ErrDiverged)

// beginComparison gives up the changes in the source's log so far. The two sides are compared
// instead, and then the feed is replayed from the position that is noted here.
func (p *pass) beginComparison(ctx context.Context, reason string) error {
	started := p.Source.Now()
	cursor, err := feed.Now(ctx, p.Source.Index, p.source.ID)
	if err != nil {
		return err
	}
	p.Started, p.Phase, p.Copied, p.Resume = started, CatchingUp, "", cursor.String()
	if err := p.save(ctx); err != nil {
		return err
	}
	p.Target.Log.Warn().Str("bucket", p.source.Name).Msg(reason + "; comparing the two")
	return nil
}

// compareAll compares every key that either side has, starting after the last one that the
// checkpoint records.
func (p *pass) compareAll(ctx context.Context) error {
	p.rescue = rescue{turn: rt.NewGate(p.Target.Runtime, 1), bin: lostfound.Bin{Gateway: p.Target, Who: author, Name: rescueBucket}}
	both := newUnion(p.Copied,
		shard.Keys.Open(ctx, p.Source.Index, p.source.ID, "", 0), shard.Keys.Open(ctx, p.Target.Index, p.target.ID, "", 0))
	for p.Resume != "" {
		p.report(p.Started)
		var keys []string
		for !p.full(len(keys)) && both.more() {
			keys = append(keys, both.take())
		}
		if err := cmp.Or(both.sides[0].Err(), both.sides[1].Err()); err != nil {
			return err
		}
		err := rt.Each(p.Target.Runtime, len(keys), width, func(i int) error { return about(keys[i], p.compareKey(ctx, keys[i])) })
		if err != nil {
			return err
		}
		if p.full(len(keys)) {
			p.Copied = keys[len(keys)-1]
		} else {
			p.Copied, p.Cursor, p.Resume, p.Compared = "", p.Resume, "", true
		}
		err = p.saveBatch(ctx)
		if p.Resume == "" && (err == nil || errors.Is(err, errTurnOver)) {
			p.noteCompared()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *pass) noteCompared() {
	p.gaps++
	if p.member != nil {
		p.member.notify(Event{Kind: OfBucket, Action: Compared, Name: p.source.Name})
	}
}

// union yields the keys of two cursors in order, each once.
type union struct {
	sides [2]shard.Rows
	has   [2]bool
}

func newUnion(after string, a, b shard.Rows) *union {
	u := &union{sides: [2]shard.Rows{a, b}}
	for i, side := range u.sides {
		if after != "" {
			side.SkipKey(after)
		}
		u.has[i] = side.Next()
	}
	return u
}

func (u *union) more() bool { return u.has[0] || u.has[1] }

func (u *union) take() (key string) {
	for i, side := range u.sides {
		if u.has[i] && (key == "" || side.Key() < key) {
			key = side.Key()
		}
	}
	for i, side := range u.sides {
		if u.has[i] && side.Key() == key {
			u.has[i] = side.Next()
		}
	}
	return key
}

// compareKey brings a key of the copy to the counter that it has in the source.
//
// It does so with records of its own making, so the copy's log stays whole for those who read
// it. Each applies only at the counter that the one before has left. Whoever is killed or
// overtaken halfway compares again, and finds fewer differences.
func (p *pass) compareKey(ctx context.Context, key string) (err error) {
	for range maxRaces {
		var plan []journal.Record
		plan, err = p.plan(ctx, key)
		if errors.Is(err, errNoCounters) {
			continue // the source may have changed the key while its versions were read
		} else if err != nil {
			return err
		}
		err = p.applyPlan(ctx, plan)
		if !errors.Is(err, meta.ErrBusy) {
			return err
		}
	}
	return err
}

func (p *pass) applyPlan(ctx context.Context, plan []journal.Record) error {
	for _, r := range plan {
		applied, err := p.apply(ctx, r)
		if err != nil && !errors.Is(err, gateway.ErrDiverged) {
			return err
		} else if !applied {
			return meta.ErrBusy
		}
		p.tally().changes.Add(1)
	}
	return nil
}

// plan returns the records that make the copy's key like the source's.
func (p *pass) plan(ctx context.Context, key string) ([]journal.Record, error) {
	ours, err := p.Target.Index.Read(ctx, p.target.ID, key, meta.Ref{})
	if err != nil {
		return nil, err
	}
	theirs, err := p.Source.Index.Read(ctx, p.source.ID, key, meta.Ref{})
	if err != nil {
		return nil, err
	}
	have, last := ours.Last.Counter, theirs.Last.Counter
	if ours.Versions == theirs.Versions && (ours.Versions == 0 || have == last && same(ours.Target.Latest, theirs.Target.Latest)) {
		return nil, nil
	}
	added, edits, err := p.differences(ctx, key, have, last)
	if err != nil {
		return nil, err
	}
	if theirs.Versions == 0 {
		// The source may have forgotten the key's counter, but took at least one for each removal.
		h, err := p.Source.Index.Header(ctx, p.source.ID, theirs.Shard)
		if err != nil {
			return nil, err
		}
		last = min(have+uint64(len(edits)), max(last, h.Floor))
	} else if have < last && len(edits) == 0 && (len(added) == 0 || added[0].Counter != last) {
		// The last changes have cancelled out. The source's next record follows their counter
		// all the same, and an update that changes nothing takes the copy there.
		edits = append(edits, journal.Record{Kind: journal.Updated, Version: *theirs.Target.Latest})
	}
	return p.number(key, have, last, added, edits)
}

// number turns differences into records with rising counters, from after have up to last. An
// added version has its own counter. The removals and updates get the highest of the others,
// which leaves enough of those wherever the work is interrupted.
func (p *pass) number(key string, have, last uint64, added []meta.Version, edits []journal.Record) ([]journal.Record, error) {
	if last < have+uint64(len(added)+len(edits)) {
		return nil, errNoCounters
	}
	var plan []journal.Record
	for counter := last; len(added)+len(edits) > 0; counter-- {
		var r journal.Record
		if len(edits) == 0 || len(added) > 0 && added[0].Counter == counter {
			r, added = journal.Record{Kind: journal.Added, Counter: added[0].Counter, Time: added[0].Committed, Version: added[0]}, added[1:]
		} else {
			r, edits = edits[0], edits[1:]
			r.Counter, r.Time = counter, p.Started
		}
		plan = append(plan, r)
	}
	slices.Reverse(plan)
	for i := range plan {
		plan[i] = following(plan[i], key, have)
		have = plan[i].Counter
	}
	return plan, nil
}

// following makes r a record of key that applies only at that counter.
func following(r journal.Record, key string, counter uint64) journal.Record {
	// With Had zero, it would apply to a key without versions at any counter.
	r.Key, r.Who, r.Before.Counter, r.Had = key, author, counter, 1
	return r
}

// differences returns the source's versions with counters after have and up to last, newest
// first, and the removals and updates that the copy's own versions need.
func (p *pass) differences(ctx context.Context, key string, have, last uint64) (added []meta.Version, edits []journal.Record, err error) {
	theirRows := shard.Versions.Of(ctx, p.Source.Index, p.source.ID, key)
	ourRows := shard.Versions.Of(ctx, p.Target.Index, p.target.ID, key)
	theirs, ours := nextVersion(theirRows), nextVersion(ourRows)
	newNull := false
	for (theirs != nil || ours != nil) && cmp.Or(err, theirRows.Err(), ourRows.Err()) == nil {
		switch {
		case ours == nil || theirs != nil && theirs.Counter > ours.Counter:
			if theirs.Counter <= have {
				err = p.complete(ctx, key, *theirs, have) // an interrupted first copy has left it out
			} else if theirs.Counter <= last {
				added, newNull = append(added, *theirs), newNull || theirs.Null
			}
			theirs = nextVersion(theirRows)
		case theirs == nil || theirs.Counter < ours.Counter:
			if !ours.Null || !newNull { // or else adding that replaces it
				err = p.confirmRemoved(ctx, key, ours)
				edits = append(edits, journal.Record{Kind: journal.Removed, Version: *ours})
			}
			ours = nextVersion(ourRows)
		case !same(ours, theirs):
			err = fmt.Errorf("%w: it has another version at counter %d", gateway.ErrDiverged, ours.Counter)
		default:
			if !bytes.Equal(codec.Encode(&ours.Attrs), codec.Encode(&theirs.Attrs)) {
				edits = append(edits, journal.Record{Kind: journal.Updated, Version: *theirs})
			}
			theirs, ours = nextVersion(theirRows), nextVersion(ourRows)
		}
	}
	return added, edits, cmp.Or(err, theirRows.Err(), ourRows.Err())
}

func nextVersion(rows *shard.Cursor[meta.Version]) *meta.Version {
	for _, v := range rows.All() {
		return v
	}
	return nil
}

// same reports whether two stores hold the same version, whatever its attributes.
func same(a, b *meta.Version) bool {
	return a.Counter == b.Counter && a.Named() == b.Named() && a.Committed == b.Committed
}
