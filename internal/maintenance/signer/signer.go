// Package signer computes and stores each version's signature, the SHA-256 of its bytes, in the
// background, so that a PUT does not have to. Start reading at Run.
//
// It follows each bucket's feed, so the cost of a pass depends only on what has changed. If it
// has no position in a bucket's feed, or that position has expired, it scans the bucket once.
// Every chunk is checked against its CRC as it is read, so damaged bytes are never signed. A
// signature is written to the instance that was read, so a delayed write cannot attach it to
// other bytes.
//
// The positions are rows of the jobs object. Passes may run beside writers and each other: a
// pass stores a position only when everything before it is signed, so it does not matter which
// pass writes last.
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
	"example.com/varve/internal/rt"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

const (
	rowPrefix = names.SignerRows
	saveEvery = 10 * time.Second
	// changesPerStep records of the feed count as one piece of work.
	changesPerStep = 64
	// At most largeWidth versions of over largeSize are read at once, which bounds the memory.
	largeSize  = 512 << 10
	largeWidth = 4
)

// Options configures a pass.
type Options struct {
	// The Scope's From and Reached are not used, because the signer stores its own positions.
	walk.Scope
	// Full scans all versions, and not only those since the last pass.
	Full   bool
	DryRun bool
	// Found, if set, is called for each version that cannot be signed because it is damaged. An
	// error ends the pass.
	Found func(scrub.Finding) error
	// Signed, if set, is called for each version that is signed.
	Signed func()
}

// Report sums up a pass.
type Report struct{ Signed, Bytes, Damaged int64 }

// place is how far a bucket has been signed.
type place struct {
	Feed string `cbor:"1,keyasint"`
	// Scan, if set, is how far the scan of the versions from before Feed has come.
	Scan *walk.Place `cbor:"2,keyasint,omitempty"`
}

// signer signs one bucket.
type signer struct {
	Options
	g      *gateway.Gateway
	report *Report
	bucket *meta.Bucket
	large  *rt.Gate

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
	large := rt.NewGate(g.Runtime, largeWidth)
	err = opts.Buckets(ctx, g, func(b *meta.Bucket) error {
		s := &signer{Options: opts, g: g, report: &report, bucket: b, large: large, savedAt: g.Runtime.Uptime()}
		s.stored = string(unclaimed[s.row()])
		delete(unclaimed, s.row())
		err := s.run(ctx)
		saveErr := s.save(context.WithoutCancel(ctx))
		if err == nil {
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
		return report, err // without the damage, which would make the scheduler count the pass as finished
	}
	return report, errors.Join(err, damage.Err())
}

func (s *signer) row() string { return rowPrefix + codec.Ordinal(uint64(s.bucket.ID)) }

// forget removes a bucket's position, if the bucket has been deleted.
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
		// The versions of a replica's first copy are not in its feed, so the scan must wait
		// until that copy has ended.
		if _, phase, err := replica.Origin(ctx, s.g.Store, s.bucket); err != nil || phase <= replica.Copying {
			return err
		}
	}
	resumable := false
	if !s.Full {
		err := codec.DecodeInto([]byte(s.stored), &s.place)
		resumable = err == nil
	}
	if resumable {
		// If the log has expired, was put back from a backup or is damaged, fall back to a
		// scan.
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
		waiting = waiting[:0]
		if err != nil {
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
		changes++
		if changes%changesPerStep != 0 {
			return nil
		}
		if err := s.Step(ctx, 0); err != nil {
			return err
		}
		if len(waiting) > 0 && len(waiting) < s.Batch() {
			return nil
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
	if e.Size > largeSize {
		s.large.Enter()
		defer s.large.Leave()
	}
	if err := s.Step(ctx, 0); err != nil {
		return o, err
	}
	err = scrub.Examine(ctx, s.g, s.bucket.ID, e, func(inst *blob.Instance) error {
		o.signed = !inst.Signed()
		if !o.signed || s.DryRun {
			return nil
		}
		sha, err := scrub.Hash(ctx, s.g.Instances, inst, &s.Scope)
		if err != nil {
			return err
		}
		return s.g.Instances.Sign(ctx, inst, sha)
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
		if s.Signed != nil {
			s.Signed()
		}
	}
	if o.damage == nil {
		return nil
	}
	s.report.Damaged++
	if s.Found == nil {
		return nil
	}
	return s.Found(scrub.Finding{Bucket: s.bucket.Name, Key: e.Key, VersionID: e.VersionID, Damage: o.damage})
}
