package cli

import (
	"context"
	"errors"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/rados"
)

// retryPause is the least time between attempts while a store is unavailable.
const retryPause = time.Second

// Polling says whether a command goes on looking for changes, and how often.
type Polling struct {
	Follow   bool
	Interval string
}

// transient reports whether trying again may be all that err needs.
func transient(err error) bool {
	return errors.Is(err, rados.ErrUnavailable) || errors.Is(err, rados.ErrUnknown) || errors.Is(err, meta.ErrBusy)
}

// repeat runs pass once. With --follow, it runs pass again after each interval
// until ctx ends, and keeps trying while the store is unavailable or busy.
func (s *Session) repeat(ctx context.Context, polling Polling, pass func() error) error {
	interval, err := s.env.duration("interval", polling.Interval, time.Millisecond)
	if err != nil {
		return err
	} else if !polling.Follow {
		return pass()
	}
	for {
		pause := interval
		switch err := pass(); {
		case err == nil:
		case ctx.Err() != nil:
			return nil
		case transient(err):
			s.log.Warn().Err(err).Msg("trying again")
			pause = max(pause, retryPause)
		default:
			return err
		}
		if err := s.gw.Runtime.Sleep(ctx, pause); err != nil {
			return nil // Being told to stop is no failure.
		}
	}
}
