package sim

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/linearize"
	"example.com/varve/journal"
)

// follower reads a bucket's feed through crashes, keeping only the text of its
// cursor, and rebuilds the bucket from it.
type follower struct {
	w      *world
	bucket *meta.Bucket
	cursor string
	// partial says that the follower has missed changes that had expired.
	partial  bool
	last     map[string]uint64
	versions map[string][]meta.Version // newest first
	authors  map[string]bool
	records  []journal.Record
}

func newFollower(w *world, b *meta.Bucket) *follower {
	return &follower{
		w: w, bucket: b, partial: b.LogRetention != 0,
		last: map[string]uint64{}, versions: map[string][]meta.Version{}, authors: map[string]bool{},
	}
}

func (f *follower) read(g *gateway.Gateway) error {
	cursor, err := feed.Parse(f.cursor)
	if f.cursor == "" {
		cursor, err = feed.Oldest(ctx, g.Index, f.bucket.ID)
		clear(f.last)
		if gone, failure := g.Namespace.Gone(ctx, f.bucket.ID); gone || failure != nil {
			return failure // GC may have taken the start of its log
		}
	}
	if err == nil {
		err = cursor.Read(ctx, g.Index, func(change feed.Change) error {
			f.cursor = cursor.String()
			f.apply(change.Record)
			return nil
		})
	}
	if err == nil {
		f.cursor = cursor.String()
	} else if errors.Is(err, index.ErrExpired) && f.partial {
		f.cursor = ""
	} else if gone, failure := g.Namespace.Gone(ctx, f.bucket.ID); gone || failure != nil {
		return failure
	} else if errors.Is(err, index.ErrExpired) || errors.Is(err, feed.ErrBadCursor) {
		f.w.fail("the feed: %w", err)
	}
	return err
}

func (f *follower) apply(r journal.Record) {
	last, have := f.last[r.Key], f.versions[r.Key]
	f.last[r.Key] = r.Counter
	if f.partial {
		if r.Counter <= last {
			f.w.fail("the feed has counter %d of %q after %d", r.Counter, r.Key, last)
		}
		return
	}
	if r.Counter <= last || r.Had != int64(len(have)) || r.Before.Counter != last && (r.Had > 0 || r.Before.Counter != 0) {
		f.w.fail("the feed has a gap or a repeat: %q is at counter %d, and then comes %+v", r.Key, last, r)
	}
	if outcome, asked := f.w.changes[r.Who]; asked && (f.authors[r.Who] || outcome != linearize.OK && outcome != linearize.Unknown) {
		f.w.fail("request %s ended %s, and the feed has it (before too: %v)", r.Who, outcome, f.authors[r.Who])
	}
	f.authors[r.Who], f.records = true, append(f.records, r)

	at := slices.IndexFunc(have, func(v meta.Version) bool { return v.Ref() == r.Version.Ref() })
	if at >= 0 {
		have = slices.Delete(have, at, at+1)
	}
	switch r.Kind {
	case journal.Added:
		have = slices.Insert(have, 0, r.Version)
	case journal.Updated:
		have = slices.Insert(have, max(at, 0), r.Version)
	case journal.Removed:
	}
	f.versions[r.Key] = have
}

// check compares the feed with the bucket, and with what clients were told.
func (f *follower) check(g *gateway.Gateway) error {
	if gone, err := g.Namespace.Gone(ctx, f.bucket.ID); gone || err != nil {
		return err
	}
	if err := f.read(g); f.partial && errors.Is(err, index.ErrExpired) {
		return nil
	} else if err != nil || f.partial {
		return err
	}
	for _, change := range f.w.authored[identity(f.bucket)] {
		outcome := f.w.changes[change]
		if outcome != linearize.Unknown && f.authors[change] != (outcome == linearize.OK) {
			return fmt.Errorf("request %s ended %s, and whether the feed has it is %v", change, outcome, f.authors[change])
		}
	}
	stored := map[string][]meta.Version{}
	rows := shard.Versions.Open(ctx, g.Index, f.bucket.ID, "", 0)
	for key, v := range rows.All() {
		stored[key] = append(stored[key], *v)
	}
	for _, key := range allKeys {
		if a, b := stored[key], f.versions[key]; len(a)+len(b) > 0 && !reflect.DeepEqual(a, b) {
			return fmt.Errorf("%q has the versions\n%+v\nand the feed leads to\n%+v", key, a, b)
		}
	}
	return rows.Err()
}
