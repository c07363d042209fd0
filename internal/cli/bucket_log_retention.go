package main

import (
	"context"
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/format/meta"
)

func bucketLogRetentionCommand() *cli.Command {
	return &cli.Command{
		Name:        "log-retention",
		Usage:       "show or set how long a bucket's log of changes is kept",
		ArgsUsage:   "NAME [DURATION]",
		Description: "The log feeds history, changes and replication. DURATION is written like 12h or 30d.",
		Action:      withStore(logRetention),
	}
}

func logRetention(ctx context.Context, s *session) error {
	b, err := s.bucket(ctx, s.arg(0))
	if err != nil {
		return err
	}
	keep := b.Retention()
	if s.cli.NArg() > 1 {
		if keep, err = parseDuration(s.arg(1)); err != nil {
			return cmdline.Usagef(s.cli, "%v", err)
		}
		if keep < time.Second { // and zero would be stored as the default
			return cmdline.Usagef(s.cli, "the log is kept for at least 1s, not %s", s.arg(1))
		}
		err := s.gw.Configure(ctx, b, func(settings *meta.Settings) error {
			settings.LogRetention = keep
			return nil
		})
		if err != nil {
			return about(b.Name, err)
		}
	}
	return s.printBucket(ctx, b.Name, "The log of %s is kept for %s", b.Name, formatDuration(keep))
}
