package cli

import (
	"cmp"
	"context"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/maintenance/signer"
)

type signTotals struct {
	totals
	Signed  int64 `json:"signed"`
	Bytes   int64 `json:"bytes"`
	Damaged int64 `json:"damaged"`
}

// SignOptions are the arguments and flags of `varve sign`.
type SignOptions struct {
	Bucket *string // nil for all buckets
	Full   bool
	DryRun bool
}

// Sign gives new versions their signatures.
func Sign(ctx context.Context, s *Session, opts SignOptions) error {
	p := s.newPass("Signing", term.Bytes, opts.DryRun)
	defer p.bar.Clear()
	if err := p.limitTo(ctx, opts.Bucket); err != nil {
		return err
	}
	r, err := signer.Run(ctx, p.gw, signer.Options{Scope: p.Scope, Full: opts.Full, DryRun: p.dryRun, Found: p.printDamage})
	if cutShort(err) {
		return err
	}
	return cmp.Or(p.print(signTotals{p.totals(), r.Signed, r.Bytes, r.Damaged},
		"%s %s (%s)", p.tense("Signed", "Would sign"), term.Count(r.Signed, "version"), term.Size(r.Bytes)),
		err, s.damagedVersions(r.Damaged))
}
