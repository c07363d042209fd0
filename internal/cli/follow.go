package main

import (
	"context"
	"errors"
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/format/meta"
	"example.com/varve/rados"
)

// retryPause is the least time between attempts on a store that is away.
const retryPause = time.Second

func intervalFlag() cli.Flag {
	return &cli.StringFlag{Name: "interval", Value: "500ms", Usage: "with --follow, look for changes after each `DURATION`"}
}

// repeat runs pass once or, with --follow, until ctx ends, which is then no
// failure. A follower outlasts a store that is away for a while.
func (s *session) repeat(ctx context.Context, pass func() error) error {
	interval, err := durationFlag(s.cli, "interval", time.Millisecond)
	if err != nil {
		return err
	} else if !s.cli.Bool("follow") {
		return pass()
	}
	for {
		pause := interval
		switch err := pass(); {
		case err == nil:
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, rados.ErrUnavailable), errors.Is(err, rados.ErrUnknown), errors.Is(err, meta.ErrBusy):
			s.log.Warn().Err(err).Msg("trying again")
			pause = max(pause, retryPause)
		default:
			return err
		}
		if s.gw.Runtime.Sleep(ctx, pause) != nil {
			return nil
		}
	}
}
