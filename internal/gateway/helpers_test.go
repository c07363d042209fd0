package gateway_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/gatewaytest"
)

// rowsPerKey is what a key with one version takes in its shard.
const rowsPerKey = 3

var must = gatewaytest.Must

func ascending(i int) string { return fmt.Sprintf("logs/%012d", i) }

func scattered(i int) string { return fmt.Sprintf("data/%016x", uint64(i)*0x9e3779b97f4a7c15) }

var keyOrders = []struct {
	name string
	key  func(int) string
}{{"ascending", ascending}, {"random", scattered}}

func oneKey(int) string { return "key" }

// tinyBucket has shards of a few dozen rows.
func tinyBucket(t *testing.T, versioning meta.Versioning) *gatewaytest.Site {
	return gatewaytest.NewWorld(t).NewBucket(t, versioning)
}

// roomyBucket has shards of the real size.
func roomyBucket(t *testing.T, versioning meta.Versioning) *gatewaytest.Site {
	s := tinyBucket(t, versioning)
	s.Limits = shard.DefaultLimits
	return s.Another(nil)
}

// putAll puts n keys, width at a time.
func putAll(t *testing.T, s *gatewaytest.Site, n, width int, key func(int) string) error {
	return rt.Each(s.Runtime, n, width, func(i int) error {
		_, err := s.Put(t.Context(), s.B, key(i), gateway.PutInput{Body: gateway.Body{Reader: strings.NewReader("text")}})
		return err
	})
}

func splitAt(t *testing.T, s *gatewaytest.Site, keys ...string) {
	t.Helper()
	for _, key := range keys {
		_, err := s.Split(t.Context(), s.B, key)
		must(t, err)
	}
}

// settledInfo describes the bucket once the gateway's background work is done.
func settledInfo(t *testing.T, s *gatewaytest.Site) *gateway.BucketInfo {
	t.Helper()
	must(t, s.Drain(t.Context()))
	info, err := s.Info(t.Context(), s.B)
	must(t, err)
	return info
}

func wantError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

// ops counts operations on one kind of object, or on all.
type ops struct{ reads, writes int }

// cost is the operations of some requests. It leaves out the leases, which are
// renewed by the clock.
type cost struct {
	ops
	on map[names.Kind]ops
}

func (c cost) index() ops {
	shard, layout := c.on[names.KindShard], c.on[names.KindLayout]
	return ops{shard.reads + layout.reads, shard.writes + layout.writes}
}

// meter is a gateway whose operations are counted.
type meter struct {
	*gatewaytest.Site
	t *testing.T

	mu    sync.Mutex
	spent cost
}

// newMeter opens a gateway that knows nothing of the bucket's shards. Before,
// unless nil, is called ahead of each operation, and may hold it up.
func newMeter(t *testing.T, s *gatewaytest.Site, before func(kind names.Kind, write bool)) *meter {
	must(t, s.Drain(t.Context()))
	m := &meter{t: t, spent: cost{on: map[names.Kind]ops{}}}
	m.Site = s.Another(func(name string, write bool, call func() error) error {
		if name == names.Writers {
			return call()
		}
		kind := names.Parse(name).Kind
		if before != nil {
			before(kind, write)
		}
		defer m.count(kind, write)
		return call()
	})
	return m
}

func (m *meter) count(kind names.Kind, write bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	on := m.spent.on[kind]
	if write {
		on.writes++
		m.spent.writes++
	} else {
		on.reads++
		m.spent.reads++
	}
	m.spent.on[kind] = on
}

// measure returns what act costs, with the background work that it causes.
func (m *meter) measure(act func()) cost {
	act()
	must(m.t, m.Drain(m.t.Context()))
	m.mu.Lock()
	defer m.mu.Unlock()
	spent := m.spent
	m.spent = cost{on: map[names.Kind]ops{}}
	return spent
}
