package gatewaytest

import (
	"sync"

	"example.com/varve/internal/format/names"
)

// Ops counts operations on one kind of object, or on all.
type Ops struct{ Reads, Writes int }

// Cost is the operations of some requests. It leaves out the leases, which are
// renewed by the clock.
type Cost struct {
	Ops
	On map[names.Kind]Ops
}

// Index returns the operations on shards and layouts.
func (c Cost) Index() Ops {
	shard, layout := c.On[names.KindShard], c.On[names.KindLayout]
	return Ops{shard.Reads + layout.Reads, shard.Writes + layout.Writes}
}

// Meter is a gateway whose operations are counted.
type Meter struct {
	*Site

	mu    sync.Mutex
	spent Cost
}

// NewMeter opens a gateway that knows nothing of the bucket's shards. Before,
// unless nil, is called ahead of each operation, and may hold it up.
func (s *Site) NewMeter(before func(kind names.Kind, write bool)) *Meter {
	s.MustDrain()
	m := &Meter{spent: Cost{On: map[names.Kind]Ops{}}}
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

func (m *Meter) count(kind names.Kind, write bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	on := m.spent.On[kind]
	if write {
		on.Writes++
		m.spent.Writes++
	} else {
		on.Reads++
		m.spent.Reads++
	}
	m.spent.On[kind] = on
}

// Measure returns what act costs, with the background work that it causes.
func (m *Meter) Measure(act func()) Cost {
	act()
	m.MustDrain()
	m.mu.Lock()
	defer m.mu.Unlock()
	spent := m.spent
	m.spent = Cost{On: map[names.Kind]Ops{}}
	return spent
}
