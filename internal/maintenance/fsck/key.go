package fsck

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/rawhead"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// maxFaults bounds what one look keeps. A repair of the key is followed by another.
const maxFaults = 1 << 12

// look is one reading of a key's head, rows and instances.
type look struct {
	*checker
	bucket *meta.Bucket
	key    string

	head  *olh.State // nil if it is unreadable
	state *index.State

	versions int64
	// Certain faults need no second look. The others may come from a writer.
	certain, doubtful []fault
	bogus             []uint64 // rows that the head should not have
	busy              bool
}

type fault struct {
	Finding
	version *meta.Version // whose attributes are to be set
}

func (l *look) fault(kind Kind, object string, v *meta.Version, detail string) fault {
	f := fault{Finding{Kind: kind, Key: l.key, Object: object, Detail: detail}, v}
	if v != nil {
		f.VersionID = l.bucket.VersionID(l.key, v)
	}
	return f
}

func keep(faults *[]fault, f fault) {
	if len(*faults) < maxFaults {
		*faults = append(*faults, f)
	}
}

func (l *look) suspectIndex(format string, args ...any) {
	keep(&l.doubtful, l.fault(Index, "", nil, fmt.Sprintf(format, args...)))
}

// suspectHead keeps the first fault only, since one repair mends them all.
func (l *look) suspectHead(detail string) {
	if !slices.ContainsFunc(l.doubtful, func(f fault) bool { return f.Kind == Head }) {
		l.doubtful = append(l.doubtful, l.fault(Head, names.Head(l.bucket.ID, l.key), nil, detail))
	}
}

// settled reports whether the head and the instances have to agree with the index.
func (l *look) settled() bool { return l.head != nil && len(l.head.Marks) == 0 }

// examine returns a look whose doubtful faults have been seen twice in a row,
// each time while the key stood still.
func (c *checker) examine(ctx context.Context, b *meta.Bucket, key string) (*look, error) {
	var l, last *look
	for attempt := range maxLooks {
		l = &look{checker: c, bucket: b, key: key}
		err := l.take(ctx)
		if errors.Is(err, codec.ErrCorrupt) && !errors.Is(err, index.ErrMissing) {
			l.certain, l.doubtful, err = append(l.certain, l.fault(Index, "", nil, scrub.Detail(err))), nil, nil
		}
		if err != nil || len(l.doubtful) == 0 {
			return l, err
		}
		switch still, err := l.stoodStill(ctx); {
		case err != nil:
			return nil, err
		case still && last != nil && reflect.DeepEqual(last.doubtful, l.doubtful):
			return l, nil
		case still:
			last = l
		default:
			last = nil
			if err := rt.Backoff(ctx, c.g.Runtime, 10*time.Millisecond, attempt); err != nil {
				return nil, err
			}
		}
	}
	l.doubtful, l.busy = nil, true
	return l, nil
}

func (l *look) readHead(ctx context.Context) (*olh.State, error) {
	return olh.Of(l.g.Store, l.bucket.ID, l.key).Read(ctx, 0)
}

// stoodStill reports whether no change of the key has begun or ended since the
// look did. Each marks the head before it commits, and unmarks it last.
func (l *look) stoodStill(ctx context.Context) (bool, error) {
	head, err := l.readHead(ctx)
	if err != nil && !errors.Is(err, codec.ErrCorrupt) {
		return false, err
	}
	state, err := l.g.Index.Read(ctx, l.bucket.ID, l.key, meta.Ref{})
	if err != nil {
		return false, err
	}
	return reflect.DeepEqual(head, l.head) && state.Last == l.state.Last && state.Versions == l.state.Versions &&
		same(&state.Target, &l.state.Target), nil
}

// same compares records as they are stored.
func same[T any](a, b *T) bool { return bytes.Equal(codec.Encode(a), codec.Encode(b)) }

func (l *look) take(ctx context.Context) (err error) {
	if err := l.Step(ctx, 0); err != nil {
		return err
	}
	if l.head, err = l.readHead(ctx); errors.Is(err, codec.ErrCorrupt) {
		l.suspectHead(scrub.Detail(err))
	} else if err != nil {
		return err
	}
	if l.state, err = l.g.Index.Read(ctx, l.bucket.ID, l.key, meta.Ref{}); err != nil {
		return err
	}
	if err := l.compareHead(ctx); err != nil {
		return err
	}
	linked, err := l.compareRows(ctx)
	if err != nil {
		return err
	}
	return l.compareLinks(ctx, linked)
}

func (l *look) compareHead(ctx context.Context) error {
	if l.head == nil {
		return nil
	}
	agrees, current := same(&l.head.Target, &l.state.Target), l.head.Target.Head
	switch {
	case l.head.Seq > l.state.Seq && !agrees:
		l.suspectIndex("the head is ahead of the index, which has lost changes")
	case l.head.Seq > l.state.Seq:
		l.suspectHead("the head's olh_version is ahead of its shard")
	case !l.settled():
	case !agrees && !l.head.Exists():
		l.suspectHead("the head is missing")
	case !agrees:
		if lost, err := l.lostToIndex(ctx, current); lost || err != nil {
			l.suspectIndex("the head names a version that the index has lost")
			return err
		}
		l.suspectHead("the head disagrees with the index")
	case l.head.Copy != nil && (current == nil || blob.FromCopy(l.head.Copy, current) == nil):
		l.suspectHead("the head's copy of the current version is damaged")
	}
	return nil
}

// lostToIndex reports whether v has left the index without being removed, which
// would have taken or hidden its instance.
func (l *look) lostToIndex(ctx context.Context, v *meta.Version) (bool, error) {
	if !v.Exists() {
		return false, nil
	}
	inst, err := l.g.Instances.Stat(ctx, v.Instance)
	switch {
	case errors.Is(err, rados.ErrNotFound):
		return false, nil
	case errors.Is(err, codec.ErrCorrupt):
		// It does not show that it was removed, and the head may have the last good copy.
	case err != nil || inst.Deleted:
		return false, err
	}
	state, err := l.g.Index.Read(ctx, l.bucket.ID, l.key, v.Ref())
	return err == nil && (state.Found == nil || state.Found.Instance != v.Instance), err
}

// compareRows checks the key's rows against each other and against their
// instances. It returns how many of them need a row in the head.
func (l *look) compareRows(ctx context.Context) (linked int, err error) {
	var target olh.Target
	users := map[string]int64{}
	versions := shard.Versions.Of(ctx, l.g.Index, l.bucket.ID, l.key)
	for _, v := range versions.All() {
		if l.versions++; l.versions == 1 {
			target.Head = v
		} else if v.Null {
			target.Null = v
		}
		if !v.Tails.IsZero() {
			users[v.Tails.String()]++
		}
		if needsLink(v) {
			linked++
		}
		if err := l.compareInstance(ctx, v); err != nil {
			return 0, err
		}
	}
	var current *meta.Version
	currents := shard.Currents.Of(ctx, l.g.Index, l.bucket.ID, l.key)
	for _, v := range currents.All() {
		current = v
	}
	var counted map[string]int64
	if len(users) > 0 {
		counted, err = l.g.Index.Sharers(ctx, l.bucket.ID, l.key)
	}
	if err := errors.Join(versions.Err(), currents.Err(), err); err != nil {
		return 0, err
	}
	maps.DeleteFunc(users, func(_ string, n int64) bool { return n == 1 })
	switch {
	case l.versions != l.state.Versions:
		l.suspectIndex("the key counts %d versions, and has rows for %d", l.state.Versions, l.versions)
	case !same(&target, &l.state.Target):
		l.suspectIndex("the key's row disagrees with the rows of its versions")
	case target.Head.Exists() != (current != nil) || current != nil && !same(current, target.Head):
		l.suspectIndex("the row that listings read is not that of the current version")
	case !maps.Equal(users, counted):
		l.suspectIndex("the versions that share tails are counted wrongly")
	}
	return linked, nil
}

func needsLink(v *meta.Version) bool { return !v.Null && (v.Marker || !v.Origin.IsZero()) }

func (l *look) compareInstance(ctx context.Context, v *meta.Version) error {
	if v.Marker {
		return nil
	}
	object := names.Instance(v.Instance)
	err := scrub.Examine(ctx, l.g, l.bucket.ID, &gateway.Entry{Key: l.key, Version: *v}, func(inst *blob.Instance) (err error) {
		// Only a read by an id that names the instance trusts its attributes.
		if l.settled() && !v.Null && v.Origin.IsZero() && !same(&inst.Version.Attrs, &v.Attrs) {
			keep(&l.doubtful, l.fault(Attributes, object, v, "the instance's ACL, tags or lock are not those in the index"))
		}
		object, err = l.tails(ctx, inst.Blobs()...)
		return err
	})
	if _, ok := errors.AsType[*scrub.Damage](err); ok {
		keep(&l.certain, l.fault(Data, object, v, scrub.Detail(err)))
	} else if !errors.Is(err, meta.ErrNoSuchVersion) {
		return err
	}
	return nil
}

// compareLinks checks the head's rows. Those that are right are counted, so
// that none needs to be remembered.
func (l *look) compareLinks(ctx context.Context, linked int) error {
	if l.head != nil && !l.settled() {
		return nil
	}
	err := rawhead.Rows(ctx, l.g.Store, names.Head(l.bucket.ID, l.key), func(counter uint64, v *meta.Version) error {
		link := journal.Link{Counter: counter, Version: v}
		if link.Version != nil && link.Version.Counter == link.Counter && needsLink(link.Version) {
			state, err := l.g.Index.Read(ctx, l.bucket.ID, l.key, link.Version.Ref())
			if err != nil {
				return err
			} else if state.Found != nil && same(state.Found, link.Version) {
				linked--
				return nil
			}
		}
		if len(l.bogus) < maxFaults {
			l.bogus = append(l.bogus, link.Counter)
		}
		return nil
	})
	if linked != 0 || l.bogus != nil {
		l.suspectHead("the head's rows disagree with the index")
	}
	return err
}

// conclude repairs what it may of a key, and reports the faults.
func (c *checker) conclude(ctx context.Context, l *look) (err error) {
	if c.report.Versions += l.versions; l.busy {
		c.report.Busy++
	}
	faults := slices.Concat(l.certain, l.doubtful)
	// Where the index is in doubt, a head may be the last record of a version.
	trusted := !slices.ContainsFunc(faults, func(f fault) bool { return f.Kind == Index }) &&
		(!c.unsound[l.bucket.ID] || l.head == nil || l.head.Target.Head == nil)
	if slices.ContainsFunc(faults, func(f fault) bool { return f.Kind == Head || f.Kind == Attributes }) && trusted {
		repaired, err := c.mend(func() error { return l.repair(ctx) })
		if err != nil {
			return err
		}
		for i := len(l.certain); i < len(faults); i++ {
			faults[i].Repaired = repaired
		}
	}
	for i := 0; i < len(faults) && err == nil; i++ {
		err = c.found(l.bucket.ID, faults[i].Finding)
	}
	return err
}

// repair writes what is derived from the index again, until a look finds it right.
func (l *look) repair(ctx context.Context) (err error) {
	for range maxLooks {
		for _, f := range l.doubtful {
			switch f.Kind {
			case Head:
				err = l.g.ResetHead(ctx, l.bucket, l.key, l.bogus)
			case Attributes:
				err = l.g.Instances.SetAttrs(ctx, f.version.Instance, l.state.Seq, &f.version.Attrs)
			default:
				err = codec.ErrCorrupt
			}
			if err != nil {
				return err
			}
		}
		if l, err = l.examine(ctx, l.bucket, l.key); err != nil || len(l.doubtful) == 0 {
			return err
		}
	}
	return codec.ErrCorrupt
}
