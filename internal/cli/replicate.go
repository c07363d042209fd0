package cli

import (
	"context"
	"errors"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/replica"
)

// These say how often replicate prints its status while it has work, and while it has none.
const (
	busyStatus = 2 * time.Second
	idleStatus = time.Minute
)

type replicationRecord struct {
	Bucket     string  `json:"bucket"`
	Phase      string  `json:"phase"`
	Versions   int64   `json:"versions"`
	Changes    int64   `json:"changes"`
	Bytes      int64   `json:"bytes"`
	LagSeconds float64 `json:"lag_seconds"`
	Gaps       int64   `json:"gaps"`
}

// ReplicateOptions are the arguments and flags of `varve replicate`.
type ReplicateOptions struct {
	Bucket string
	To     string
	Polling
}

// Replicate brings a bucket's replica in another store up to date.
func Replicate(ctx context.Context, s *Session, opts ReplicateOptions) error {
	b, err := s.bucket(ctx, opts.Bucket)
	if err != nil {
		return err
	}
	return withSession(ctx, s.env, opts.To, nil, func(target *Session) error {
		target.named = b.Name
		var shown replica.Status
		shownAt := time.Now()
		show := func(status replica.Status) error {
			shown, shownAt = status, time.Now()
			record := replicationRecord{status.Bucket, status.Phase.String(), status.Versions, status.Changes, status.Bytes, status.Lag.Seconds(), status.Gaps}
			return s.out.Result(record, "%s in %s: %s; %s copied, %s replayed, %s; lag %s%s", status.Bucket, target.spec, status.Phase,
				term.Count(status.Versions, "version"), term.Count(status.Changes, "change"), term.Size(status.Bytes),
				status.Lag.Round(time.Millisecond), when(status.Gaps > 0, "; compared with its source, whose log had a gap"))
		}
		r := &replica.Replicator{Source: s.gw, Target: target.gw, Bucket: b.ID, Report: func(status replica.Status) {
			if time.Since(shownAt) >= busyStatus {
				_ = show(status) // If printing fails, it fails again at the end of the pass.
			}
		}}
		first := true
		return about(b.Name, s.adviseReplication(b.Name, target, s.repeat(ctx, opts.Polling, func() error {
			status, err := r.Sync(ctx)
			quiet := time.Since(shownAt)
			news := status.Changes != shown.Changes || status.Phase != shown.Phase || status.Gaps != shown.Gaps
			due := first || news && quiet >= busyStatus || quiet >= idleStatus
			if err != nil || !due {
				return err
			}
			first = false
			return show(status)
		})))
	})
}

func (s *Session) adviseReplication(bucket string, target *Session, err error) error {
	if hint := s.replicationHint(bucket, target, err); hint != "" {
		return advised{err, hint}
	}
	return err
}

func (s *Session) replicationHint(bucket string, target *Session, err error) string {
	there := target.env
	there.Store = target.spec
	switch {
	case errors.Is(err, gateway.ErrDiverged):
		return "nothing was overwritten; to make a new copy, run " + there.cite("bucket promote", bucket) + ", and rename or delete the old one"
	case errors.Is(err, gateway.ErrNotReplica), errors.Is(err, replica.ErrUnrelated):
		return "nothing was overwritten; to make a new copy, rename or delete that bucket"
	}
	return ""
}
