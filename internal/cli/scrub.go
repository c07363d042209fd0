package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/rados"
)

type scrubTotals struct {
	totals
	Versions int64 `json:"versions"`
	Bytes    int64 `json:"bytes"`
	Unsigned int64 `json:"unsigned"`
	Damaged  int64 `json:"damaged"`
	Repaired int64 `json:"repaired"`

	DamagedFiles int64 `json:"damaged_files"`
}

type fileRecord struct {
	Kind   string `json:"kind"`
	File   string `json:"file"`
	Detail string `json:"detail"`
}

func (p *pass) printFile(f rados.DamagedFile) error {
	return p.print(fileRecord{"file", f.Name, f.Detail}, "Damaged file: %s: %s", f.Name, f.Detail)
}

// ScrubOptions are the arguments and flags of `varve scrub`.
type ScrubOptions struct {
	Bucket     *string // nil for all buckets
	RepairFrom string
	DryRun     bool
}

// Scrub reads every version back, and fails if any damage is left unrepaired.
func Scrub(ctx context.Context, s *Session, opts ScrubOptions) error {
	p := s.newPass("Scrubbing", term.Bytes, opts.DryRun)
	defer p.bar.Clear()
	if err := p.limitTo(ctx, opts.Bucket); err != nil {
		return err
	}
	from := opts.RepairFrom
	switch from {
	case "":
		return p.scrub(ctx, nil)
	case p.spec:
		return p.env.usagef("--repair-from names the store that is being scrubbed")
	}
	if err := p.env.requireStore(from); err != nil {
		return fmt.Errorf("--repair-from: %w", err)
	}
	return withSession(ctx, p.env, from, nil, func(source *Session) error { return p.scrub(ctx, source.gw) })
}

func (p *pass) scrub(ctx context.Context, source *gateway.Gateway) error {
	r, err := scrub.Run(ctx, p.gw, scrub.Options{Scope: p.Scope, Source: source, DryRun: p.dryRun, Found: p.printDamage, FoundFile: p.printFile})
	if cutShort(err) {
		return err
	}
	left := r.Damaged
	if !p.dryRun {
		left -= r.Repaired
	}
	if err == nil && p.Only == nil && !p.dryRun {
		if err := maintenance.Record(ctx, p.gw, maintenance.Scrub, left); err != nil {
			p.log.Warn().Err(err).Msg("the gateways' metrics will not show this scrub")
		}
	}
	return cmp.Or(p.print(scrubTotals{p.totals(), r.Versions, r.Bytes, r.Unsigned, r.Damaged, r.Repaired, r.DamagedFiles},
		"Checked %s (%s%s): %d damaged%s", term.Count(r.Versions, "version"), term.Size(r.Bytes),
		when(r.Unsigned > 0, fmt.Sprintf("; %d unsigned", r.Unsigned)), r.Damaged,
		when(source != nil, fmt.Sprintf(", %d %s", r.Repaired, p.tense("repaired", "would be repaired")))+
			when(r.DamagedFiles > 0, "; "+term.Count(r.DamagedFiles, "damaged file"))), p.damagedFiles(r.DamagedFiles), err, p.damagedVersions(left))
}

func (s *Session) damagedFiles(n int64) error {
	if n == 0 {
		return nil
	}
	return advised{
		errors.New(term.Count(n, "damaged file")),
		"stop whatever uses the store, and copy what can be read with " + s.env.cite("salvage --to DIR"),
	}
}

func (s *Session) damagedVersions(n int64) error {
	if n == 0 {
		return nil
	}
	return advised{
		errors.New(term.Count(n, "damaged version")),
		"mend from a replica with " + s.env.cite("scrub --repair-from STORE") + ", or remove with " + s.env.cite("object rm BUCKET/KEY --version-id ID"),
	}
}
