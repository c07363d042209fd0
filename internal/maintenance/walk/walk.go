// Package walk iterates over buckets and versions for the maintenance jobs. A Scope says which
// buckets a pass covers, how fast it goes, and where it resumes.
//
// A pass visits buckets in the order of their ids, and keys in order, so one Place says how far
// it has come even if buckets are renamed or shards split meanwhile. Damage in one bucket does
// not keep it from the others. Any other error ends it.
package walk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/index"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
)

// Place is the last version that a pass is done with. A Counter of zero stands
// for all versions of the key, and the zero Place for the start.
type Place struct {
	Bucket  meta.BucketID `cbor:"1,keyasint,omitempty"`
	Key     string        `cbor:"2,keyasint,omitempty"`
	Counter uint64        `cbor:"3,keyasint,omitempty"`
}

// Scope bounds a pass. The zero value covers everything, at full speed.
type Scope struct {
	Only *meta.Bucket // if set, no other bucket
	// Bare says that the pass does not look at the buckets' policies, lifecycle rules and other
	// documents, which saves reading them.
	Bare bool
	From Place
	// Reached, if set, is called with each Place from which a later pass could resume.
	Reached func(Place)
	// Pace, if set, is called for each piece of work with the bytes that it
	// reads. It may sleep, or end the pass.
	Pace func(ctx context.Context, bytes int64) error
	// Width is how many versions are worked on at once, and zero means one. That many calls of
	// Pace can overlap. Calls of the other callbacks never do.
	Width int
}

// Step paces one piece of work.
func (s *Scope) Step(ctx context.Context, bytes int64) error {
	if err := ctx.Err(); err != nil || s.Pace == nil {
		return err
	}
	return s.Pace(ctx, bytes)
}

// Reach calls Reached, if it is set.
func (s *Scope) Reach(p Place) {
	if s.Reached != nil {
		s.Reached(p)
	}
}

// Buckets visits the buckets in scope. One that is deleted meanwhile is no error.
func (s *Scope) Buckets(ctx context.Context, g *gateway.Gateway, visit func(*meta.Bucket) error) error {
	all := []*meta.Bucket{s.Only}
	var damage []error
	if s.Only == nil {
		listed, err := s.list(ctx, g)
		if badrow.Ignore(err) != nil {
			return err
		}
		all, damage = listed, append(damage, err)
	}
	slices.SortFunc(all, func(a, b *meta.Bucket) int { return cmp.Compare(a.ID, b.ID) })
	for _, b := range all {
		if b.ID < s.From.Bucket {
			continue
		}
		err := visit(b)
		if errors.Is(err, index.ErrMissing) {
			if gone, failure := g.Namespace.Gone(ctx, b.ID); gone || failure != nil {
				err = failure
			}
		}
		switch {
		case errors.Is(err, codec.ErrCorrupt):
			damage = append(damage, fmt.Errorf("bucket %s: %w", b.Name, err))
		case err != nil && !errors.Is(err, meta.ErrNoSuchBucket):
			return fmt.Errorf("bucket %s: %w", b.Name, err)
		}
	}
	return errors.Join(damage...)
}

func (s *Scope) list(ctx context.Context, g *gateway.Gateway) ([]*meta.Bucket, error) {
	if !s.Bare {
		return g.Buckets(ctx)
	}
	records, err := g.Namespace.Records(ctx)
	var all []*meta.Bucket
	for _, r := range records {
		if r.State == buckets.Active || r.State == buckets.Deleting { // a delete may yet fail
			all = append(all, &r.Bucket)
		}
	}
	return all, err
}

// Cursor returns the versions under prefix that are still to do.
func (s *Scope) Cursor(ctx context.Context, g *gateway.Gateway, b *meta.Bucket, prefix string) *shard.Cursor[meta.Version] {
	cursor := shard.Versions.Open(ctx, g.Index, b.ID, prefix, 0)
	if s.From.Bucket == b.ID && s.From.Key != "" {
		cursor.SkipVersion(s.From.Key, s.From.Counter)
	}
	return cursor
}

// entries returns the next few versions of a cursor; none at its end, or after
// an error. IsLatest may be set wrongly for the first.
func entries(b *meta.Bucket, cursor *shard.Cursor[meta.Version], limit int) []gateway.Entry {
	var entries []gateway.Entry
	previous := ""
	for key, v := range cursor.All() {
		entries = append(entries, gateway.Entry{Key: key, VersionID: b.VersionID(key, v), IsLatest: key != previous, Version: *v})
		previous = key
		if len(entries) == limit {
			break
		}
	}
	return entries
}

// Versions runs work on each version and marker of b that is still to do, and
// gives the results to done in order.
func Versions[R any](
	ctx context.Context, g *gateway.Gateway, s *Scope, b *meta.Bucket, work func(*gateway.Entry) (R, error), done func(*gateway.Entry, R) error,
) error {
	cursor := s.Cursor(ctx, g, b, "")
	for {
		if err := s.Step(ctx, 0); err != nil {
			return err
		}
		entries := entries(b, cursor, s.Batch())
		if len(entries) == 0 {
			return cursor.Err()
		}
		if err := Each(g.Runtime, s, entries, work, done); err != nil {
			return err
		}
		last := &entries[len(entries)-1]
		s.Reach(Place{Bucket: b.ID, Key: last.Key, Counter: last.Counter})
	}
}

// Batch is how many items to give Each at a time.
func (s *Scope) Batch() int { return 16 * max(s.Width, 1) }

// Each runs work on items, as many at once as the scope allows, and then gives
// the results to done in order.
func Each[T, R any](runtime rt.Runtime, s *Scope, items []T, work func(*T) (R, error), done func(*T, R) error) error {
	results := make([]R, len(items))
	err := rt.Each(runtime, len(items), max(s.Width, 1), func(i int) (err error) {
		results[i], err = work(&items[i])
		return err
	})
	for i := 0; i < len(items) && err == nil; i++ {
		err = done(&items[i], results[i])
	}
	return err
}
