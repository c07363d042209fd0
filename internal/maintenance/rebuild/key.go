package rebuild

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/rawhead"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

const (
	// markPatience is how long a live writer gets to roll forward a commit that it made to a
	// shard just before that was lost.
	markPatience = time.Second
	// versionsPerWrite bounds the memory for a key with a long history.
	versionsPerWrite = 128
)

// restored is one key on its way from its head into the index.
type restored struct {
	r   *rebuilder
	p   *damagedBucket
	gap int
	key string

	head *olh.State // nil if its xattrs are unreadable
	// doubtful says that a commit may have changed the key without reaching its head.
	doubtful bool

	pending  shard.Restoration
	summary  shard.KeySummary
	seen     int64 // versions in the head, also those that turn out to be gone
	findings []Finding
}

// restoreKey restores the key of a head, if it is in a gap, and otherwise returns nil.
func (r *rebuilder) restoreKey(ctx context.Context, p *damagedBucket, object string) (*restored, error) {
	if err := r.Step(ctx, 0); err != nil {
		return nil, err
	}
	k := &restored{r: r, p: p, summary: shard.KeySummary{Shares: map[meta.InstanceID]int64{}}}
	head, err := olh.Named(r.Store, object).Read(ctx, 0)
	if errors.Is(err, codec.ErrCorrupt) {
		k.key, err = rawhead.Key(ctx, r.Store, object)
	} else if err == nil {
		k.key, k.head = head.Key, head
	}
	k.gap = p.gapOf(k.key)
	if err != nil || k.gap < 0 || names.Head(p.ID, k.key) != object { // fsck reports a head that does not say whose it is
		return nil, err
	}
	k.pending.Key = k.key
	if err := k.hold(ctx, object); err != nil {
		return nil, err
	}
	if err := k.gather(ctx, object); err != nil {
		return nil, err
	}
	return k, k.settle(ctx)
}

// hold makes sure that no roll-forward from before the loss changes the head after it has been
// read. Only a marked head takes one, and none takes an older one than its olh_version.
func (k *restored) hold(ctx context.Context, object string) error {
	if k.head == nil || len(k.head.Marks) == 0 {
		return nil
	}
	old, start := k.head.Marks, k.p.gaps[k.gap].Start
	if err := k.r.Runtime.Sleep(ctx, markPatience); err != nil {
		return err
	}
	for range maxAttempts {
		head, err := olh.Of(k.r.Store, k.p.ID, k.key).Read(ctx, 0)
		if err != nil {
			return err
		}
		// Writers go on marking the head, but what they mark now cannot commit.
		k.head, k.summary.Marks = head, nil
		for _, mark := range head.Marks {
			if slices.Contains(old, mark) {
				k.summary.Marks = append(k.summary.Marks, mark.Tag)
			}
		}
		k.doubtful = k.summary.Marks != nil
		if !k.doubtful || head.Seq >= start {
			return nil
		}
		if err := rawhead.Raise(ctx, k.r.Store, object, k.summary.Marks[0], head.Seq, start); err != nil {
			return err
		}
	}
	return meta.ErrBusy
}

// gather restores the versions in the head's rows and xattrs.
func (k *restored) gather(ctx context.Context, object string) error {
	var target olh.Target
	if k.head != nil {
		target = k.head.Target
	}
	err := rawhead.Rows(ctx, k.r.Store, object, func(counter uint64, v *meta.Version) error {
		sound := v != nil && v.Counter == counter && !v.Null
		if !sound || k.head != nil && (target.Latest == nil || counter >= target.Latest.Counter) {
			return nil // the count shows a damaged row, and the xattrs have the latest version
		}
		return k.add(ctx, *v)
	})
	for _, v := range []*meta.Version{target.Null, target.Latest} {
		if v != nil && err == nil {
			err = k.add(ctx, *v)
		}
	}
	return err
}

func (k *restored) add(ctx context.Context, v meta.Version) error {
	k.seen++
	gone := false
	if k.doubtful && !v.Marker {
		var err error
		gone, err = k.askInstance(ctx, &v)
		if err != nil {
			return err
		}
	}
	s := &k.summary
	s.Counter = max(s.Counter, v.Counter)
	if gone {
		k.pending.Gone, s.Links = append(k.pending.Gone, v.Counter), append(s.Links, journal.Link{Counter: v.Counter})
		return nil
	}
	s.Versions++
	if s.Latest == nil || v.Counter > s.Latest.Counter {
		s.Latest = &v
	}
	if v.Null {
		s.Null, s.NullAt = &v, v.Counter
	}
	if !v.Tails.IsZero() {
		s.Shares[v.Tails]++
	}
	k.pending.Versions = append(k.pending.Versions, v)
	if len(k.pending.Versions) < versionsPerWrite {
		return nil
	}
	return k.flush(ctx)
}

// askInstance finds out what a roll-forward that was cut off has done to a version. It changes
// the instances first, and only for a commit, so they can be ahead of the head.
func (k *restored) askInstance(ctx context.Context, v *meta.Version) (gone bool, err error) {
	inst, err := k.r.Instances.Stat(ctx, v.Instance)
	switch {
	case errors.Is(err, rados.ErrNotFound), err == nil && inst.Deleted:
		return true, nil
	case errors.Is(err, codec.ErrCorrupt):
		return false, nil // damage is no sign of a removal
	case err != nil:
		return false, err
	}
	if attrs := &inst.Version.Attrs; !slices.Equal(codec.Encode(attrs), codec.Encode(&v.Attrs)) {
		v.Attrs = *attrs
		if !v.Null {
			k.summary.Links = append(k.summary.Links, journal.Link{Counter: v.Counter, Version: v})
		}
	}
	return false, nil
}

func (k *restored) flush(ctx context.Context) error {
	err := k.r.shards.Restore(ctx, k.p.ID, &k.pending)
	k.pending.Versions, k.pending.Gone = nil, nil
	return err
}

// settle writes the key's own rows, and notes what the head could not tell.
func (k *restored) settle(ctx context.Context) error {
	s := &k.summary
	var history olh.History
	if k.head != nil {
		history = k.head.History
	}
	s.Counter, s.NullAt = max(s.Counter, history.Counter), max(s.NullAt, history.NullAt)
	if s.Null == s.Latest {
		s.Null = nil
	}
	if k.doubtful && s.Latest != nil && !k.p.InHead(s.Latest, true) {
		s.Links = append(s.Links, journal.Link{Counter: s.Latest.Counter}) // it may have had a row
	}
	if (k.doubtful || k.head == nil || k.seen < history.Versions) && !k.p.Replica {
		s.Counter = max(s.Counter, k.p.gaps[k.gap].Start) // a lost commit has used counters, and a replica needs some to follow the loss
	}
	switch {
	case k.head == nil:
		k.lose("its head is damaged too, so its latest and its null version are lost, and an older one may be current")
	case k.seen < history.Versions:
		k.lose(fmt.Sprintf("its head has only %d of its %d versions", k.seen, history.Versions))
	case history.Versions == 0 && k.seen > 0 && !k.p.HeadsComplete(k.key):
		k.lose("the upgrade had not reached its head, so any noncurrent versions are lost")
	}
	if k.doubtful {
		k.lose("a change of it was under way. If that had committed, it had not been rolled forward, and is lost")
	}
	if k.seen == 0 && !k.doubtful {
		return nil
	}
	k.pending.Summary = s
	return k.flush(ctx)
}

func (k *restored) lose(detail string) {
	k.findings = append(k.findings, Finding{Kind: Lost, Key: k.key, Object: names.Head(k.p.ID, k.key), Detail: detail})
}

// conclude counts a key that has been restored, and reports what it has lost.
func (r *rebuilder) conclude(k *restored) error {
	if k == nil {
		return nil
	}
	k.p.keys[k.gap] += min(k.summary.Versions, 1)
	k.p.versions[k.gap] += k.summary.Versions
	for _, f := range k.findings {
		if err := r.found(k.p.Bucket, f); err != nil {
			return err
		}
	}
	return nil
}
