package cli

import (
	"context"
	"time"

	"example.com/varve/internal/format/meta"
)

// LogRetentionOptions are the arguments and flags of `varve bucket log-retention`.
type LogRetentionOptions struct {
	Name     string
	Duration *string
}

// LogRetention prints how long a bucket's log is kept, after setting it if a Duration is given.
func LogRetention(ctx context.Context, s *Session, opts LogRetentionOptions) error {
	b, err := s.bucket(ctx, opts.Name)
	if err != nil {
		return err
	}
	keep := b.Retention()
	if opts.Duration != nil {
		keep, err = parseDuration(*opts.Duration)
		if err != nil {
			return s.env.usagef("%v", err)
		}
		if keep < time.Second { // A stored zero would mean the default.
			return s.env.usagef("the log is kept for at least 1s, not %s", *opts.Duration)
		}
		err := s.gw.Configure(ctx, b, func(settings *meta.Settings) error {
			settings.LogRetention = keep
			return nil
		})
		if err != nil {
			return about(b.Name, err)
		}
	}
	return s.printBucket(ctx, b.Name, "The log of %s is kept for %s", b.Name, FormatDuration(keep))
}
