// Package expiry applies the buckets' lifecycle rules. Start reading at Run.
//
// The scan of a bucket only proposes changes. Each is decided again when it commits, against
// the key's state at that moment (see stillDue). A rule therefore never removes a version that
// is locked, was written after the scan, or no longer meets the rule. So passes may run beside
// writers and each other, and may stop at any point. Replicas are skipped, because they get
// their source's removals through replication.
package expiry

import (
	"context"
	"errors"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/internal/shard"
)

// Who is the user that the history shows for lifecycle changes. No real user has a colon in its
// name.
const Who = "varve:lifecycle"

// Options configures a pass.
type Options struct {
	walk.Scope
	Day    time.Duration // the length of a day in the rules; zero means 24 hours
	DryRun bool
	// Found, if set, is called for each action that is taken, or would be in a dry run. An
	// error ends the pass.
	Found func(Action) error
}

// Kind is what a rule does.
type Kind string

// The kinds.
const (
	Current    Kind = "current"    // deleted, as by a DELETE without a version id
	Noncurrent Kind = "noncurrent" // removed
	Marker     Kind = "marker"     // removed, with no version left behind it
	Upload     Kind = "upload"     // aborted
)

// Action is one application of a rule.
type Action struct {
	Kind              Kind
	Rule, Bucket, Key string
	ID                string // of the version or the upload
}

// Report sums up a pass.
type Report struct {
	Current, Noncurrent, Markers, Uploads int64
	// Locked counts the versions that are due, and that object lock keeps.
	Locked int64
}

var errRulesChanged = errors.New("the rules have changed")

// worker applies the rules of one bucket.
type worker struct {
	*Options
	g      *gateway.Gateway
	report *Report
	bucket *meta.Bucket
	rules  lifecycle.Rules
	queue  []proposal
}

// Run makes one pass.
func Run(ctx context.Context, g *gateway.Gateway, opts Options) (Report, error) {
	var report Report
	err := opts.Buckets(ctx, g, func(b *meta.Bucket) error {
		rules, err := lifecycle.Load(b.Lifecycle, opts.Day)
		if err != nil || b.Replica {
			return err
		}
		w := &worker{Options: &opts, g: g, report: &report, bucket: b, rules: rules}
		for _, prefix := range rules.Prefixes() {
			err = w.uploads(ctx, prefix)
			if err == nil {
				err = w.versions(ctx, opts.Cursor(ctx, g, b, prefix))
			}
			if errors.Is(err, errRulesChanged) {
				return nil // the next pass has the new ones
			} else if err != nil {
				return err
			}
		}
		return nil
	})
	return report, err
}

// refresh fails with errRulesChanged if the bucket's rules are no longer those that the pass
// began with. It is called before every change, because a pass can take long.
func (w *worker) refresh(ctx context.Context) error {
	b, err := w.g.Namespace.ByID(ctx, w.bucket.ID)
	if err != nil {
		return err
	} else if b.Lifecycle != w.bucket.Lifecycle {
		return errRulesChanged
	}
	w.bucket = b
	return nil
}

// dueRule returns the name of the rule if its time has come, and otherwise "".
func (w *worker) dueRule(due lifecycle.Due, found bool) string {
	if !found || due.At.After(w.g.Runtime.Now()) {
		return ""
	}
	return due.Rule
}

func (w *worker) uploads(ctx context.Context, prefix string) error {
	if err := w.Step(ctx, 0); err != nil {
		return err
	}
	cursor := shard.Uploads.Open(ctx, w.g.Index, w.bucket.ID, prefix, 0)
	for key, upload := range cursor.All() {
		rule := w.dueRule(w.rules.AbortUpload(key, upload.Created))
		if rule == "" {
			continue
		}
		err := w.Step(ctx, 0)
		if err == nil && !w.DryRun {
			err = w.refresh(ctx)
			if err == nil {
				err = w.g.AbortUpload(ctx, w.bucket, key, upload.ID)
			}
		}
		if err := w.note(Action{Kind: Upload, Rule: rule, Key: key, ID: upload.ID}, err); err != nil {
			return err
		}
	}
	return cursor.Err()
}

// note counts an action that ended with err. Losing a race is no error.
func (w *worker) note(a Action, err error) error {
	switch {
	case errors.Is(err, meta.ErrLocked):
		w.report.Locked++
		return nil
	case errors.Is(err, meta.ErrPrecondition), errors.Is(err, meta.ErrNoSuchUpload), errors.Is(err, meta.ErrBusy):
		return nil
	case err != nil:
		return err
	}
	r := w.report
	*map[Kind]*int64{Current: &r.Current, Noncurrent: &r.Noncurrent, Marker: &r.Markers, Upload: &r.Uploads}[a.Kind]++
	a.Bucket = w.bucket.Name
	if w.Found == nil {
		return nil
	}
	return w.Found(a)
}
