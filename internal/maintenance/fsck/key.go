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

// maxFaults limits the faults that one inspection keeps. Every repair of a key is followed by
// another inspection, which finds the rest.
const maxFaults = 1 << 12

// inspection is one reading of a key's head, rows and instances, with the faults that it found.
type inspection struct {
	*checker
	bucket *meta.Bucket
	key    string

	head  *olh.State // nil if it is unreadable
	state *index.State

	versions int64
	// A certain fault needs no second inspection. A doubtful one may be the effect of a
	// concurrent write.
	certain, doubtful []fault
	bogus             []uint64 // rows that the head should not have
	busy              bool
}

type fault struct {
	Finding
	version *meta.Version // whose attributes are to be set
}

func (l *inspection) fault(kind Kind, object string, v *meta.Version, detail string) fault {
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

func (l *inspection) doubtIndex(format string, args ...any) {
	keep(&l.doubtful, l.fault(Index, "", nil, fmt.Sprintf(format, args...)))
}

// doubtHead notes a doubtful fault of the head. It keeps only the first, since one repair
// corrects them all.
func (l *inspection) doubtHead(detail string) {
	if !slices.ContainsFunc(l.doubtful, func(f fault) bool { return f.Kind == Head }) {
		l.doubtful = append(l.doubtful, l.fault(Head, names.Head(l.bucket.ID, l.key), nil, detail))
	}
}

// unmarked reports whether the head is readable and has no mark. Only then must the head and
// the instances agree with the index.
func (l *inspection) unmarked() bool { return l.head != nil && len(l.head.Marks) == 0 }

// examine inspects a key until it finds no doubtful fault, or finds the same ones twice in a
// row while the key does not change. If neither happens, the key counts as busy.
func (c *checker) examine(ctx context.Context, b *meta.Bucket, key string) (*inspection, error) {
	var l, last *inspection
	for attempt := range maxAttempts {
		l = &inspection{checker: c, bucket: b, key: key}
		err := l.inspect(ctx)
		if errors.Is(err, codec.ErrCorrupt) && !errors.Is(err, index.ErrMissing) {
			l.certain, l.doubtful, err = append(l.certain, l.fault(Index, "", nil, scrub.Detail(err))), nil, nil
		}
		if err != nil || len(l.doubtful) == 0 {
			return l, err
		}
		switch still, err := l.unchanged(ctx); {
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

func (l *inspection) readHead(ctx context.Context) (*olh.State, error) {
	return olh.Of(l.g.Store, l.bucket.ID, l.key).Read(ctx, 0)
}

// unchanged reports whether no change of the key has begun or ended since the inspection began.
// Comparing the head and the key's row is enough, because every change marks the head before it
// commits, and drops the mark as its last step.
func (l *inspection) unchanged(ctx context.Context) (bool, error) {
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

func (l *inspection) inspect(ctx context.Context) (err error) {
	if err := l.Step(ctx, 0); err != nil {
		return err
	}
	l.head, err = l.readHead(ctx)
	if errors.Is(err, codec.ErrCorrupt) {
		l.doubtHead(scrub.Detail(err))
	} else if err != nil {
		return err
	}
	l.state, err = l.g.Index.Read(ctx, l.bucket.ID, l.key, meta.Ref{})
	if err != nil {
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

func (l *inspection) compareHead(ctx context.Context) error {
	if l.head == nil {
		return nil
	}
	agrees, current := same(&l.head.Target, &l.state.Target), l.head.Target.Latest
	switch {
	case l.head.Seq > l.state.Seq && !agrees:
		l.doubtIndex("the head is ahead of the index, which has lost changes")
	case l.head.Seq > l.state.Seq:
		l.doubtHead("the head's olh_version is ahead of its shard")
	case !l.unmarked():
	case !agrees && !l.head.Exists():
		l.doubtHead("the head is missing")
	case !agrees:
		if lost, err := l.lostToIndex(ctx, current); lost || err != nil {
			l.doubtIndex("the head names a version that the index has lost")
			return err
		}
		l.doubtHead("the head disagrees with the index")
	case l.head.History.Versions != 0 && l.head.History.Versions != l.state.Versions:
		l.doubtHead("the head counts other versions than the index")
	case l.head.Copy != nil && (current == nil || blob.FromCopy(l.head.Copy, current) == nil):
		l.doubtHead("the head's copy of the current version is damaged")
	}
	return nil
}

// lostToIndex reports whether the index has lost v. It has if v is not in the index although
// its instance is intact, because a proper removal would have deleted or hidden the instance.
func (l *inspection) lostToIndex(ctx context.Context, v *meta.Version) (bool, error) {
	if !v.Exists() {
		return false, nil
	}
	inst, err := l.g.Instances.Stat(ctx, v.Instance)
	switch {
	case errors.Is(err, rados.ErrNotFound):
		return false, nil
	case errors.Is(err, codec.ErrCorrupt):
		// An unreadable instance is no proof of a removal, and the head may hold the last good
		// copy of the version. So ask the index.
	case err != nil || inst.Deleted:
		return false, err
	}
	state, err := l.g.Index.Read(ctx, l.bucket.ID, l.key, v.Ref())
	return err == nil && (state.Found == nil || state.Found.Instance != v.Instance), err
}

// compareRows checks the key's rows against each other and against their
// instances. It returns how many of them need a row in the head.
func (l *inspection) compareRows(ctx context.Context) (linked int, err error) {
	var target olh.Target
	users := map[string]int64{}
	versions := shard.Versions.Of(ctx, l.g.Index, l.bucket.ID, l.key)
	for _, v := range versions.All() {
		l.versions++
		if l.versions == 1 {
			target.Latest = v
		} else if v.Null {
			target.Null = v
		}
		if !v.Tails.IsZero() {
			users[v.Tails.String()]++
		}
		if l.needsRow(v, l.versions == 1) {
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
		l.doubtIndex("the key counts %d versions, and has rows for %d", l.state.Versions, l.versions)
	case !same(&target, &l.state.Target):
		l.doubtIndex("the key's row disagrees with the rows of its versions")
	case target.Latest.Exists() != (current != nil) || current != nil && !same(current, target.Latest):
		l.doubtIndex("the row that listings read is not that of the current version")
	case !maps.Equal(users, counted):
		l.doubtIndex("the versions that share tails are counted wrongly")
	}
	return linked, nil
}

// needsRow reports whether the head must have a row for v. During an upgrade it may have more.
func (l *inspection) needsRow(v *meta.Version, latest bool) bool {
	rules := l.bucket.Rules
	if !l.bucket.HeadsComplete(l.key) {
		rules.Format = 1
	}
	return rules.InHead(v, latest)
}

func (l *inspection) compareInstance(ctx context.Context, v *meta.Version) error {
	if v.Marker {
		return nil
	}
	object := names.Instance(v.Instance)
	err := scrub.Examine(ctx, l.g, l.bucket.ID, &gateway.Entry{Key: l.key, Version: *v}, func(inst *blob.Instance) (err error) {
		// The instance's attributes matter only if the version id names the instance, because
		// only a read by such an id uses them without asking the index.
		if l.unmarked() && !v.Null && v.Origin.IsZero() && !same(&inst.Version.Attrs, &v.Attrs) {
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

// compareLinks checks the head's rows against the index. linked is how many rows it should
// have. Counting the correct ones detects a missing row without holding them all in memory.
func (l *inspection) compareLinks(ctx context.Context, linked int) error {
	if l.head != nil && !l.unmarked() {
		return nil
	}
	err := rawhead.Rows(ctx, l.g.Store, names.Head(l.bucket.ID, l.key), func(counter uint64, v *meta.Version) error {
		link := journal.Link{Counter: counter, Version: v}
		if link.Version != nil && link.Version.Counter == link.Counter && !v.Null {
			state, err := l.g.Index.Read(ctx, l.bucket.ID, l.key, link.Version.Ref())
			if err != nil {
				return err
			}
			// An upgrade may have begun since the bucket was read.
			latest, rules := state.Found == state.Target.Latest, meta.Rules{Format: meta.Format}
			if state.Found != nil && same(state.Found, v) && rules.InHead(v, latest) {
				if l.needsRow(v, latest) {
					linked--
				}
				return nil
			}
		}
		if len(l.bogus) < maxFaults {
			l.bogus = append(l.bogus, link.Counter)
		}
		return nil
	})
	if linked != 0 || l.bogus != nil {
		l.doubtHead("the head's rows disagree with the index")
	}
	return err
}

// conclude repairs a key's faults where that is asked for and safe, and reports them.
func (c *checker) conclude(ctx context.Context, l *inspection) (err error) {
	c.report.Versions += l.versions
	if l.busy {
		c.report.Busy++
	}
	faults := slices.Concat(l.certain, l.doubtful)
	// If the index may be damaged, the head may be the last record of a version, and must not
	// be overwritten.
	trusted := !slices.ContainsFunc(faults, func(f fault) bool { return f.Kind == Index }) &&
		(!c.unsound[l.bucket.ID] || l.head == nil || l.head.Target.Latest == nil)
	if slices.ContainsFunc(faults, func(f fault) bool { return f.Kind == Head || f.Kind == Attributes }) && trusted {
		repaired, err := c.tryRepair(func() error { return l.repair(ctx) })
		if err != nil {
			return err
		}
		for i := len(l.certain); i < len(faults); i++ {
			faults[i].Repaired = repaired
		}
	}
	for i := 0; i < len(faults) && err == nil; i++ {
		if trusted || !c.postpone(l.bucket, faults[i].Finding) {
			err = c.found(l.bucket.ID, faults[i].Finding)
		}
	}
	return err
}

// repair rewrites the head and the instances' attributes from the index, until an inspection
// finds no more faults in them.
func (l *inspection) repair(ctx context.Context) (err error) {
	for range maxAttempts {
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
		l, err = l.examine(ctx, l.bucket, l.key)
		if err != nil || len(l.doubtful) == 0 {
			return err
		}
	}
	return codec.ErrCorrupt
}
