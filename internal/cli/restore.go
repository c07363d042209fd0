package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history"
)

// parallelRestores can be high because a restore moves next to no bytes.
const parallelRestores = 32

type stepRecord struct {
	Action    string `json:"action"`
	Key       string `json:"key"`
	VersionID string `json:"version_id,omitempty"` // of the version that was current at that time
}

type restoreRecord struct {
	At       time.Time `json:"at"`
	UndoAt   time.Time `json:"undo_at,omitzero"`
	DryRun   bool      `json:"dry_run"`
	Restored int64     `json:"restored"`
	Deleted  int64     `json:"deleted"`
	Lost     int64     `json:"lost"`
	Skipped  int64     `json:"skipped"`
}

var actionNames = map[history.Action]string{history.Revive: "restore", history.Delete: "delete", history.Lost: "lost", history.Written: "skip"}

// restoration is one run of restore.
type restoration struct {
	*Session
	history.View
	mu     sync.Mutex
	counts map[history.Action]int64
}

// RestoreOptions are the arguments and flags of `varve restore`.
type RestoreOptions struct {
	Path   string
	At     string
	DryRun bool
	Yes    bool
}

// Restore makes a bucket or a prefix look as it did at a time. It prints the
// whole plan before it changes anything.
func Restore(ctx context.Context, s *Session, opts RestoreOptions) error {
	b, prefix, err := s.prefix(ctx, opts.Path)
	if err != nil {
		return err
	}
	r := &restoration{Session: s, counts: map[history.Action]int64{}}
	r.View, err = s.view(ctx, b, prefix, opts.At)
	if err != nil {
		return err
	}
	steps, err := history.NewSpool()
	if err != nil {
		return err
	}
	defer steps.Close()
	if err := r.plan(ctx, prefix, steps); err != nil {
		return about(b.Name, err)
	}
	record := restoreRecord{At: r.At.Std(), DryRun: opts.DryRun}
	total := r.counts[history.Revive] + r.counts[history.Delete]
	if total > 0 && !record.DryRun {
		if err := s.confirm(ctx, opts.Yes, "Take %s back to %s: %s?", objectPath(b, prefix), term.Time(record.At), r.describeCounts()); err != nil {
			return err
		}
		record.UndoAt = time.Now().UTC()
		s.log.Info().Msgf("to undo this restore, also if it is killed: %s", s.restoreLine(b, prefix, record.UndoAt))
		if err := r.apply(ctx, steps, total); err != nil {
			s.log.Warn().Msgf("the restore is incomplete: finish it with `%s`, or undo it with `%s`",
				s.restoreLine(b, prefix, record.At), s.restoreLine(b, prefix, record.UndoAt))
			return err
		}
	}
	record.Restored, record.Deleted = r.counts[history.Revive], r.counts[history.Delete]
	record.Lost, record.Skipped = r.counts[history.Lost], r.counts[history.Written]
	switch {
	case len(r.counts) == 0:
		err = s.out.Result(record, "%s already looks as it did at %s", objectPath(b, prefix), term.Time(record.At))
	case record.DryRun || total == 0:
		err = s.out.Result(record, "Nothing was changed. The plan: %s", r.describeCounts())
	default:
		err = s.out.Result(record, "Done: %s. To undo it: %s", r.describeCounts(), s.restoreLine(b, prefix, record.UndoAt))
	}
	return cmp.Or(err, r.shortfall(record, prefix))
}

// shortfall returns an error if a restore could not take every key back.
func (r *restoration) shortfall(record restoreRecord, prefix string) error {
	left := record.Lost + record.Skipped
	if left == 0 || record.DryRun {
		return nil
	}
	hint := r.env.cite("object history", r.Bucket.Name+"/KEY") + " shows what became of each"
	if record.Skipped > 0 {
		hint = "to take back what was written meanwhile too, run `" + r.restoreLine(r.Bucket, prefix, record.At) + "`"
	}
	return advised{fmt.Errorf("%s could not be restored", term.Count(left, "key")), hint}
}

// restoreLine returns the command that takes a prefix back to a time.
func (s *Session) restoreLine(b *meta.Bucket, prefix string, at time.Time) string {
	return s.env.commandLine("restore", []string{b.Name + "/" + prefix}, "--at", term.Time(at))
}

// plan prints the steps, and spools those that change something.
func (r *restoration) plan(ctx context.Context, prefix string, steps *history.Spool) error {
	table := r.out.Table("ACTION", "VERSION ID", "KEY")
	err := r.Plan(ctx, prefix, func(step history.Step) error {
		r.count(step, step.Action)
		record := r.record(step, step.Action)
		if err := table.Row(record, record.Action, cmp.Or(record.VersionID, "-"), step.Key); err != nil {
			return err
		} else if step.Action == history.Lost || step.Action == history.Written {
			return nil
		}
		return steps.Add(step)
	})
	return cmp.Or(err, table.Flush())
}

func (r *restoration) apply(ctx context.Context, steps *history.Spool, total int64) error {
	delete(r.counts, history.Revive)
	delete(r.counts, history.Delete)
	work := r.newBatch(ctx, "Restoring", term.Items, total)
	work.group.SetLimit(parallelRestores)
	return work.finish(steps.Each(func(step history.Step) error {
		return work.start(func(ctx context.Context) error {
			defer work.progress.Add(1)
			outcome := history.Written
			switch err := r.Apply(ctx, step, r.request().Who); {
			case err == nil:
				r.count(step, step.Action)
				return nil
			case errors.Is(err, history.ErrLost):
				outcome = history.Lost
			case !errors.Is(err, history.ErrWritten):
				return aboutObject(r.Bucket, step.Key, err)
			}
			return work.progress.Above(func() error {
				r.count(step, outcome)
				return r.out.Result(r.record(step, outcome), "Left %s alone after all", term.Name(step.Key))
			})
		})
	}))
}

func (r *restoration) record(step history.Step, outcome history.Action) stepRecord {
	record := stepRecord{Action: actionNames[outcome], Key: step.Key}
	if step.Version != nil {
		record.VersionID = r.Bucket.VersionID(step.Key, step.Version)
	}
	return record
}

// count notes what becomes of a step, and warns if its key is left alone.
func (r *restoration) count(step history.Step, outcome history.Action) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts[outcome]++
	if reason := map[history.Action]error{history.Lost: history.ErrLost, history.Written: history.ErrWritten}[outcome]; reason != nil {
		r.log.Warn().Str("key", step.Key).Msg("left alone: " + reason.Error())
	}
}

func (r *restoration) describeCounts() string {
	var parts []string
	for _, part := range []struct {
		action history.Action
		text   string
	}{
		{history.Revive, "given the version of that time"}, {history.Delete, "given a delete marker"},
		{history.Lost, "left alone for lack of that version"}, {history.Written, "left alone because written meanwhile"},
	} {
		if n := r.counts[part.action]; n > 0 {
			parts = append(parts, fmt.Sprint(cmp.Or(when(parts == nil, term.Count(n, "key")), humanize.Comma(n)), " ", part.text))
		}
	}
	return strings.Join(parts, ", ")
}
