package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/replica"
	"example.com/varve/internal/users"
)

// followTurn is how long a followed bucket is worked on before the others get their turn.
const followTurn = 5 * time.Second

type backupEventRecord struct {
	Kind   string `json:"kind"`
	Action string `json:"action"`
	Name   string `json:"name"`
	Was    string `json:"was,omitempty"`
	Error  string `json:"error,omitempty"`
}

type backupRecord struct {
	Kind       string  `json:"kind"`
	Buckets    int     `json:"buckets"`
	Users      int     `json:"users"`
	Behind     int     `json:"behind"`
	Failed     int     `json:"failed"`
	Versions   int64   `json:"versions"`
	Changes    int64   `json:"changes"`
	Bytes      int64   `json:"bytes"`
	LagSeconds float64 `json:"lag_seconds"`
}

// ReplicateAllOptions are the flags of `varve replicate --all`.
type ReplicateAllOptions struct {
	To string
	Polling
}

// backupRun is one run of `varve replicate --all`.
type backupRun struct {
	*Session
	target *Session

	shown    backupRecord // without the lag; zero before the first
	shownAt  time.Time
	failures []replica.Event // of the last round
	known    map[string]bool // the same, as text
	printErr error
}

// ReplicateAll brings the backup of the whole store up to date.
func ReplicateAll(ctx context.Context, s *Session, opts ReplicateAllOptions) error {
	return withSession(ctx, s.env, opts.To, nil, func(target *Session) error {
		run := &backupRun{Session: s, target: target, shownAt: time.Now()}
		backup := &replica.Backup{Source: s.gw, Target: target.gw, Notify: run.notify}
		if opts.Follow {
			backup.Turn = followTurn
		}
		backup.Report = func(sum replica.Summary) {
			if time.Since(run.shownAt) >= busyStatus && run.hasWorked(sum) {
				run.show(sum)
			}
		}
		err := s.repeat(ctx, opts.Polling, func() error {
			sum, err := backup.Sync(ctx)
			if err != nil {
				return err
			}
			run.endRound(sum, opts.Follow)
			return run.printErr
		})
		switch {
		case errors.Is(err, replica.ErrPromoted), errors.Is(err, replica.ErrOtherSource), errors.Is(err, replica.ErrReversed):
			return advised{err, "nothing was overwritten; check --store and --to, or make a new backup in an empty store"}
		case err != nil:
			return err
		case opts.Follow: // being stopped during an outage is no failure
			run.failures = slices.DeleteFunc(run.failures, func(e replica.Event) bool { return transient(e.Err) })
		}
		return failedCopies(run.failures, "the rest of the backup was not held up")
	})
}

func newBackupRecord(sum replica.Summary) backupRecord {
	return backupRecord{
		Kind: "summary", Buckets: sum.Buckets, Users: sum.Users, Behind: sum.Behind, Failed: len(sum.Failures),
		Versions: sum.Versions, Changes: sum.Changes, Bytes: sum.Bytes,
	}
}

func (r *backupRun) hasWorked(sum replica.Summary) bool {
	return sum.Versions != r.shown.Versions || sum.Changes != r.shown.Changes
}

func (r *backupRun) endRound(sum replica.Summary, follow bool) {
	first := r.known == nil
	r.failures, r.known = sum.Failures, map[string]bool{}
	for _, e := range sum.Failures {
		r.known[describeFailure(e)] = true
	}
	quiet, news := time.Since(r.shownAt), newBackupRecord(sum) != r.shown
	if !follow || first || news && quiet >= busyStatus || quiet >= idleStatus {
		r.show(sum)
	}
}

func (r *backupRun) show(sum replica.Summary) {
	record := newBackupRecord(sum)
	r.shown, r.shownAt = record, time.Now()
	record.LagSeconds = sum.Lag.Seconds()
	r.printErr = cmp.Or(r.printErr, r.out.Result(record, "%s and %s in %s%s%s; %s copied, %s replayed, %s; lag %s",
		term.Count(int64(sum.Buckets), "bucket"), term.Count(int64(sum.Users), "user"), r.target.spec,
		when(sum.Behind > 0, fmt.Sprintf(", %d behind", sum.Behind)), when(record.Failed > 0, fmt.Sprintf(", %d failed", record.Failed)),
		term.Count(sum.Versions, "version"), term.Count(sum.Changes, "change"), term.Size(sum.Bytes), sum.Lag.Round(time.Millisecond)))
}

// notify prints an event, unless it is a failure that the last round had too.
func (r *backupRun) notify(e replica.Event) {
	if e.Err == nil || !r.known[describeFailure(e)] {
		r.printErr = cmp.Or(r.printErr, r.printBackupEvent(e, r.hint(e)))
	}
}

// hint says what to do about a failure.
func (r *backupRun) hint(e replica.Event) string {
	there := r.target.env
	there.Store = r.target.spec
	switch is := func(class error) bool { return errors.Is(e.Err, class) }; {
	case is(replica.ErrUnrelatedUser):
		return "it was left alone; to have it copied, run " + there.cite("user delete", e.Name)
	case is(users.ErrExists):
		return "see " + there.cite("user list")
	case is(replica.ErrVanished) && e.Kind == replica.OfUser:
		return "to let it go, run " + there.cite("user delete", e.Name)
	case is(replica.ErrVanished):
		return "run " + r.env.cite("fsck") + ", or take the copy out of the backup with " + there.cite("bucket promote", e.Name)
	case is(codec.ErrCorrupt):
		return "run `varve fsck` and `varve scrub` on both stores"
	case is(gateway.ErrDiverged), is(gateway.ErrNotReplica), is(replica.ErrUnrelated):
		return r.replicationHint(e.Name, r.target, e.Err)
	}
	return ""
}

func describeFailure(e replica.Event) string {
	if e.Kind == replica.OfStore {
		return fmt.Sprintf("%s: %v", e.Name, e.Err)
	}
	return fmt.Sprintf("%s %s: %v", e.Kind, e.Name, e.Err)
}

func (s *Session) printBackupEvent(e replica.Event, hint string) error {
	record := backupEventRecord{Kind: string(e.Kind), Action: string(e.Action), Name: e.Name, Was: e.Was}
	switch e.Action {
	case replica.Failed:
		record.Error = e.Err.Error()
		return s.out.Result(record, "Failed: %s%s", strings.ReplaceAll(describeFailure(e), "\n", "; "), when(hint != "", "; "+hint))
	case replica.Renamed:
		return s.out.Result(record, "Renamed bucket %s to %s", e.Was, e.Name)
	case replica.Compared:
		return s.out.Result(record, "Compared bucket %s with its source, whose log had a gap", e.Name)
	case replica.Skipped:
		return s.out.Result(record, "Skipped bucket %s: it is what is left of %s, which the source had deleted", e.Name, e.Was)
	}
	return s.out.Result(record, "%s%s %s %s", strings.ToUpper(record.Action[:1]), record.Action[1:], e.Kind, e.Name)
}

// failedCopies returns an error that names the first few failures, or nil if there are none.
func failedCopies(failures []replica.Event, hint string) error {
	const most = 3
	var errs []error
	for _, e := range failures[:min(len(failures), most)] {
		errs = append(errs, errors.New(describeFailure(e)))
	}
	if len(failures) > most {
		errs = append(errs, fmt.Errorf("and %d more failed", len(failures)-most))
	}
	if len(errs) == 0 {
		return nil
	}
	return advised{errors.Join(errs...), hint}
}
