package gatewaytest

import (
	"context"
	"slices"
	"sync/atomic"

	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// Hook wraps a read or a write of the named object. It runs call to let the operation
// through, and its result is what the gateway gets.
type Hook func(name string, write bool, call func() error) error

type hooked struct {
	rados.Store
	hook Hook
}

func (s hooked) Read(ctx context.Context, name string, op *rados.ReadOp) (res *rados.Result, err error) {
	err = s.hook(name, false, func() (err error) {
		res, err = s.Store.Read(ctx, name, op)
		return err
	})
	return res, err
}

func (s hooked) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	return s.hook(name, true, func() error { return s.Store.Write(ctx, name, op) })
}

// Pool watches the calls that all gateways make to one store.
type Pool struct {
	// Writes leaves out the leases, which are renewed by the clock.
	Reads, Writes atomic.Int64

	store      rados.Store
	beforeRead atomic.Pointer[readAction]
}

type readAction struct {
	object string
	act    func()
}

// BeforeRead runs act once, just before the next read of an object.
func (p *Pool) BeforeRead(object string, act func()) { p.beforeRead.Store(&readAction{object, act}) }

func (p *Pool) observe(name string, write bool) {
	if write {
		if name != names.Writers {
			p.Writes.Add(1)
		}
		return
	}
	if next := p.beforeRead.Load(); next != nil && next.object == name {
		first := p.beforeRead.CompareAndSwap(next, nil)
		if first {
			next.act()
		}
	}
	p.Reads.Add(1)
}

// Objects lists the pool, in order.
func (s *Site) Objects() []string {
	objects, _, err := s.Store.List(s.T.Context(), "", 1<<20)
	s.Must(err)
	slices.Sort(objects)
	return objects
}

// Data lists the pool's instances and tails, in order.
func (s *Site) Data() []string {
	return slices.DeleteFunc(s.Objects(), func(object string) bool { return names.Parse(object).Instance.IsZero() })
}
