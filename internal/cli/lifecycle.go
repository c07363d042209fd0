package main

import (
	"cmp"
	"context"
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/maintenance/expiry"
)

func lifecycleCommand() *cli.Command {
	return &cli.Command{
		Name:        "lifecycle",
		Usage:       "apply the buckets' lifecycle rules now",
		Description: "serve does this by itself. Set the rules through S3, or with `varve bucket lifecycle set`.",
		ArgsUsage:   "[BUCKET]",
		Flags: []cli.Flag{
			serveFlag("lifecycle-day", "1d", "the `DURATION` of a day in the rules; shorten it for tests only"),
			switchFlag("dry-run", "list what is due, and change nothing"),
		},
		Action: withPass("Applying rules", term.Items, applyLifecycle),
	}
}

type expiryRecord struct {
	Kind      expiry.Kind `json:"kind"`
	Bucket    string      `json:"bucket"`
	Key       string      `json:"key"`
	VersionID string      `json:"version_id,omitempty"`
	UploadID  string      `json:"upload_id,omitempty"`
	Rule      string      `json:"rule"`
}

type lifecycleSummary struct {
	summary
	Current    int64 `json:"current"`
	Noncurrent int64 `json:"noncurrent"`
	Markers    int64 `json:"markers"`
	Uploads    int64 `json:"uploads"`
	Locked     int64 `json:"locked"`
}

var expiryNouns = map[expiry.Kind]string{
	expiry.Current: "current version", expiry.Noncurrent: "noncurrent version", expiry.Marker: "delete marker", expiry.Upload: "upload",
}

func applyLifecycle(ctx context.Context, p *pass) error {
	day, err := durationFlag(p.cli, "lifecycle-day", time.Millisecond)
	if err != nil {
		return err
	}
	verb := p.tense("Expired", "Would expire")
	r, err := expiry.Run(ctx, p.gw, expiry.Options{Scope: p.Scope, Day: day, DryRun: p.dryRun, Found: func(a expiry.Action) error {
		record := expiryRecord{Kind: a.Kind, Bucket: a.Bucket, Key: a.Key, VersionID: a.ID, Rule: a.Rule}
		if a.Kind == expiry.Upload {
			record.VersionID, record.UploadID = "", a.ID
		}
		return p.print(record, "%s %s/%s, %s %s (rule %s)", verb, a.Bucket, a.Key, expiryNouns[a.Kind], a.ID, a.Rule)
	}})
	if cutShort(err) {
		return err
	}
	count := func(n int64, kind expiry.Kind) string { return term.Count(n, expiryNouns[kind]) }
	return cmp.Or(p.print(lifecycleSummary{p.summary(), r.Current, r.Noncurrent, r.Markers, r.Uploads, r.Locked},
		"%s %s, %s, %s and %s%s", verb, count(r.Current, expiry.Current), count(r.Noncurrent, expiry.Noncurrent),
		count(r.Markers, expiry.Marker), count(r.Uploads, expiry.Upload),
		when(r.Locked > 0, "; object lock keeps "+term.Count(r.Locked, "version"))), err)
}
