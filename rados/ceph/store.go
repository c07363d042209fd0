//go:build ceph

package ceph

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"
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
	// Log, unless nil, is told when the store has to connect anew.
	Log *zerolog.Logger
}

// Store is a rados.Store.
type Store struct {
	config   Config
	user     string
	log      *zerolog.Logger // a pointer, like fullness, because the API promises that Store is comparable
	fullness *fullness

	mu        sync.RWMutex
	current   *connection   // nil while connecting anew, and after Close
	dialed    time.Time     // when the last replacement was made
	redialed  chan struct{} // while connecting anew: closed when that has succeeded
	redialErr error         // why it has not yet

	closing  chan struct{}
	retiring sync.WaitGroup // blocklisted connections that are being closed
	once     sync.Once
}

// Open connects to the cluster. ctx bounds the connecting only. If the monitors
// do not answer in time, the error matches syscall.ETIMEDOUT.
func Open(ctx context.Context, config Config) (*Store, error) {
	if config.Pool == "" || strings.ContainsRune(config.Pool+config.Namespace+config.ConfFile+config.User, 0) {
		return nil, errors.New("the name of the Ceph pool is empty, or a name holds a NUL")
	}
	s := &Store{config: config, user: userName(config.User), log: new(zerolog.Nop()), fullness: &fullness{}, closing: make(chan struct{})}
	if config.Log != nil {
		s.log = new(*config.Log)
	}
	opened := make(chan error) // librados cannot be interrupted, only left behind
	go func() {
		var err error
		s.current, err = dial(config, s.user)
		select {
		case opened <- err:
		case <-ctx.Done():
			_ = s.Close() // nobody is left to tell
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

// Close cancels the reads and writes under way, and disconnects.
func (s *Store) Close() (err error) {
	s.once.Do(func() {
		s.mu.Lock()
		close(s.closing)
		last := s.current
		s.current = nil
		s.mu.Unlock()
		if last != nil {
			err = last.close(errClosing)
		}
		s.retiring.Wait()
	})
	return err
}
