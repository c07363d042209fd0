package main

import (
	"context"
	"math"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/maintenance"
)

// minBackgroundRate catches a number without its unit.
const minBackgroundRate = 64 << 10

// readJobOptions returns a Rate of zero for a gateway that does no background work.
func readJobOptions(c *cli.Context, day time.Duration) (opts maintenance.Options, err error) {
	rate, err := humanize.ParseBytes(c.String("background-rate"))
	if err != nil || rate > math.MaxInt64 || rate != 0 && rate < minBackgroundRate {
		return opts, cmdline.Usagef(c, "--background-rate is 0, or a size from 64KiB up such as 32MiB, not %q", c.String("background-rate"))
	}
	opts.Rate, opts.Day = int64(rate), day
	if opts.Grace, err = durationFlag(c, "gc-grace", 0); err != nil {
		return opts, err
	}
	opts.ScrubEvery, err = durationFlag(c, "scrub-every", time.Second)
	return opts, err
}

// startJobs starts the background work, which ends with ctx. It returns a
// function that waits for that, within a bound.
func (s *server) startJobs(ctx context.Context) (wait func()) {
	if s.jobs.Rate == 0 {
		return func() {}
	}
	s.jobs.Served = func() time.Duration { return time.Duration(s.metrics.served.Load()) }
	loop, done := maintenance.New(s.gw, s.jobs), make(chan struct{})
	s.metrics.registry.MustRegister(loop)
	go func() {
		defer close(done)
		loop.Run(ctx)
	}()
	return func() {
		select {
		case <-done:
		case <-time.After(drainTimeout):
			s.log.Warn().Msg("left a background job to the next gateway")
		}
	}
}
