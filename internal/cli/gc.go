package main

import (
	"cmp"
	"context"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/maintenance/gc"
)

func gcCommand() *cli.Command {
	return &cli.Command{
		Name:        "gc",
		Usage:       "give back the space of deleted versions and unfinished writes",
		Description: "serve does this by itself. Any grace is safe beside writers, but a short one can cut off the download of a deleted version.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "grace", Value: formatDuration(gc.DefaultGrace), Usage: "keep what was deleted within this `DURATION`"},
			switchFlag("full", "also list the whole pool, for objects that no record leads to"),
			switchFlag("dry-run", "list what would be reclaimed, and change nothing"),
		},
		Action: withPass("Collecting", term.Items, collectGarbage),
	}
}

type garbageRecord struct {
	Kind   gc.Kind `json:"kind"`
	Bucket string  `json:"bucket,omitempty"`
	Key    string  `json:"key,omitempty"`
	Object string  `json:"object,omitempty"`
	Bytes  int64   `json:"bytes"`
}

type gcSummary struct {
	summary
	Bytes            int64 `json:"bytes"`
	Versions         int   `json:"versions"`
	Parts            int   `json:"parts"`
	UnfinishedWrites int   `json:"unfinished_writes"`
	Heads            int   `json:"heads"`
	Buckets          int   `json:"buckets"`
	Strays           int   `json:"strays"`
	LogSegments      int   `json:"log_segments"`
	Backlog          int   `json:"backlog"`
	Swept            bool  `json:"swept"`
}

func collectGarbage(ctx context.Context, p *pass) error {
	grace, err := durationFlag(p.cli, "grace", 0)
	if err != nil {
		return err
	}
	var outputErr error
	opts := gc.Options{
		Grace: grace, SweepAfterCrash: grace, Full: p.cli.Bool("full"), DryRun: p.dryRun,
		Pace: func(ctx context.Context) error { return cmp.Or(outputErr, p.Pace(ctx, 0)) },
	}
	if p.dryRun {
		records, err := p.gw.Namespace.Records(ctx)
		if badrow.Ignore(err) != nil { // the pass reports such rows
			return err
		}
		buckets := map[meta.BucketID]string{}
		for _, r := range records {
			buckets[r.ID] = r.Name
		}
		opts.Found = func(f gc.Finding) {
			r := garbageRecord{Kind: f.Kind, Bucket: buckets[f.Bucket], Key: f.Key, Object: f.Object, Bytes: f.Bytes}
			outputErr = cmp.Or(outputErr, p.print(r, "Would reclaim %s: %s", r.Kind, subject(r.Bucket, r.Key, r.Object)+
				when(r.Bytes > 0, " ("+term.Size(r.Bytes)+")")))
		}
	}
	r, err := gc.Run(ctx, p.gw, opts)
	if ctx.Err() != nil || outputErr != nil {
		return cmp.Or(outputErr, ctx.Err())
	}
	count := func(n int, noun string) string { return when(n > 0, ", "+term.Count(int64(n), noun)) }
	return cmp.Or(p.print(gcSummary{
		summary: p.summary(), Bytes: r.Bytes, Versions: r.Versions, Parts: r.Parts, UnfinishedWrites: r.Abandoned, Heads: r.Heads,
		Buckets: r.Buckets, Strays: r.Strays, LogSegments: r.Segments, Backlog: r.Backlog, Swept: r.Swept,
	}, "%s %s: %s%s", p.tense("Reclaimed", "Would reclaim"), term.Size(r.Bytes), term.Count(int64(r.Versions), string(gc.Deleted)),
		count(r.Parts, "unused part set")+count(r.Abandoned, string(gc.Abandoned))+count(r.Heads, string(gc.Unsettled))+
			count(r.Buckets, string(gc.Bucket))+count(r.Strays, string(gc.Stray))+count(r.Segments, "log segment")+
			when(r.Backlog > 0, "; "+term.Count(int64(r.Backlog), "item")+" still within the grace of "+p.cli.String("grace")+
				when(err != nil, ", or not safe to take"))), err)
}

// subject names what a finding is about, from whichever parts are known.
func subject(bucket, key, object string) string {
	if key != "" {
		return bucket + "/" + key
	}
	return bucket + when(bucket != "" && object != "", ", ") + object
}
