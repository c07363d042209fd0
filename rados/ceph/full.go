//go:build ceph

package ceph

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"example.com/varve/rados"
)

// While a pool is full, librados holds back every write without FULL_TRY, and gives no
// error. So when a write is slow, the monitors are asked whether that is the reason.
const (
	slowWrite = 250 * time.Millisecond
	askEvery  = time.Second
)

// fullness is what the monitors last said about the pool.
type fullness struct {
	last   atomic.Pointer[fullReport]
	asking singleflight.Group
}

type fullReport struct {
	full bool
	at   time.Time
}

func (s *Store) errFull() error {
	return fmt.Errorf("%w: the pool %q has reached its quota or the cluster's full ratio; see `ceph df`", rados.ErrNoSpace, s.config.Pool)
}

// unlessFull runs a write, and fails with rados.ErrNoSpace if the pool is full. If the
// write has been handed to librados by then, the error is rados.ErrUnknown as well.
func (s *Store) unlessFull(ctx context.Context, write func(context.Context) error) error {
	if last := s.fullness.last.Load(); last != nil && last.full && s.isFull(ctx) {
		return s.errFull()
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watch := time.AfterFunc(slowWrite, func() {
		for !s.isFull(ctx) {
			select {
			case <-ctx.Done():
				return
			case <-time.After(askEvery):
			}
		}
		cancel(rados.ErrNoSpace)
	})
	defer watch.Stop()
	err := write(ctx)
	if errors.Is(err, rados.ErrUnknown) && errors.Is(context.Cause(ctx), rados.ErrNoSpace) {
		return heldBack{s.errFull()}
	}
	return err
}

// heldBack adds the class rados.ErrUnknown to an error, and leaves its text alone.
type heldBack struct{ error }

func (e heldBack) Unwrap() []error { return []error{e.error, rados.ErrUnknown} }

// isFull asks the monitors whether the pool is full, unless there is a recent answer. If
// they do not answer, it returns false.
func (s *Store) isFull(ctx context.Context) bool {
	if last := s.fullness.last.Load(); last != nil && time.Since(last.at) < askEvery {
		return last.full
	}
	answered := s.fullness.asking.DoChan("", func() (any, error) {
		full := s.askIfFull()
		s.fullness.last.Store(&fullReport{full: full, at: time.Now()})
		return nil, nil
	})
	select {
	case <-answered:
		return s.fullness.last.Load().full
	case <-ctx.Done():
		return false
	}
}

func (s *Store) askIfFull() bool {
	c, err := s.enter(context.Background())
	if err != nil {
		return false
	}
	defer c.calls.Done()
	type pool struct {
		Name  string `json:"pool_name"`
		Flags string `json:"flags_names"`
	}
	var pools []pool
	output, err := c.cluster.command(map[string]string{"prefix": "osd pool ls", "detail": "detail", "format": "json"})
	if err != nil || json.Unmarshal(output, &pools) != nil {
		return false
	}
	return slices.ContainsFunc(pools, func(p pool) bool {
		return p.Name == s.config.Pool && slices.Contains(strings.Split(p.Flags, ","), "full")
	})
}
