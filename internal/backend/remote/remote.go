// Package remote lets any number of processes use one embedded store, although
// only one can have it open.
//
// The process that has it open is the host. It serves the object layer on a Unix socket in
// the store's directory, which only the store's owner can reach. The other processes are
// its guests. Before a host closes, it answers the calls that it has begun. One of the
// guests then becomes the host, and the calls that were not begun are sent again, so
// nothing is lost. If a host is killed, the writes that had been sent to it fail with
// rados.ErrUnknown.
//
// A Store is safe for concurrent use.
package remote

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

const (
	// hostTimeout bounds the wait for a host, and for its answer.
	hostTimeout = time.Minute
	// A server polls faster than a command, and so wins the store it has asked for.
	serverPoll  = 2 * time.Millisecond
	commandPoll = 20 * time.Millisecond
)

var (
	// errMoved says that a call had no effect, and belongs to the next host.
	errMoved  = fmt.Errorf("%w: the process that had it open has let go", rados.ErrUnavailable)
	errClosed = fmt.Errorf("%w: it has been closed", rados.ErrUnavailable)
)

// Role says how much a process wants to be the host.
type Role uint8

// The roles.
const (
	// Command hosts while nobody else does, and makes way for a Server.
	Command Role = iota
	// Server takes the store over from a Command, and keeps it.
	Server
)

// link is a way to the store: a host or a guest. Any call may fail with errMoved.
type link interface {
	rados.Store
	rados.Compactor
	rados.Verifier
}

// Store is a rados.Store, a rados.Compactor and a rados.Verifier.
type Store struct {
	dir  string
	role Role

	link      atomic.Pointer[link] // nil between hosts
	attaching chan struct{}        // holds a token while link is being changed
	closed    atomic.Bool
}

// Open opens the embedded store in dir, or joins the process that has.
func Open(ctx context.Context, dir string, role Role) (*Store, error) {
	s := &Store{dir: dir, role: role, attaching: make(chan struct{}, 1)}
	if _, err := s.replace(ctx, nil); err != nil {
		return nil, err
	}
	return s, nil
}

// Read implements rados.Store.
func (s *Store) Read(ctx context.Context, name string, op *rados.ReadOp) (res *rados.Result, err error) {
	err = s.do(ctx, func(l link) error { res, err = l.Read(ctx, name, op); return err })
	return res, err
}

// Write implements rados.Store.
func (s *Store) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	return s.do(ctx, func(l link) error { return l.Write(ctx, name, op) })
}

// List implements rados.Store.
func (s *Store) List(ctx context.Context, cursor string, limit int) (names []string, next string, err error) {
	err = s.do(ctx, func(l link) error { names, next, err = l.List(ctx, cursor, limit); return err })
	return names, next, err
}

// Compact implements rados.Compactor.
func (s *Store) Compact(ctx context.Context) error {
	return s.do(ctx, func(l link) error { return l.Compact(ctx) })
}

// Verify implements rados.Verifier.
func (s *Store) Verify(ctx context.Context, cursor string) (v *rados.Verification, err error) {
	err = s.do(ctx, func(l link) error { v, err = l.Verify(ctx, cursor); return err })
	return v, err
}

// Files implements rados.Verifier.
func (s *Store) Files(ctx context.Context, name string) (files []string, err error) {
	err = s.do(ctx, func(l link) error { files, err = l.Files(ctx, name); return err })
	return files, err
}

// Close implements rados.Store. It does not wait for guests to finish.
func (s *Store) Close() error {
	s.closed.Store(true)
	s.attaching <- struct{}{}
	defer func() { <-s.attaching }()
	l := s.link.Swap(nil)
	if l != nil {
		return (*l).Close()
	}
	return nil
}

// do makes a call, and repeats it with the next host whenever the host has changed.
func (s *Store) do(ctx context.Context, call func(link) error) (err error) {
	const maxHosts = 1000
	l := s.link.Load()
	for range maxHosts {
		if l != nil {
			err = call(*l)
			if !errors.Is(err, errMoved) {
				return err
			}
		}
		l, err = s.replace(ctx, l)
		if errors.Is(err, rados.ErrUnavailable) {
			return err
		} else if err != nil {
			return fmt.Errorf("%w: %w", rados.ErrUnavailable, err)
		}
	}
	return errMoved
}

// replace returns a link other than stale.
func (s *Store) replace(ctx context.Context, stale *link) (*link, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, hostTimeout, errors.New("it does not answer; if it is stopped, resume or end it"))
	defer cancel()
	select {
	case s.attaching <- struct{}{}:
		defer func() { <-s.attaching }()
	case <-ctx.Done():
		return nil, s.gaveUp(ctx)
	}
	if l := s.link.Load(); l != nil && l != stale {
		return l, nil
	} else if l != nil {
		s.link.Store(nil)
		if err := (*l).Close(); err != nil {
			return nil, err
		}
	}
	for wait := stale != nil; !s.closed.Load(); wait = true {
		if wait {
			waited := s.pause(ctx)
			if !waited {
				return nil, s.gaveUp(ctx)
			}
		}
		l, err := s.attach(ctx)
		if err == nil {
			s.link.Store(&l)
			return &l, nil
		} else if !errors.Is(err, errMoved) {
			return nil, err
		}
	}
	return nil, errClosed
}

func (s *Store) pause(ctx context.Context) bool {
	poll := commandPoll
	if s.role == Server {
		poll = serverPoll
	}
	select {
	case <-time.After(poll):
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *Store) gaveUp(ctx context.Context) error {
	return fmt.Errorf("%w: waiting for the process that has %s open: %w", rados.ErrUnavailable, s.dir, context.Cause(ctx))
}

// attach tries once to become a guest or the host.
func (s *Store) attach(ctx context.Context) (link, error) {
	g := &guest{dir: s.dir, role: s.role}
	if err := g.hello(ctx); err == nil {
		return g, nil
	}
	store, err := embedded.Open(s.dir)
	if errors.Is(err, embedded.ErrLocked) {
		return nil, errMoved // its holder is starting or closing
	} else if err != nil {
		return nil, err
	}
	return newHost(store, s.dir, s.role), nil
}
