// Package salvage builds a sound store from what is left of a damaged embedded one. Start
// reading at Run and salvager.repair.
//
// Package embedded first copies whatever it can read, object by object. This package then
// repairs that copy, which nobody else can open yet:
//
//   - A bucket with a sound index stays as it is. A version whose bytes are lost stays listed,
//     so that scrub can repair it from a replica.
//   - Any other bucket is rebuilt from the versions that its remaining rows and heads name.
//     They keep their ids.
//   - Bytes that no version names are copied to the bucket lost-and-found. They may be an
//     unfinished write or a version whose rows were lost. Nobody can tell which, and GC would
//     remove them as orphans.
//
// It holds the names of all objects in memory, and the versions of one bucket.
package salvage

import (
	"context"
	"errors"
	"maps"
	"slices"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/gateway/lostfound"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/rt"
	"example.com/varve/rados/embedded"
)

// Options configures a salvage.
type Options struct {
	// Only the Scope's Pace and Width are used.
	walk.Scope
	// Found, if set, is called for each finding. An error ends the salvage.
	Found func(Finding) error

	Runtime rt.Runtime // nil for the system's
}

// Kind says what a finding is about.
type Kind string

// The kinds.
const (
	Corrected Kind = "mended"  // a file was damaged, but nothing was lost
	File      Kind = "file"    // part of a file is lost; the later findings may not name all that it held
	Lost      Kind = "lost"    // a version, or whatever else is known to be gone
	Rebuilt   Kind = "rebuilt" // a bucket, which has lost its history and its open uploads
	Unnamed   Kind = "unnamed" // bytes that nothing names, and where they are now
)

// Finding is one result of a salvage. Names that are not known are empty.
type Finding struct {
	Kind                                 Kind
	File, Bucket, Key, VersionID, Object string
	Detail                               string
}

// Report sums up a salvage.
type Report struct {
	// Versions and Bytes are those that were verified, and are in their buckets.
	Versions, Bytes int64
	// The others count findings.
	Files, Lost, Rebuilt, Unnamed int64
}

// Whole reports whether the salvage found no sign that anything was lost.
func (r Report) Whole() bool { return r.Files+r.Lost+r.Rebuilt == 0 }

type salvager struct {
	Options
	g      *gateway.Gateway
	report Report

	*census
	bin lostfound.Bin
}

// Run salvages the store in the directory from to a new one in to. What is lost is in
// the report; after an error, there is no new store.
func Run(ctx context.Context, from, to string, opts Options) (Report, error) {
	s := &salvager{Options: opts}
	copying, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	fail := func(err error) {
		if err != nil {
			stop(err)
		}
	}
	err := embedded.Salvage(copying, from, to, embedded.SalvageOptions{
		Found: func(d embedded.Damage) {
			f := Finding{Kind: File, File: d.File, Detail: d.Detail}
			if d.Harmless {
				f.Kind = Corrected
			}
			fail(s.found(f))
		},
		Copied: func(bytes int64) { fail(s.Step(ctx, bytes)) },
		Finish: func(store *embedded.Store) error { return s.repair(copying, store) },
	})
	if err != nil && copying.Err() != nil {
		err = context.Cause(copying)
	}
	return s.report, err
}

func (s *salvager) found(f Finding) error {
	counts := map[Kind]*int64{File: &s.report.Files, Lost: &s.report.Lost, Rebuilt: &s.report.Rebuilt, Unnamed: &s.report.Unnamed}
	if count := counts[f.Kind]; count != nil {
		*count++
	}
	if s.Found == nil {
		return nil
	}
	return s.Found(f)
}

// repair makes the copied store consistent.
func (s *salvager) repair(ctx context.Context, store *embedded.Store) (err error) {
	s.g, err = gateway.Open(ctx, store, gateway.Options{Runtime: s.Runtime})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.g.Close(ctx)) }()
	s.bin = lostfound.Bin{Gateway: s.g, Who: "varve:salvage"}
	if err := buckets.Init(ctx, store); err != nil { // if the list is lost, its rows may be found
		return err
	}
	s.census, err = takeCensus(ctx, s.g, &s.Scope)
	if err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(s.buckets)) {
		if err := s.bucket(ctx, s.buckets[id]); err != nil {
			return err
		}
	}
	if err := s.dropUnowned(ctx); err != nil {
		return err
	}
	if err := s.g.Drain(ctx); err != nil {
		return err
	}
	// fsck's repair may run GC, so it must come after all unnamed bytes have been saved.
	_, err = fsck.Run(ctx, s.g, fsck.Options{Scope: s.Scope, Repair: true, Found: func(f fsck.Finding) error {
		if f.Repaired || f.Kind == fsck.Foreign || f.Kind == fsck.Orphan || f.Kind == fsck.Data && f.VersionID != "" {
			return nil // no loss, or one that has been reported
		}
		return s.found(Finding{Kind: Lost, Bucket: f.Bucket, Key: f.Key, VersionID: f.VersionID, Object: f.Object, Detail: string(f.Kind) + ": " + f.Detail})
	}})
	if err != nil {
		return err
	}
	return store.Compact(ctx)
}
