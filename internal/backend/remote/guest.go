package remote

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"example.com/varve/rados"
)

// maxIdle is how many connections a guest keeps between calls.
const maxIdle = 64

// guest is the link of a process that works through the host.
type guest struct {
	dir  string
	role Role

	mu     sync.Mutex
	idle   []*conn
	closed bool
}

func (g *guest) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	sent, buffer := *op, op.Buffer
	sent.Buffer = nil
	if cap(buffer) < op.Length {
		buffer = nil
	}
	res, data, err := g.call(ctx, &request{Name: name, Read: &sent}, nil, buffer)
	if err != nil {
		return nil, err
	}
	res.Result.Data = data
	return res.Result, nil
}

func (g *guest) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	sent := *op
	sent.Data = op.Data[:0]
	_, _, err := g.call(ctx, &request{Name: name, Write: &sent}, op.Data, nil)
	return err
}

func (g *guest) List(ctx context.Context, cursor string, limit int) (names []string, next string, err error) {
	res, _, err := g.call(ctx, &request{List: &listing{cursor, limit}}, nil, nil)
	if err != nil {
		return nil, "", err
	}
	return res.Names, res.Next, nil
}

func (g *guest) Compact(ctx context.Context) error {
	_, _, err := g.call(ctx, &request{Compact: true}, nil, nil)
	return err
}

func (g *guest) Verify(ctx context.Context, cursor string) (*rados.Verification, error) {
	res, _, err := g.call(ctx, &request{Verify: &cursor}, nil, nil)
	if err != nil {
		return nil, err
	}
	return res.Verification, nil
}

func (g *guest) Files(ctx context.Context, name string) ([]string, error) {
	res, _, err := g.call(ctx, &request{Name: name, Files: true}, nil, nil)
	if err != nil {
		return nil, err
	}
	return res.Names, nil
}

func (g *guest) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, c := range g.idle {
		c.drop()
	}
	g.idle, g.closed = nil, true
	return nil
}

func (g *guest) call(ctx context.Context, req *request, data, buffer []byte) (*response, []byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, nil, fmt.Errorf("%w: %w", rados.ErrUnavailable, err)
	}
	c, err := g.connect(ctx)
	if err != nil {
		return nil, nil, err
	}
	return g.exchange(ctx, c, req, data, buffer)
}

// connect returns an idle connection, or a new one that the host has accepted.
func (g *guest) connect(ctx context.Context) (*conn, error) {
	for {
		if c := g.take(); c != nil {
			return c, nil
		}
		if err := g.hello(ctx); err != nil {
			return nil, err
		}
	}
}

// hello adds an idle connection. It fails with errMoved if there is no host,
// or if the host makes way for this process.
func (g *guest) hello(ctx context.Context) error {
	c, err := dial(ctx, g.dir)
	if err != nil {
		return errMoved
	}
	_, _, err = g.exchange(ctx, c, &request{Hello: &g.role}, nil, nil)
	return err
}

// exchange makes one call on c, which it then keeps or drops.
func (g *guest) exchange(ctx context.Context, c *conn, req *request, data, buffer []byte) (*response, []byte, error) {
	var deadline time.Time
	if !req.Compact {
		deadline = time.Now().Add(hostTimeout)
	}
	_ = c.SetDeadline(deadline) // fails only if send will too
	stopWatching := context.AfterFunc(ctx, c.drop)
	res := new(response)
	err := c.send(req, data)
	sent := err == nil
	if sent {
		data, err = c.receive(res, buffer)
	}
	stillOpen := stopWatching() // false if ctx has ended, which drops c
	if !stillOpen || err != nil || errors.Is(res.err(), errMoved) {
		c.drop()
	} else {
		inUse := g.keep(c)
		if !inUse && req.Hello != nil {
			return nil, nil, errMoved
		}
	}
	if err != nil {
		return nil, nil, g.lost(ctx, err, sent && req.Write != nil)
	}
	return res, data, res.err()
}

// lost classifies a call that got no answer.
func (g *guest) lost(ctx context.Context, err error, mayApply bool) error {
	class := rados.ErrUnavailable
	if mayApply {
		class = rados.ErrUnknown
	}
	switch {
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %w", class, ctx.Err())
	case errors.Is(err, rados.ErrTooLarge):
		return err
	case mayApply, errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, errVersionMismatch):
		return fmt.Errorf("%w: no answer from the process that has %s open: %w", class, g.dir, err)
	}
	return errMoved
}

func (g *guest) take() *conn {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.idle) == 0 {
		return nil
	}
	c := g.idle[len(g.idle)-1]
	g.idle = g.idle[:len(g.idle)-1]
	return c
}

// keep makes c idle, and reports whether the guest is still in use.
func (g *guest) keep(c *conn) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed || len(g.idle) == maxIdle {
		c.drop()
	} else {
		g.idle = append(g.idle, c)
	}
	return !g.closed
}
