package cli

import (
	"context"
	"errors"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/walk"
)

// passWidth is how many versions a pass works on at once. It is enough to hide
// the store's latency, and few enough to fit in memory.
const passWidth = 8

// pass is one run of a maintenance command. It prints a line for each thing that
// it finds, and its totals last.
type pass struct {
	*Session
	walk.Scope
	bar    *term.Progress
	dryRun bool
}

// newPass starts a pass over the whole store. The caller clears its bar at the end.
func (s *Session) newPass(label string, unit term.Unit, dryRun bool) *pass {
	p := &pass{Session: s, bar: s.progress(label, unit, term.Unknown), dryRun: dryRun}
	p.Width, p.Pace = passWidth, func(ctx context.Context, bytes int64) error {
		if unit == term.Items {
			bytes = 1
		}
		p.bar.Add(bytes)
		return ctx.Err()
	}
	return p
}

// limitTo keeps the pass to one bucket, if one is named.
func (p *pass) limitTo(ctx context.Context, bucket *string) (err error) {
	if bucket != nil {
		p.Only, err = p.bucket(ctx, *bucket)
	}
	return err
}

func (p *pass) print(record any, format string, args ...any) error {
	return p.bar.Above(func() error { return p.out.Result(record, format, args...) })
}

// tense chooses the wording for a real run or for a dry run.
func (p *pass) tense(did, would string) string {
	if p.dryRun {
		return would
	}
	return did
}

// totals holds the fields with which the last record of every pass starts.
type totals struct {
	Kind   string `json:"kind"`
	DryRun bool   `json:"dry_run"`
}

func (p *pass) totals() totals { return totals{Kind: "summary", DryRun: p.dryRun} }

type damageRecord struct {
	Kind        string `json:"kind"`
	Bucket      string `json:"bucket"`
	Key         string `json:"key"`
	VersionID   string `json:"version_id"`
	Detail      string `json:"detail"`
	Repaired    bool   `json:"repaired"`
	RepairError string `json:"repair_error,omitempty"`
}

func (p *pass) printDamage(f scrub.Finding) error {
	r := damageRecord{Kind: "damaged", Bucket: f.Bucket, Key: f.Key, VersionID: f.VersionID, Detail: scrub.Detail(f.Damage), Repaired: f.Repaired}
	outcome := when(f.Repaired, p.tense("; repaired", "; would be repaired"))
	if f.Obstacle != nil {
		r.RepairError = f.Obstacle.Error()
		outcome = "; not repaired: " + r.RepairError
	}
	return p.print(r, "Damaged: %s/%s, version %s: %s%s", f.Bucket, f.Key, f.VersionID, r.Detail, outcome)
}

// cutShort reports whether err ended a pass early. Damage does not: the pass
// goes on with the rest, so its totals are still worth printing.
func cutShort(err error) bool { return err != nil && !errors.Is(err, codec.ErrCorrupt) }
