package cli

import (
	"cmp"
	"context"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/maintenance/expiry"
)

type expiryRecord struct {
	Kind      expiry.Kind `json:"kind"`
	Bucket    string      `json:"bucket"`
	Key       string      `json:"key"`
	VersionID string      `json:"version_id,omitempty"`
	UploadID  string      `json:"upload_id,omitempty"`
	Rule      string      `json:"rule"`
}

type lifecycleTotals struct {
	totals
	Current    int64 `json:"current"`
	Noncurrent int64 `json:"noncurrent"`
	Markers    int64 `json:"markers"`
	Uploads    int64 `json:"uploads"`
	Locked     int64 `json:"locked"`
}

var expiryNouns = map[expiry.Kind]string{
	expiry.Current: "current version", expiry.Noncurrent: "noncurrent version", expiry.Marker: "delete marker", expiry.Upload: "upload",
}

// LifecycleOptions are the arguments and flags of `varve lifecycle`.
type LifecycleOptions struct {
	Bucket *string // nil for all buckets
	Day    string
	DryRun bool
}

// Lifecycle applies the buckets' lifecycle rules once.
func Lifecycle(ctx context.Context, s *Session, opts LifecycleOptions) error {
	p := s.newPass("Applying rules", term.Items, opts.DryRun)
	defer p.bar.Clear()
	if err := p.limitTo(ctx, opts.Bucket); err != nil {
		return err
	}
	day, err := s.env.duration("lifecycle-day", opts.Day, time.Millisecond)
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
	return cmp.Or(p.print(lifecycleTotals{p.totals(), r.Current, r.Noncurrent, r.Markers, r.Uploads, r.Locked},
		"%s %s, %s, %s and %s%s", verb, count(r.Current, expiry.Current), count(r.Noncurrent, expiry.Noncurrent),
		count(r.Markers, expiry.Marker), count(r.Uploads, expiry.Upload),
		when(r.Locked > 0, "; object lock keeps "+term.Count(r.Locked, "version"))), err)
}
