// Package scrub reads every version's bytes, reports the damaged ones, and can repair them from
// another store. On an embedded store it also verifies the store's files. Start reading at Run.
//
// It takes no lock and relies on no timing. A version that looks damaged is looked up in the
// index again, and is reported only if it still has the same instance (see Examine). So
// concurrent deletes, overwrites and appends cause no false alarm, and passes may run beside
// writers and each other.
package scrub

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// Options configures a pass.
type Options struct {
	walk.Scope
	// Source, if set, is a store to repair from: one that holds a replica, or a replica's
	// source.
	Source *gateway.Gateway
	// Sign stores the SHA-256 of each sound version whose signature is missing or stale.
	Sign bool
	// DryRun verifies the bytes in Source, but repairs nothing.
	DryRun bool
	// Found, if set, is called for each damaged version. An error ends the pass.
	Found func(Finding) error
	// FoundFile is like Found, for the store's own files. They are verified first, unless the
	// pass is limited to one bucket or resumes an earlier pass.
	FoundFile func(rados.DamagedFile) error
}

// Finding is a damaged version.
type Finding struct {
	Bucket, Key, VersionID string
	Damage                 error
	// Repaired says that the version has been repaired, or in a dry run that it would be.
	Repaired bool
	// Obstacle is why the version could not be repaired from Source.
	Obstacle error
}

// Report sums up a pass. Unsigned versions were checked by their CRCs alone.
type Report struct {
	Versions, Bytes, Unsigned int64
	Damaged, Repaired         int64
	DamagedFiles              int64
}

type verdict struct {
	read, unsigned bool
	damage         *Damage
	inCopy         bool // only the head's copy is damaged
}

type scrubber struct {
	Options
	g      *gateway.Gateway
	report Report
}

// Run makes one pass. Damaged versions are in the report; the error is about
// what kept versions from being checked.
func Run(ctx context.Context, g *gateway.Gateway, opts Options) (Report, error) {
	s := &scrubber{Options: opts, g: g}
	if s.Only == nil && s.From == (walk.Place{}) {
		if err := s.files(ctx); err != nil {
			return s.report, err
		}
	}
	err := s.Buckets(ctx, g, func(b *meta.Bucket) error {
		return s.locate(ctx, walk.Versions(ctx, g, &s.Scope, b,
			func(e *gateway.Entry) (verdict, error) { return s.check(ctx, b, e) },
			func(e *gateway.Entry, v verdict) error { return s.note(ctx, b, e, v) }))
	})
	return s.report, err
}

func (s *scrubber) check(ctx context.Context, b *meta.Bucket, e *gateway.Entry) (v verdict, err error) {
	if e.Marker {
		return v, nil
	}
	if err := s.Step(ctx, 0); err != nil {
		return v, err
	}
	err = Examine(ctx, s.g, b.ID, e, func(inst *blob.Instance) error {
		sha, err := Hash(ctx, s.g.Instances, inst, &s.Scope)
		v.unsigned = !inst.Signed()
		if err == nil && v.unsigned && s.Sign && !s.DryRun {
			err = s.g.Instances.Sign(ctx, inst, sha)
		}
		if err == nil && e.IsLatest {
			err = s.checkCopy(ctx, inst)
			v.inCopy = err != nil
		}
		return err
	})
	if errors.Is(err, meta.ErrNoSuchVersion) {
		return verdict{}, nil
	}
	v.read = true
	if errors.As(err, &v.damage) {
		return v, nil
	}
	return v, err
}

func (s *scrubber) checkCopy(ctx context.Context, inst *blob.Instance) error {
	head, err := olh.Of(s.g.Store, inst.Owner.Bucket, inst.Owner.Key).Read(ctx, 0)
	if err != nil || head.Copy == nil || head.Target.Latest == nil || head.Target.Latest.Instance != inst.Version.Instance {
		return err
	}
	if c := blob.FromCopy(head.Copy, &inst.Version); c == nil || !bytes.Equal(c.Data, inst.Data) || !slices.Equal(c.Headers, inst.Headers) {
		return Corrupt("the copy in %s differs from its instance", names.Head(inst.Owner.Bucket, inst.Owner.Key))
	}
	return nil
}

func (s *scrubber) note(ctx context.Context, b *meta.Bucket, e *gateway.Entry, v verdict) error {
	if !v.read {
		return nil
	}
	s.report.Versions++
	s.report.Bytes += e.Size
	if v.damage == nil {
		if v.unsigned {
			s.report.Unsigned++
		}
		return nil
	}
	f := Finding{Bucket: b.Name, Key: e.Key, VersionID: e.VersionID, Damage: s.locate(ctx, v.damage)}
	if s.Source != nil {
		if !v.inCopy {
			f.Obstacle = s.repair(ctx, b, e)
		} else if !s.DryRun {
			f.Obstacle = s.g.ResetHead(ctx, b, e.Key, nil)
		}
		f.Repaired = f.Obstacle == nil
	}
	s.report.Damaged++
	if f.Repaired {
		s.report.Repaired++
	}
	if s.Found == nil {
		return nil
	}
	return s.Found(f)
}

// repair replaces a version's bytes with those that Source has for it, after verifying all of
// them there.
func (s *scrubber) repair(ctx context.Context, b *meta.Bucket, e *gateway.Entry) error {
	peer, original, err := s.original(ctx, b, e)
	if err != nil {
		return err
	}
	var sound *blob.Instance
	err = Examine(ctx, s.Source, peer.ID, original, func(inst *blob.Instance) error {
		sha, err := Hash(ctx, s.Source.Instances, inst, &s.Scope)
		sound, inst.Signature = inst, &blob.Signature{Version: inst.Ongoing, SHA256: sha}
		return err
	})
	if errors.Is(err, codec.ErrCorrupt) {
		return errors.New("it is damaged in the other store too")
	} else if err != nil {
		return err
	}
	if own, err := s.g.Instances.Stat(ctx, e.Instance); err == nil && own.Signed() && !bytes.Equal(own.Signature.SHA256, sound.Signature.SHA256) {
		return errors.New("the other store's bytes do not match the signature")
	}
	if s.DryRun {
		return nil
	}
	return s.g.Repair(ctx, b, e.Key, e.Version, &gateway.Original{Instance: sound, From: s.Source.Instances})
}

// original finds a version in Source. It matches buckets by their salt, which a bucket shares
// with its replicas even after a rename. Several may match, such as a promoted copy and a newer
// one, so it tries them all.
func (s *scrubber) original(ctx context.Context, b *meta.Bucket, e *gateway.Entry) (*meta.Bucket, *gateway.Entry, error) {
	all, err := s.Source.Buckets(ctx)
	if badrow.Ignore(err) != nil {
		return nil, nil, err
	}
	obstacle := errors.New("the other store has neither a replica nor the source of this bucket")
	for _, peer := range all {
		if peer.Salt != b.Salt {
			continue
		}
		state, err := s.Source.Index.Read(ctx, peer.ID, e.Key, e.Ref())
		if err != nil {
			obstacle = err
		} else if v := state.Found; !v.Exists() || v.Named() != e.Named() || v.Size != e.Size || v.ETag != e.ETag {
			obstacle = errors.New("the other store lacks this version")
		} else {
			return peer, &gateway.Entry{Key: e.Key, Version: *v}, nil
		}
	}
	return nil, nil, obstacle
}
