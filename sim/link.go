package sim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/varve/rados"
)

// delivery is what becomes of one storage call.
type delivery struct {
	fault fault
	// The call applies after there, and its reply arrives back later.
	there, back time.Duration
	// gap lies between the two times that a repeated write is executed.
	gap time.Duration
	// before and after, if set, hold the call up at those points until they have
	// called their argument.
	// between does so before a write's second execution.
	before, between, after func(resume func())
}

type fault string

const (
	noFault   fault = ""
	rejected  fault = "fails before it takes effect"
	dropped   fault = "is lost on its way"
	unreplied fault = "loses its reply"
	late      fault = "lands after its caller gave up"
	noSpace   fault = "finds the pool full" // in scenarios only
	// librados sends a write again after a reset connection, and the OSD may not
	// recognise it. The caller gets the second answer, or has given up by then.
	repeated     fault = "is executed twice"
	repeatedLate fault = "is executed again after its caller gave up"
)

// call is a storage call as faults and scenarios see it.
type call struct {
	from   *process
	object string
	write  *rados.WriteOp // nil for a read
}

// link is a process's way to a pool. Applying a call and delivering its reply
// are separate events.
type link struct {
	w    *world
	p    *process
	pool rados.Store
}

func (l *link) Close() error { return nil }

func (l *link) Read(ctx context.Context, name string, op *rados.ReadOp) (res *rados.Result, err error) {
	sent := *op
	sent.Buffer = nil // it is the caller's again before a late read lands
	err = l.send(call{from: l.p, object: name}, func() (err error) {
		res, err = l.pool.Read(ctx, name, &sent)
		return err
	})
	if err != nil {
		return nil, err
	}
	return res, nil
}

func (l *link) List(ctx context.Context, cursor string, limit int) (names []string, next string, err error) {
	err = l.send(call{from: l.p, object: "(the pool)"}, func() (err error) {
		names, next, err = l.pool.List(ctx, cursor, min(limit, 32))
		return err
	})
	return names, next, err
}

func (l *link) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	sent := *op
	sent.Data = bytes.Clone(op.Data) // the caller may reuse its buffer before a late write lands
	return l.send(call{from: l.p, object: name, write: &sent}, func() error {
		err := l.pool.Write(ctx, name, &sent)
		if err == nil && l.pool == l.w.pool {
			l.w.noteCommits(name, &sent)
		}
		return err
	})
}

func (l *link) send(c call, apply func() error) (err error) {
	s, t := l.w.scheduler, l.w.running
	if l.p.dead {
		panic(killed{})
	}
	f, reply := l.w.deliveryOf(c), t.waker()
	unknown := rados.ErrUnknown
	if c.write == nil {
		unknown = rados.ErrUnavailable
	}
	switch f.fault {
	case rejected:
		err = rados.ErrUnavailable
	case noSpace:
		err = rados.ErrNoSpace
	case dropped, unreplied, late, repeatedLate:
		err = unknown
	case noFault, repeated:
	}

	execute := func() (result error) {
		if f.fault != rejected && f.fault != dropped && f.fault != noSpace {
			result = apply()
		}
		l.note(c, f.fault, result)
		return result
	}
	gaveUp := f.fault == late || f.fault == repeatedLate
	last := func() {
		l.w.inFlight--
		if result := execute(); f.fault == noFault || f.fault == repeated {
			err = result
		}
		if !gaveUp {
			hold(f.after, func() { s.after(f.back, reply) })
		}
	}
	arrive := last
	if f.fault == repeated || f.fault == repeatedLate {
		arrive = func() {
			_ = execute() // this answer is lost with the connection
			hold(f.between, func() { s.after(f.gap, last) })
		}
	}
	l.w.inFlight++
	hold(f.before, func() { s.after(f.there, arrive) })
	if gaveUp {
		s.after(f.back, reply)
	}
	t.block()
	return err
}

func hold(point func(resume func()), resume func()) {
	if point == nil {
		resume()
	} else {
		point(resume)
	}
}

func (l *link) note(c call, fault fault, result error) {
	verb, outcome := "read ", "ok"
	if c.write != nil {
		verb = "write"
	}
	if result != nil {
		outcome = result.Error()
	}
	if errors.Is(result, rados.ErrInvalid) {
		l.w.fail("%s sent an invalid operation on %s: %v", l.p.name, c.object, result)
	}
	l.w.note(l.p.name, verb, c.object, outcome, string(fault))
	if l.w.trace != nil && c.write != nil && result == nil {
		fmt.Fprintf(l.w.trace, "%25s %s\n", "", describe(c.write))
	}
}

// describe says what a write changes.
func describe(op *rados.WriteOp) string {
	var parts []string
	if op.Remove {
		parts = append(parts, "remove")
	}
	if op.Data != nil {
		parts = append(parts, fmt.Sprintf("%d bytes", len(op.Data)))
	}
	for _, pair := range slices.Concat(op.SetXattrs, op.SetRows) {
		parts = append(parts, fmt.Sprintf("+%q", pair.Name))
	}
	for _, name := range slices.Concat(op.RemoveXattrs, op.RemoveRows) {
		parts = append(parts, fmt.Sprintf("-%q", name))
	}
	return strings.Join(parts, " ")
}
