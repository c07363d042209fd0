//go:build ceph

package ceph

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"example.com/varve/rados"
)

// While a pool is full, librados holds back every write without FULL_TRY, and gives no
// error. So when a write is slow, the monitors are asked whether that is the reason.
const (
	slowWrite = 200 * time.Millisecond
	askEvery  = time.Second
)

// fullness is what the monitors last said about the pool.
type fullness struct {
	last   atomic.Pointer[fullReport]
	asking singleflight.Group

	mu     sync.Mutex
	cohort *cohort
}

type fullReport struct {
	full bool
	at   time.Time
}

func (s *Store) errFull() error {
	return fmt.Errorf("%w: the pool %q has reached its quota or the cluster's full ratio; see `ceph df`", rados.ErrNoSpace, s.config.Pool)
}

// cohort is the writes that began within one period of slowWrite. They share a timer,
// because one for each would cost a write 3% more.
type cohort struct {
	closes  time.Time
	pending atomic.Int64
	full    chan struct{} // closed if the pool is found full while some are pending
}

// join adds a write to the present cohort. The caller lowers its pending count afterwards.
func (s *Store) join() *cohort {
	f := s.fullness
	f.mu.Lock()
	defer f.mu.Unlock()
	if now := time.Now(); f.cohort == nil || now.After(f.cohort.closes) {
		c := &cohort{closes: now.Add(slowWrite), full: make(chan struct{})}
		f.cohort = c
		time.AfterFunc(2*slowWrite, func() { s.watch(c) })
	}
	f.cohort.pending.Add(1)
	return f.cohort
}

func (s *Store) watch(c *cohort) {
	for c.pending.Load() > 0 {
		if s.isFull(context.Background()) {
			close(c.full)
			return
		}
		time.Sleep(askEvery)
	}
}

// writeUnlessFull fails with rados.ErrNoSpace if the pool is full. If the write has been
// handed to librados by then, the error is rados.ErrUnknown as well.
func (s *Store) writeUnlessFull(ctx context.Context, name string, op *rados.WriteOp) error {
	if last := s.fullness.last.Load(); last != nil && last.full && s.isFull(ctx) {
		return s.errFull()
	}
	c := s.join()
	defer c.pending.Add(-1)
	err := s.write(ctx, name, op, c.full)
	if errors.Is(err, errHeldBack) {
		return heldBack{s.errFull()}
	}
	return err
}

var errHeldBack = errors.New("the pool is full")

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
