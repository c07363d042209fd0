package main

import (
	"context"
	"errors"
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/index"
	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/replica"
)

// How often replicate prints its status while it has work, and while it has none.
const (
	busyStatus = 2 * time.Second
	idleStatus = time.Minute
)

func replicateCommand() *cli.Command {
	return &cli.Command{
		Name:      "replicate",
		Usage:     "keep a read-only copy of a bucket in another store",
		ArgsUsage: "BUCKET",
		Description: "The copy has the same name, settings, versions and version ids. The first run copies everything, " +
			"and later ones replay the log. It can be stopped at any moment, and goes on from there.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "to", Usage: "the `STORE` of the copy: a folder, or ceph://POOL[/NAMESPACE]"},
			switchFlag("follow", "keep the copy up to date until stopped", "f"),
			intervalFlag(),
		},
		Before: func(c *cli.Context) error {
			if c.String("to") == "" {
				return cmdline.Usagef(c, "say where the copy goes, as in --to /srv/backup")
			}
			return nil
		},
		Action: withStore(replicate),
	}
}

type replicationRecord struct {
	Bucket     string  `json:"bucket"`
	Phase      string  `json:"phase"`
	Versions   int64   `json:"versions"`
	Changes    int64   `json:"changes"`
	Bytes      int64   `json:"bytes"`
	LagSeconds float64 `json:"lag_seconds"`
}

func replicate(ctx context.Context, s *session) error {
	b, err := s.bucket(ctx, s.arg(0))
	if err != nil {
		return err
	}
	return withSession(s.cli, s.cli.String("to"), nil, func(target *session) error {
		var shown replica.Status
		shownAt := time.Now()
		show := func(status replica.Status) error {
			shown, shownAt = status, time.Now()
			record := replicationRecord{status.Bucket, status.Phase.String(), status.Versions, status.Changes, status.Bytes, status.Lag.Seconds()}
			return s.out.Result(record, "%s in %s: %s; %s copied, %s replayed, %s; lag %s", status.Bucket, target.spec, status.Phase,
				term.Count(status.Versions, "version"), term.Count(status.Changes, "change"), term.Size(status.Bytes),
				status.Lag.Round(time.Millisecond))
		}
		r := &replica.Replicator{Source: s.gw, Target: target.gw, Bucket: b.ID, Report: func(status replica.Status) {
			if time.Since(shownAt) >= busyStatus {
				_ = show(status) // the end of the pass meets the same failure
			}
		}}
		first := true
		return about(b.Name, adviseReplication(s.repeat(ctx, func() error {
			status, err := r.Sync(ctx)
			quiet := time.Since(shownAt)
			if news := status.Changes != shown.Changes || status.Phase != shown.Phase; err == nil && (first || news && quiet >= busyStatus || quiet >= idleStatus) {
				first, err = false, show(status)
			}
			return err
		})))
	})
}

func adviseReplication(err error) error {
	const afresh = "to make a new copy, `varve bucket promote` the old one and rename or delete it"
	switch {
	case errors.Is(err, gateway.ErrDiverged):
		return advised{err, "nothing was overwritten; " + afresh}
	case errors.Is(err, index.ErrExpired):
		return advised{err, afresh + ", and raise `varve bucket log-retention`"}
	case errors.Is(err, gateway.ErrNotReplica), errors.Is(err, replica.ErrUnrelated):
		return advised{err, "nothing was overwritten; to make a new copy, rename or delete that bucket"}
	}
	return err
}
