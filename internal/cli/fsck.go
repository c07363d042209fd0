package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/maintenance/fsck"
)

type problemRecord struct {
	Kind      fsck.Kind `json:"kind"`
	Bucket    string    `json:"bucket,omitempty"`
	Key       string    `json:"key,omitempty"`
	VersionID string    `json:"version_id,omitempty"`
	Object    string    `json:"object,omitempty"`
	Detail    string    `json:"detail"`
	Repaired  bool      `json:"repaired"`
}

type fsckTotals struct {
	totals
	Buckets    int64 `json:"buckets"`
	Shards     int64 `json:"shards"`
	Keys       int64 `json:"keys"`
	Versions   int64 `json:"versions"`
	Objects    int64 `json:"objects"`
	Problems   int64 `json:"problems"`
	Repaired   int64 `json:"repaired"`
	Busy       int64 `json:"busy"`
	AwaitingGC int64 `json:"leftovers"`
}

// FsckOptions are the arguments and flags of `varve fsck`.
type FsckOptions struct {
	Repair bool
	DryRun bool
}

// Fsck checks that the store's objects agree, and fails if any problem is left unrepaired.
func Fsck(ctx context.Context, s *Session, opts FsckOptions) error {
	p := s.newPass("Checking", term.Items, opts.DryRun)
	defer p.bar.Clear()
	repair, repaired := opts.Repair || p.dryRun, p.tense("repaired", "would be repaired")
	advice := "the findings say what can be done"
	r, err := fsck.Run(ctx, p.gw, fsck.Options{Scope: p.Scope, Repair: repair, DryRun: p.dryRun, Found: func(f fsck.Finding) error {
		if f.Kind == fsck.Data {
			advice = "damaged data can be mended from a replica with " + s.env.cite("scrub --repair-from STORE")
		}
		return p.print(problemRecord(f), "%s: %s%s: %s%s", f.Kind, subject(f.Bucket, f.Key, f.Object)+
			when(f.VersionID != "", ", version "+f.VersionID), when(f.Kind == fsck.Orphan && f.Key != "", ", "+f.Object),
			f.Detail, when(f.Repaired, "; "+repaired))
	}})
	if err != nil {
		return err
	}
	err = p.print(fsckTotals{p.totals(), r.Buckets, r.Shards, r.Keys, r.Versions, r.Objects, r.Problems, r.Repaired, r.Busy, r.AwaitingGC},
		"Checked %s, %s, %s and %s: %s%s", term.Count(r.Buckets, "bucket"), term.Count(r.Keys, "key"),
		term.Count(r.Versions, "version"), term.Count(r.Objects, "pool object"), term.Count(r.Problems, "problem"),
		when(repair, fmt.Sprintf(", %d %s", r.Repaired, repaired))+
			when(r.Busy > 0, "; "+term.Count(r.Busy, "check")+" skipped because of constant writes")+
			when(r.AwaitingGC > 0, "; gc will clear up "+term.Count(r.AwaitingGC, "leftover")))
	left, hint := r.Problems, s.env.cite("fsck --dry-run")+" shows which of them --repair would mend"
	if repair && !p.dryRun {
		left, hint = left-r.Repaired, advice
	} else if p.dryRun {
		hint = "nothing was changed"
	}
	if left == 0 {
		return err
	}
	return cmp.Or(err, error(advised{errors.New(term.Count(left, "problem")), hint}))
}
