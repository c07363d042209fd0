package sim

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/anishathalye/porcupine"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history"
	"example.com/varve/internal/index"
	"example.com/varve/internal/meta"
)

// Operations on the namespace. Key is the name, Bucket the identity, and Data
// the new name.
const (
	createBucket history.Kind = "create"
	lookupBucket history.Kind = "lookup"
	renameBucket history.Kind = "rename"
)

// onName runs and records an operation on the namespace.
func (c *client) onName(op *history.Op, request func(*gateway.Gateway) error) history.Outcome {
	op.Client, op.Call = c.id, c.tick()
	err := c.node.do(request)
	if op.Outcome, op.Return = c.classify(err), c.tick(); errors.Is(err, meta.ErrNoSuchBucket) {
		op.Outcome = history.Absent
	}
	if op.Outcome != history.Failed && (op.Outcome != history.Unknown || op.Kind != lookupBucket) {
		c.nameOps = append(c.nameOps, op)
	}
	c.note("client", op.String(), op.Bucket)
	return op.Outcome
}

func (c *client) create(name string, settings meta.Settings) history.Outcome {
	settings.Location = c.label("bucket")
	return c.onName(&history.Op{Kind: createBucket, Key: name, Bucket: settings.Location}, func(g *gateway.Gateway) error {
		b, err := g.CreateBucket(ctx, name, settings)
		if err == nil {
			c.bucket = b
		}
		return err
	})
}

// lookup makes the bucket of that name the client's, if there is one.
func (c *client) lookup(name string) history.Outcome {
	op := &history.Op{Kind: lookupBucket, Key: name}
	return c.onName(op, func(g *gateway.Gateway) error {
		b, err := g.FreshBucket(ctx, name)
		if err == nil {
			c.bucket, op.Bucket = b, identity(b)
		}
		return err
	})
}

func (c *client) rename(name string) history.Outcome {
	b := c.bucket
	return c.onName(&history.Op{Kind: renameBucket, Key: b.Name, Bucket: identity(b), Data: name},
		func(g *gateway.Gateway) error { return g.RenameBucket(ctx, b, name) })
}

func (c *client) drop() history.Outcome {
	b, op := c.bucket, c.op(history.DropBucket, "")
	op.Outcome = c.onName(&history.Op{Kind: history.DropBucket, Key: b.Name, Bucket: identity(b)},
		func(g *gateway.Gateway) error { return g.DeleteBucket(ctx, b) })
	if op.Outcome != history.Absent {
		c.record(op)
	}
	return op.Outcome
}

func (c *client) setVersioning(state meta.Versioning) history.Outcome {
	op := c.op(history.SetVersioning, "")
	op.Data = string(state)
	op.Outcome = c.classify(c.node.do(func(g *gateway.Gateway) error { return g.SetVersioning(ctx, c.bucket, state) }))
	c.record(op)
	return op.Outcome
}

func (c *client) split(at string) history.Outcome {
	err := c.node.do(func(g *gateway.Gateway) error {
		_, err := g.Split(ctx, c.bucket, at)
		return err
	})
	if errors.Is(err, index.ErrNoCut) {
		return history.Refused
	}
	return c.classify(err)
}

// namespace is the model of the names: each stands for at most one bucket.
type namespace map[string]string

func (n namespace) step(op *history.Op) (history.Outcome, namespace) {
	holder, taken := n[op.Key]
	next := maps.Clone(n)
	switch {
	case op.Kind == createBucket && taken, op.Kind == renameBucket && op.Outcome == history.Refused && n[op.Data] != "":
		return history.Refused, n
	case op.Kind == createBucket:
		next[op.Key] = op.Bucket
	case op.Kind == lookupBucket && taken && holder != op.Bucket:
		return history.Failed, n
	case holder != op.Bucket || !taken:
		return history.Absent, n
	case op.Kind == renameBucket && n[op.Data] != "":
		return history.Refused, n
	case op.Kind == renameBucket:
		next[op.Data] = holder
		delete(next, op.Key)
	case op.Kind == history.DropBucket:
		delete(next, op.Key)
	}
	return history.OK, next
}

func (l *ledger) checkNames() error {
	err := history.Linearize(porcupine.Model{
		Init: func() any { return namespace{} },
		Step: func(state, input, _ any) (bool, any) {
			op := input.(*history.Op)
			outcome, next := state.(namespace).step(op)
			return op.Outcome == history.Unknown || op.Outcome == outcome, next
		},
		Equal: func(a, b any) bool { return maps.Equal(a.(namespace), b.(namespace)) },
	}, l.nameOps, time.Minute)
	if err != nil {
		return fmt.Errorf("the bucket names: %w", err)
	}
	return nil
}
