package main

import (
	"cmp"
	"context"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/maintenance/signer"
)

func signCommand() *cli.Command {
	return &cli.Command{
		Name:        "sign",
		Usage:       "give new versions the SHA-256 that scrub checks them against",
		Description: "serve does this by itself. A version that is damaged is named and left unsigned.",
		ArgsUsage:   "[BUCKET]",
		Flags: []cli.Flag{
			switchFlag("full", "look at every version, and not only at those since the last pass"),
			switchFlag("dry-run", "count what would be signed, and change nothing"),
		},
		Action: withPass("Signing", term.Bytes, signVersions),
	}
}

type signSummary struct {
	summary
	Signed  int64 `json:"signed"`
	Bytes   int64 `json:"bytes"`
	Damaged int64 `json:"damaged"`
}

func signVersions(ctx context.Context, p *pass) error {
	r, err := signer.Run(ctx, p.gw, signer.Options{Scope: p.Scope, Full: p.cli.Bool("full"), DryRun: p.dryRun, Found: p.printDamage})
	if cutShort(err) {
		return err
	}
	return cmp.Or(p.print(signSummary{p.summary(), r.Signed, r.Bytes, r.Damaged},
		"%s %s (%s)", p.tense("Signed", "Would sign"), term.Count(r.Signed, "version"), term.Size(r.Bytes)),
		err, damagedVersions(r.Damaged))
}
