// Package history answers questions about a bucket's past from its log. View (view.go) reads a
// bucket as it was at a time, View.Plan and View.Apply (restore.go) restore it to that state,
// History (history.go) lists the changes of one key, and Bursts (bursts.go) sums up those of a
// prefix. Two subpackages read the log too:
//
//   - feed turns the logs of a bucket's shards into one stream of changes that can be resumed.
//   - replica follows that stream to keep a read-only copy of a bucket in another store.
//
// A change counts as made at the time that the committing gateway's clock showed. Of the
// versions that a key had at a time, the one with the highest counter was current. The index
// has the versions that still exist, and the log has those that have been removed since. So, as
// far back as the log reaches, a version that has been removed is reported as lost, and an
// older one is never returned in its place.
//
// Memory use does not grow with the bucket or the number of its changes. Except for Spool,
// nothing here keeps state between calls, so it is safe for concurrent use.
package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
)

// ErrLost says that the version that was current at the time has been removed
// for good.
var ErrLost = errors.New("the version of that time has been permanently deleted")

// defaultWindow is how many keys or changes are held in memory for one scan of the log.
const defaultWindow = 1 << 14

// View is a bucket as it was at a time.
type View struct {
	Gateway *gateway.Gateway
	Bucket  *meta.Bucket
	At      meta.Time

	window int // zero: the default
}

// Key is a key in a View.
type Key struct {
	Name string
	// Then is the version or marker that was current, with the attributes that it
	// had; nil if there was none.
	Then *meta.Version
	// Lost says that Then has been removed since.
	Lost bool
	// Head is the latest version or marker today, or nil.
	Head *meta.Version

	firstUpdate  uint64   // the counter of the first change to Then's attributes after the view's time
	formerOwners []string // whom a chown has since taken out of Then's ACL
}

// Horizon returns the time from which the log is sure to show every removal,
// or zero if it reaches back to the bucket's creation.
func (v View) Horizon(ctx context.Context) (horizon meta.Time, err error) {
	if now := v.Gateway.Now(); now.Sub(v.Bucket.Created) > v.Bucket.Retention() {
		horizon = now - meta.Time(v.Bucket.Retention())
	}
	// More has expired if the retention used to be shorter.
	all, err := v.Gateway.Index.Logs(ctx, v.Bucket.ID)
	for _, h := range all {
		horizon = max(horizon, h.Log.Horizon)
	}
	return horizon, err
}

// Align returns the time to use if the view's time was copied from a listing. A version gets
// its mtime a moment before it commits, so at its own mtime it was not yet current. If one of
// versions was given exactly that mtime by its gateway, aligned is the time of its commit.
// Otherwise it is the view's time. next is the first commit after the view's time, or zero.
func (v View) Align(versions *shard.Cursor[meta.Version]) (aligned, next meta.Time, err error) {
	aligned = v.At
	isCommit := false
	for name, version := range versions.All() {
		if version.Committed <= v.At {
			isCommit = isCommit || version.Committed == v.At
			versions.SkipKey(name)
			continue
		}
		next = min(cmp.Or(next, version.Committed), version.Committed)
		// An mtime from before the write began is the caller's own, and says nothing about the store.
		if version.Modified == v.At && version.Modified >= version.Created {
			aligned = max(aligned, version.Committed)
		}
	}
	if isCommit {
		aligned = v.At
	}
	return aligned, next, versions.Err()
}

// List visits, in order, the keys with a prefix that had a version or a marker
// at the time, or have one now.
func (v View) List(ctx context.Context, prefix string, visit func(*Key) error) error {
	return v.windows(ctx, prefix, func(keys []*Key) error {
		for _, key := range keys {
			if err := visit(key); err != nil {
				return err
			}
		}
		return nil
	})
}

// Lookup returns one key.
func (v View) Lookup(ctx context.Context, name string) (*Key, error) {
	if err := meta.CheckKey(name); err != nil {
		return nil, err
	}
	w := v.newWindow(span{name, name + "\x00"})
	if err := w.fill(ctx, shard.Versions.Of(ctx, v.Gateway.Index, v.Bucket.ID, name)); err != nil {
		return nil, err
	}
	return cmp.Or(w.keys[name], &Key{Name: name}), nil
}

// Opener is Gateway.Get or Gateway.Head.
type Opener func(ctx context.Context, b *meta.Bucket, key, versionID string) (*gateway.Object, error)

// Open opens the version that was current at the view's time. It fails with meta.ErrNoSuchKey
// if there was none, and with ErrLost if it has been removed since.
func (v View) Open(ctx context.Context, key *Key, open Opener) (*gateway.Object, error) {
	if !key.Then.Exists() {
		return nil, fmt.Errorf("%w at %s", meta.ErrNoSuchKey, v.At.Std().Format(time.RFC3339Nano))
	}
	id := v.Bucket.VersionID(key.Name, key.Then)
	if !key.Lost {
		// The id "null" may name another version by now.
		switch o, err := open(ctx, v.Bucket, key.Name, id); {
		case err == nil && o.Counter == key.Then.Counter:
			o.Committed, o.Attrs = key.Then.Committed, key.Then.Attrs
			return o, nil
		case err != nil && !errors.Is(err, meta.ErrNoSuchVersion) && !errors.Is(err, meta.ErrNoSuchKey):
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w (version %s)", ErrLost, id)
}

// windows visits the same keys as List, in batches.
func (v View) windows(ctx context.Context, prefix string, visit func([]*Key) error) error {
	all := prefixSpan(prefix)
	for rest := all; rest.low != all.high; {
		rows := shard.Versions.Open(ctx, v.Gateway.Index, v.Bucket.ID, prefix, 0)
		if rest != all {
			rows.SkipKey(strings.TrimSuffix(rest.low, "\x00"))
		}
		w := v.newWindow(rest)
		if err := w.fill(ctx, rows); err != nil {
			return err
		}
		if err := visit(w.sorted()); err != nil {
			return err
		}
		rest.low = w.high
	}
	return nil
}

// window holds the first keys of a span, at most about size of them. If the span has more, its
// upper end is lowered.
type window struct {
	View
	span
	size int
	keys map[string]*Key
}

func (v View) newWindow(s span) *window {
	return &window{View: v, span: s, size: cmp.Or(v.window, defaultWindow), keys: map[string]*Key{}}
}

// fill finds the state of the window's keys at the view's time. It reads the index first and
// the log second, so that a version which is removed in between is seen in both, and not in
// neither.
func (w *window) fill(ctx context.Context, rows *shard.Cursor[meta.Version]) error {
	for name, version := range rows.All() {
		key := w.keys[name]
		if key == nil {
			if len(w.keys) == w.size {
				w.shrink()
				break
			}
			key = &Key{Name: name, Head: version}
			w.keys[name] = key
		}
		if version.Committed <= w.At {
			key.Then = version
			rows.SkipKey(name)
		}
	}
	if err := rows.Err(); err != nil {
		return err
	}
	return logs{w.Gateway.Index, w.Bucket.ID}.scan(ctx, w.span, w.At, func(c feed.Change) {
		if c.Time > w.At && w.holds(c.Key) {
			w.undo(&c.Record)
		}
	})
}

// undo takes back a change that was made after the view's time. Changes may be undone in any
// order.
func (w *window) undo(r *journal.Record) {
	switch key := w.keys[r.Key]; {
	case r.Kind == journal.Removed:
		w.lose(r.Key, r.Version)
	case r.Was == nil:
	case r.Kind == journal.Added:
		w.lose(r.Key, *r.Was)
	case key == nil || key.Then == nil || key.Then.Counter != r.Was.Counter:
	default:
		key.noteChown(r)
		if key.firstUpdate == 0 || r.Counter < key.firstUpdate {
			then := *key.Then
			then.Attrs = r.Was.Attrs
			key.Then, key.firstUpdate = &then, r.Counter
		}
	}
}

// lose notes a version that has been removed since the view's time, if it was current then.
func (w *window) lose(name string, version meta.Version) {
	key := cmp.Or(w.keys[name], &Key{Name: name})
	if version.Committed > w.At || key.Then != nil && key.Then.Counter > version.Counter {
		return
	}
	key.Then, key.Lost, w.keys[name] = &version, true, key
	if len(w.keys) >= 2*w.size {
		w.shrink()
	}
}

// shrink keeps the first size keys, and ends the span after them.
func (w *window) shrink() {
	keys := w.sorted()
	for _, key := range keys[w.size:] {
		delete(w.keys, key.Name)
	}
	w.high = keys[w.size-1].Name + "\x00"
}

func (w *window) sorted() []*Key {
	return slices.SortedFunc(maps.Values(w.keys), func(a, b *Key) int { return strings.Compare(a.Name, b.Name) })
}
