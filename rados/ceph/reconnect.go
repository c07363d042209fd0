//go:build ceph

package ceph

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/varve/rados"
)

const (
	// redialEvery is the least time between two attempts to connect anew. If a
	// whole host is blocklisted, each new connection is lost with its first call.
	redialEvery = time.Second
	// redialWait is how long a call waits for a new connection.
	redialWait = 3 * time.Second
)

// use runs call on the connection, and replaces that if Ceph has blocklisted it.
func (s *Store) use(ctx context.Context, call func(*connection) error) error {
	c, err := s.enter(ctx)
	if err != nil {
		return err
	}
	defer c.calls.Done()
	err = call(c)
	if errors.Is(err, errBlocklisted) {
		s.replace(c)
	}
	return err
}

// useToRead is like use, but repeats the call on the new connection. That is safe only for
// reads: a write may have been applied before Ceph refused a resend of it.
func (s *Store) useToRead(ctx context.Context, call func(*connection) error) error {
	again := false
	err := s.use(ctx, func(c *connection) error {
		err := call(c)
		again = errors.Is(err, errBlocklisted)
		return err
	})
	if again {
		return s.use(ctx, call)
	}
	return err
}

// enter returns the current connection. The caller must call calls.Done on it.
func (s *Store) enter(ctx context.Context) (*connection, error) {
	var timeout <-chan time.Time
	for {
		s.mu.RLock()
		c, redialed := s.current, s.redialed
		if c != nil {
			c.calls.Add(1)
		}
		s.mu.RUnlock()
		if c != nil {
			return c, nil
		}
		if timeout == nil {
			timeout = time.After(redialWait)
		}
		select {
		case <-redialed:
		case <-s.closing:
			return nil, errClosed
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: %w", rados.ErrUnavailable, ctx.Err())
		case <-timeout:
			s.mu.RLock()
			defer s.mu.RUnlock()
			return nil, fmt.Errorf("%w: %w", rados.ErrUnavailable, s.redialErr)
		}
	}
}

// replace retires old and connects anew, unless that has begun already.
func (s *Store) replace(old *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current != old {
		return
	}
	s.current, s.redialed, s.redialErr = nil, make(chan struct{}), errBlocklisted
	s.log.Warn().Msg("Ceph has blocklisted this client; connecting anew")
	s.retiring.Go(func() { _ = old.close(errBlocklisted) }) // only closing a pipe can fail
	go s.redial(s.dialed)
}

// redial connects until that succeeds or the store is closed. Close does not
// wait for it, since librados cannot be interrupted.
func (s *Store) redial(last time.Time) {
	for {
		select {
		case <-s.closing:
			return
		case <-time.After(time.Until(last.Add(redialEvery))):
		}
		last = time.Now()
		c, err := dial(s.config, s.user)
		if err != nil {
			s.noteFailedDial(err)
			continue
		}
		adopted := s.adopt(c)
		if !adopted {
			_ = c.close(errClosing) // nobody is left to tell
		}
		return
	}
}

func (s *Store) noteFailedDial(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err = fmt.Errorf("%w: %w", errBlocklisted, err)
	if err.Error() != s.redialErr.Error() {
		s.log.Warn().Err(err).Msg("cannot connect to Ceph yet")
	}
	s.redialErr = err
}

// adopt makes c the connection, and reports false if the store has been closed.
func (s *Store) adopt(c *connection) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-s.closing:
		return false
	default:
	}
	s.current, s.dialed = c, time.Now()
	close(s.redialed)
	s.redialed = nil
	s.log.Info().Msg("connected to Ceph anew")
	return true
}
