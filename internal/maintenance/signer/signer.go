// Package signer gives each version the SHA-256 of its bytes, off the path of
// the PUT.
//
// It follows each bucket's feed, so a pass costs what has changed. A bucket
// that it has no place in, or one that has expired, is scanned once. Every
// chunk passes its CRC on the way, so rot is never signed, and a signature goes
// to the instance that was read, so a late one cannot land on other bytes.
//
// Its places are rows of the jobs object. Passes may run beside writers and
// each other: whichever place is written last, all before it has been signed.
package signer

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/history/replica"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

const (
	rowPrefix = names.SignerRows
	saveEvery = 10 * time.Second
	// changesPerStep records of the feed count as one piece of work.
	changesPerStep = 64
)

// Options configures a pass.
type Options struct {
	// Scope's From and Reached are not used: the signer keeps its own places.
	walk.Scope
	// Full scans all versions, and not only those since the last pass.
	Full   bool
	DryRun bool
	// Found, if set, is told of each version that is too damaged to sign. An
	// error ends the pass.
	Found func(scrub.Finding) error
}

// Report sums up a pass.
type Report struct{ Signed, Bytes, Damaged int64 }

// place is how far a bucket has been signed.
type place struct {
	Feed string `cbor:"1,keyasint"`
	// Scan, if set, is how far the versions from before Feed have been.
	Scan *walk.Place `cbor:"2,keyasint,omitempty"`
}

// signer signs one bucket.
type signer struct {
	Options
	g      *gateway.Gateway
	report *Report
	bucket *meta.Bucket

	place   place
	stored  string
	savedAt time.Duration
}

// Run makes one pass.
func Run(ctx context.Context, g *gateway.Gateway, opts Options) (Report, error) {
	var report Report
	rows, err := names.Rows(ctx, g.Store, names.Jobs, rowPrefix)
	if err != nil {
		return report, err
	}
	unclaimed := map[string][]byte{}
	var damage badrow.List // their buckets are scanned afresh
	for _, row := range rows {
		unclaimed[row.Name] = row.Value
		if _, err := codec.Decode[place](row.Value); err != nil {
			damage = append(damage, &badrow.Row{Object: names.Jobs, Name: row.Name, Holds: "how far a bucket has been signed"})
		}
	}
	opts.From, opts.Reached = walk.Place{}, nil
	err = opts.Buckets(ctx, g, func(b *meta.Bucket) error {
		s := &signer{Options: opts, g: g, report: &report, bucket: b, savedAt: g.Runtime.Uptime()}
		s.stored = string(unclaimed[s.row()])
		delete(unclaimed, s.row())
		err := s.run(ctx)
		if saveErr := s.save(context.WithoutCancel(ctx)); err == nil {
			return saveErr
		}
		return err
	})
	for i := 0; i < len(rows) && err == nil && opts.Only == nil && !opts.DryRun; i++ {
		if _, ok := unclaimed[rows[i].Name]; ok {
			err = forget(ctx, g, rows[i].Name)
		}
	}
	if err != nil && !errors.Is(err, codec.ErrCorrupt) {
		return report, err // it must not pass for damage, after which a pass counts as done
	}
	return report, errors.Join(err, damage.Err())
}

func (s *signer) row() string { return rowPrefix + codec.Ordinal(uint64(s.bucket.ID)) }

// forget drops the place of a bucket, if that has been deleted.
func forget(ctx context.Context, g *gateway.Gateway, row string) error {
	id, _ := strconv.ParseUint(strings.TrimPrefix(row, rowPrefix), 16, 64) // no bucket has the id 0
	if gone, err := g.Namespace.Gone(ctx, meta.BucketID(id)); !gone {
		return err
	}
	return g.Store.Write(ctx, names.Jobs, &rados.WriteOp{RemoveRows: []string{row}})
}

func (s *signer) save(ctx context.Context) error {
	value := codec.Encode(&s.place)
	if s.DryRun || s.place.Feed == "" || string(value) == s.stored {
		return nil
	}
	s.stored, s.savedAt = string(value), s.g.Runtime.Uptime()
	return s.g.Store.Write(ctx, names.Jobs, &rados.WriteOp{SetRows: []rados.Pair{{Name: s.row(), Value: value}}})
}

func (s *signer) saveIfDue(ctx context.Context) error {
	if s.g.Runtime.Uptime()-s.savedAt < saveEvery {
		return nil
	}
	return s.save(ctx)
}

func (s *signer) run(ctx context.Context) error {
	if err := s.Step(ctx, 0); err != nil {
		return err
	}
	if s.bucket.Replica {
		// No feed tells of a first copy, so the scan has to come after it.
		if _, phase, err := replica.Origin(ctx, s.g.Store, s.bucket); err != nil || phase <= replica.Copying {
			return err
		}
	}
	if !s.Full && codec.DecodeInto([]byte(s.stored), &s.place) == nil {
		// A log that has expired, gone back or is damaged is no reason to stop signing.
		err := s.resume(ctx)
		if !errors.Is(err, index.ErrExpired) && !errors.Is(err, feed.ErrBadCursor) && !errors.Is(err, feed.ErrAhead) &&
			(!errors.Is(err, codec.ErrCorrupt) || errors.Is(err, index.ErrMissing) || s.place.Scan != nil) {
			return err
		}
	}
	cursor, err := feed.Now(ctx, s.g.Index, s.bucket.ID)
	if err != nil {
		return err
	}
	s.place = place{Feed: cursor.String(), Scan: &walk.Place{}}
	return s.scan(ctx)
}

func (s *signer) resume(ctx context.Context) error {
	cursor, err := feed.Parse(s.place.Feed)
	if err == nil && s.place.Scan != nil {
		err = s.scan(ctx)
	}
	if err != nil {
		return err
	}
	return s.follow(ctx, cursor)
}

func (s *signer) scan(ctx context.Context) error {
	scope := s.Scope
	scope.From, scope.Reached = *s.place.Scan, func(p walk.Place) { s.place.Scan = &p }
	err := walk.Versions(ctx, s.g, &scope, s.bucket,
		func(e *gateway.Entry) (outcome, error) { return s.sign(ctx, e) },
		func(e *gateway.Entry, o outcome) error { return errors.Join(s.note(e, o), s.saveIfDue(ctx)) })
	if err == nil {
		s.place.Scan = nil
	}
	return err
}

func (s *signer) follow(ctx context.Context, cursor *feed.Cursor) error {
	var waiting []gateway.Entry
	flush := func() error {
		err := walk.Each(s.g.Runtime, &s.Scope, waiting, func(e *gateway.Entry) (outcome, error) { return s.sign(ctx, e) }, s.note)
		if waiting = waiting[:0]; err != nil {
			return err
		}
		s.place.Feed = cursor.String()
		return s.saveIfDue(ctx)
	}
	changes := 0
	err := cursor.Read(ctx, s.g.Index, func(c feed.Change) error {
		if c.Kind == journal.Added && needsSigner(&c.Version) {
			waiting = append(waiting, gateway.Entry{Key: c.Key, VersionID: s.bucket.VersionID(c.Key, &c.Version), Version: c.Version})
		}
		if changes++; changes%changesPerStep != 0 {
			return nil
		}
		if err := s.Step(ctx, 0); err != nil {
			return err
		}
		return flush()
	})
	if err != nil {
		return err
	}
	return flush()
}

func needsSigner(v *meta.Version) bool { return !v.Instance.IsZero() && !v.Presigned }

type outcome struct {
	signed bool
	damage *scrub.Damage
}

func (s *signer) sign(ctx context.Context, e *gateway.Entry) (o outcome, err error) {
	if !needsSigner(&e.Version) {
		return o, ctx.Err()
	}
	if err := s.Step(ctx, 0); err != nil {
		return o, err
	}
	err = scrub.Examine(ctx, s.g, s.bucket.ID, e, func(inst *blob.Instance) error {
		if o.signed = !inst.Signed(); !o.signed || s.DryRun {
			return nil
		}
		digest, err := scrub.Hash(ctx, s.g.Instances, inst, &s.Scope)
		if err != nil {
			return err
		}
		return s.g.Instances.Sign(ctx, inst, digest)
	})
	if errors.As(err, &o.damage) || errors.Is(err, meta.ErrNoSuchVersion) {
		return outcome{damage: o.damage}, nil
	}
	return o, err
}

func (s *signer) note(e *gateway.Entry, o outcome) error {
	if o.signed {
		s.report.Signed++
		s.report.Bytes += e.Size
	}
	if o.damage == nil {
		return nil
	}
	if s.report.Damaged++; s.Found == nil {
		return nil
	}
	return s.Found(scrub.Finding{Bucket: s.bucket.Name, Key: e.Key, VersionID: e.VersionID, Damage: o.damage})
}
