package sim

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history"
	"example.com/varve/internal/history/feed"
	"example.com/varve/journal"
)

// pastReader reads the first bucket's past while it changes, and holds the answers
// against the commits that the pool was seen to take.
type pastReader struct {
	*world
	keys []string
}

// commitsByKey is each key's commits, oldest first.
type commitsByKey map[string][]journal.Record

// moment is how many commits each key has had.
type moment map[string]int

func (c commitsByKey) now() moment {
	m := moment{}
	for key, records := range c {
		m[key] = len(records)
	}
	return m
}

// asOf replays commits, and returns the version or marker that was current at a
// time, with the attributes that it had, and whether it has been removed since.
func asOf(records []journal.Record, at meta.Time) (then *meta.Version, lost bool) {
	for i, added := range slices.Backward(records) {
		if added.Kind != journal.Added || added.Time > at {
			continue
		}
		v, beyond := added.Version, false
		for _, r := range records[i+1:] {
			switch mine := r.Version.Counter == v.Counter; {
			case r.Kind == journal.Updated && mine:
				beyond = beyond || r.Time > at
				if !beyond {
					v.Attrs = r.Version.Attrs
				}
			case r.Kind == journal.Removed && mine, r.Kind == journal.Added && r.Version.Null && v.Null && !lost:
				lost = true
				if r.Time <= at {
					v.Counter = 0
				}
			}
		}
		if v.Counter != 0 {
			return &v, lost
		}
		lost = false
	}
	return nil, false
}

// someTime returns that of a commit, or the instant before.
func (h *pastReader) someTime() meta.Time {
	if records := h.commits[pick(h.scheduler, h.keys...)]; len(records) > 0 {
		return pick(h.scheduler, records...).Time - pick[meta.Time](h.scheduler, 0, 1)
	}
	return meta.TimeOf(h.outside.Now())
}

// ask asks one question about the past of the bucket.
func (h *pastReader) ask(g *gateway.Gateway, question func(history.View) error) error {
	record, err := g.Namespace.ByID(ctx, h.firstBucket.ID)
	if err != nil {
		return err
	}
	err = question(history.View{Gateway: g, Bucket: record, At: h.someTime()})
	if err != nil {
		// GC takes a deleted bucket's index and log apart under its readers.
		if gone, failure := g.Namespace.Gone(ctx, h.firstBucket.ID); gone || failure != nil {
			return failure
		}
	}
	return err
}

// history requires a key's changes to be its commits up to some instant of the
// call, newest first. Where logs expire, any of them may be missing.
func (h *pastReader) history(v history.View) error {
	key := pick(h.scheduler, h.keys...)
	least := len(h.commits[key])
	var got []journal.Record
	err := history.History(ctx, v.Gateway.Index, v.Bucket.ID, key, func(c feed.Change) error {
		got = slices.Insert(got, 0, c.Record)
		return nil
	})
	if err != nil {
		return err
	}
	rest := h.commits[key]
	for _, r := range got {
		i := slices.IndexFunc(rest, func(other journal.Record) bool { return reflect.DeepEqual(r, other) })
		if i < 0 || i > 0 && v.Bucket.LogRetention == 0 {
			return fmt.Errorf("%w: the history of %q is\n%+v\nand its commits are\n%+v", errFalseAlarm, key, got, h.commits[key])
		}
		rest = rest[i+1:]
	}
	if len(got) < least && v.Bucket.LogRetention == 0 {
		return fmt.Errorf("%w: the history of %q has %d of %d changes", errFalseAlarm, key, len(got), least)
	}
	return nil
}

// list requires every key of a view to be as it was.
func (h *pastReader) list(v history.View) error {
	began, found := h.commits.now(), map[string]*history.Key{}
	err := v.List(ctx, "", func(key *history.Key) error {
		found[key.Name] = key
		return nil
	})
	if err != nil {
		return err
	}
	if horizon, err := v.Horizon(ctx); err != nil || v.At < horizon {
		return err
	}
	for _, name := range h.keys {
		if found[name] == nil {
			found[name] = &history.Key{Name: name}
		}
		if err := h.judge(found[name], v.At, began); err != nil {
			return err
		}
	}
	return nil
}

// open requires one key to be as it was, and to open as that version or not at all.
func (h *pastReader) open(v history.View) error {
	began := h.commits.now()
	key, err := v.Lookup(ctx, pick(h.scheduler, h.keys...))
	if err != nil {
		return err
	}
	if horizon, err := v.Horizon(ctx); err != nil || v.At < horizon {
		return err
	} else if err := h.judge(key, v.At, began); err != nil || !key.Then.Exists() {
		return err
	}
	object, err := v.Open(ctx, key, v.Gateway.Get)
	switch lost := h.removed(key.Name, key.Then, len(h.commits[key.Name])); {
	case errors.Is(err, history.ErrLost) && !lost:
		return fmt.Errorf("%w: %q is said to have lost %+v", errFalseAlarm, key.Name, key.Then)
	case err == nil && (object.Counter != key.Then.Counter || object.ETag != key.Then.ETag):
		return fmt.Errorf("%w: %q was %+v, and opens as %+v", errFalseAlarm, key.Name, key.Then, object.Version)
	case errors.Is(err, history.ErrLost):
		return nil
	}
	return err
}

// judge accepts what was true at some instant since began. A commit that lands
// later can still belong before the time, by a slow clock.
func (h *pastReader) judge(key *history.Key, at meta.Time, began moment) error {
	records := h.commits[key.Name]
	sameVersion, sameAttrs := false, key.Then == nil || key.Lost
	for n := began[key.Name]; n <= len(records); n++ {
		if then, _ := asOf(records[:n], at); then == nil || key.Then == nil {
			sameVersion = sameVersion || then == key.Then
		} else if then.Counter == key.Then.Counter {
			sameVersion, sameAttrs = true, sameAttrs || reflect.DeepEqual(then.Attrs, key.Then.Attrs)
		}
	}
	n := began[key.Name]
	if key.Lost {
		n = len(records)
	}
	if !sameVersion || !sameAttrs || key.Then != nil && key.Lost != h.removed(key.Name, key.Then, n) {
		return fmt.Errorf("%w: at %d, %q is said to have been %+v (lost: %t); its commits are\n%+v", errFalseAlarm, at, key.Name, key.Then, key.Lost, records)
	}
	return nil
}

// removed reports whether one of a key's first n commits took v away.
func (h *pastReader) removed(key string, v *meta.Version, n int) bool {
	return slices.ContainsFunc(h.commits[key][:n], func(r journal.Record) bool {
		return r.Kind == journal.Removed && r.Version.Counter == v.Counter || r.Kind == journal.Added && r.Version.Null && v.Null && r.Counter > v.Counter
	})
}
