package cli

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/maintenance/gc"
)

type garbageRecord struct {
	Kind   gc.Kind `json:"kind"`
	Bucket string  `json:"bucket,omitempty"`
	Key    string  `json:"key,omitempty"`
	Object string  `json:"object,omitempty"`
	Bytes  int64   `json:"bytes"`
}

type gcTotals struct {
	totals
	Bytes            int64     `json:"bytes"`
	Versions         int       `json:"versions"`
	Parts            int       `json:"parts"`
	UnfinishedWrites int       `json:"unfinished_writes"`
	Heads            int       `json:"heads"`
	Buckets          int       `json:"buckets"`
	OrphanIndexes    int       `json:"strays"`
	LogSegments      int       `json:"log_segments"`
	Backlog          int       `json:"backlog"`
	BacklogBytes     int64     `json:"backlog_bytes"`
	BacklogDue       time.Time `json:"backlog_due,omitzero"`
	Kept             int       `json:"kept"`
	KeptBytes        int64     `json:"kept_bytes"`
	WaitingBuckets   int       `json:"waiting_buckets"`
	Swept            bool      `json:"swept"`
}

// GCOptions are the arguments and flags of `varve gc`.
type GCOptions struct {
	Grace  string
	Full   bool
	DryRun bool
}

// GC runs one pass of garbage collection.
func GC(ctx context.Context, s *Session, opts GCOptions) error {
	p := s.newPass("Collecting", term.Items, opts.DryRun)
	defer p.bar.Clear()
	grace, err := s.env.duration("grace", opts.Grace, 0)
	if err != nil {
		return err
	}
	var outputErr error
	options := gc.Options{
		Grace: grace, SweepAfterCrash: grace, Full: opts.Full, DryRun: p.dryRun,
		Pace: func(ctx context.Context) error { return cmp.Or(outputErr, p.Pace(ctx, 0)) },
	}
	if p.dryRun {
		records, err := p.gw.Namespace.Records(ctx)
		if badrow.Ignore(err) != nil { // The pass itself reports damaged rows.
			return err
		}
		buckets := map[meta.BucketID]string{}
		for _, r := range records {
			buckets[r.ID] = r.Name
		}
		options.Found = func(f gc.Finding) {
			r := garbageRecord{Kind: f.Kind, Bucket: buckets[f.Bucket], Key: f.Key, Object: f.Object, Bytes: f.Bytes}
			outputErr = cmp.Or(outputErr, p.print(r, "Would reclaim %s: %s", r.Kind, subject(r.Bucket, r.Key, r.Object)+
				when(r.Bytes > 0, " ("+term.Size(r.Bytes)+")")))
		}
	}
	r, err := gc.Run(ctx, p.gw, options)
	if ctx.Err() != nil || outputErr != nil {
		return cmp.Or(outputErr, ctx.Err())
	}
	return cmp.Or(p.print(gcTotals{
		totals: p.totals(), Bytes: r.Bytes, Versions: r.Versions, Parts: r.Parts, UnfinishedWrites: r.Unfinished, Heads: r.Heads,
		Buckets: r.Buckets, OrphanIndexes: r.OrphanIndexes, LogSegments: r.Segments, Swept: r.Swept,
		Backlog: r.Backlog, BacklogBytes: r.BacklogBytes, BacklogDue: r.Due.Std(), Kept: r.Kept, KeptBytes: r.KeptBytes, WaitingBuckets: r.WaitingBuckets,
	}, "%s %s%s", p.tense("Reclaimed", "Would reclaim"), describeReclaimed(r), describeBacklog(r, grace)), err)
}

func describeReclaimed(r gc.Report) string {
	count := func(n int, noun string) string { return when(n > 0, ", "+term.Count(int64(n), noun)) }
	return term.Size(r.Bytes) + ": " + term.Count(int64(r.Versions), string(gc.Deleted)) +
		count(r.Parts, "unused part set") + count(r.Unfinished, string(gc.Unfinished)) + count(r.Heads, string(gc.StaleHead)) +
		count(r.Buckets, string(gc.Bucket)) + count(r.OrphanIndexes, string(gc.OrphanIndex)) + count(r.Segments, "log segment")
}

func describeBacklog(r gc.Report, grace time.Duration) (text string) {
	if waiting := r.Backlog - r.Kept; waiting > 0 {
		text += fmt.Sprintf("; %s in %s still within the grace of %s, until %s", term.Size(r.BacklogBytes-r.KeptBytes),
			term.Count(int64(waiting), "item"), FormatDuration(grace), term.Time(r.Due.Std().Truncate(time.Second).Add(time.Second)))
	}
	if r.Kept > 0 {
		text += fmt.Sprintf("; %s in %s not safe to take", term.Size(r.KeptBytes), term.Count(int64(r.Kept), "item"))
	}
	return text + when(r.WaitingBuckets > 0, "; "+term.Count(int64(r.WaitingBuckets), string(gc.Bucket))+" will go with those")
}

// subject names what a finding is about, from whichever parts are known.
func subject(bucket, key, object string) string {
	if key != "" {
		return bucket + "/" + key
	}
	return bucket + when(bucket != "" && object != "", ", ") + object
}
