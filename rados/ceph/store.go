//go:build ceph

package ceph

// #include <rados/librados.h>
import "C"

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"syscall"
)

// Config names a pool, and says how to reach it.
type Config struct {
	Pool      string
	Namespace string
	// ConfFile is the path of ceph.conf. If it is empty, CEPH_CONF and Ceph's
	// usual places are tried.
	ConfFile string
	// User is the cephx user, with or without "client.". If it is empty, it is
	// the one that CEPH_ARGS names, or admin.
	User string
}

// Store is a rados.Store.
type Store struct {
	pool, user string
	cluster    cluster
	io         C.rados_ioctx_t
	reaper     *reaper
	fullness   fullness

	closing chan struct{}
	inUse   sync.RWMutex // read-locked by every call, so that Close can wait for them
	once    sync.Once
}

// Open connects to the cluster. ctx bounds the connecting only.
func Open(ctx context.Context, config Config) (*Store, error) {
	if config.Pool == "" || strings.ContainsRune(config.Pool+config.Namespace+config.ConfFile+config.User, 0) {
		return nil, errors.New("the name of the Ceph pool is empty, or a name holds a NUL")
	}
	s := &Store{pool: config.Pool, user: userName(config.User), closing: make(chan struct{})}
	opened := make(chan error) // librados cannot be interrupted, only left behind
	go func() {
		err := s.open(config)
		select {
		case opened <- err:
		case <-ctx.Done():
			if err == nil {
				_ = s.Close() // nobody is left to tell
			}
		}
	}()
	select {
	case err := <-opened:
		if err != nil {
			return nil, err
		}
		return s, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("connect to Ceph: %w", ctx.Err())
	}
}

func (s *Store) open(config Config) (err error) {
	if s.cluster, err = connect(config, s.user); err != nil {
		return err
	}
	if err = s.openPool(config.Namespace); err == nil {
		s.reaper, err = startReaper()
	}
	if err != nil {
		s.disconnect()
	}
	return err
}

func (s *Store) openPool(namespace string) error {
	var io C.rados_ioctx_t
	switch err := errnoOf(C.rados_ioctx_create(s.cluster.handle, text(s.pool), &io)); {
	case errors.Is(err, syscall.ENOENT):
		return fmt.Errorf("there is no Ceph pool %q: create it with `ceph osd pool create %[1]s`, or see `ceph osd pool ls`", s.pool)
	case errors.Is(err, syscall.ETIMEDOUT):
		// Monitors ignore, rather than refuse, a user who may not have the map.
		return fmt.Errorf("the monitors sent %s no map of the cluster: see `ceph status`, and grant it `ceph auth caps %[1]s %s`",
			s.user, capabilities(s.pool))
	case err != nil:
		return fmt.Errorf("open the Ceph pool %q: %w", s.pool, err)
	}
	s.io = io
	C.rados_ioctx_set_namespace(io, text(namespace))
	// Only an erasure-coded pool has a profile to get.
	if _, err := s.cluster.command(map[string]string{"prefix": "osd pool get", "pool": s.pool, "var": "erasure_code_profile"}); err == nil {
		return erasureCoded(s.pool)
	}
	return nil
}

func (s *Store) disconnect() {
	if s.io != nil {
		C.rados_ioctx_destroy(s.io)
	}
	s.cluster.shutdown()
}

// Close abandons the reads and writes under way, and disconnects.
func (s *Store) Close() (err error) {
	s.once.Do(func() {
		close(s.closing)
		s.inUse.Lock()
		defer s.inUse.Unlock()
		s.disconnect()
		err = s.reaper.stop()
	})
	return err
}

// enter starts a call. Unless it fails, leave must follow.
func (s *Store) enter() error {
	s.inUse.RLock()
	select {
	case <-s.closing:
		s.leave()
		return errClosed
	default:
		return nil
	}
}

func (s *Store) leave() { s.inUse.RUnlock() }
