package sim

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/anishathalye/porcupine"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/linearize"
)

// Operations on the namespace. Key is the name, Bucket the identity, and Data
// the new name.
const (
	createBucket linearize.Kind = "create"
	lookupBucket linearize.Kind = "lookup"
	renameBucket linearize.Kind = "rename"
)

// onName runs and records an operation on the namespace.
func (c *client) onName(op *linearize.Op, request func(*gateway.Gateway) error) linearize.Outcome {
	op.Client, op.Call = c.id, c.tick()
	err := c.node.do(request)
	op.Outcome, op.Return = c.classify(err), c.tick()
	if errors.Is(err, meta.ErrNoSuchBucket) {
		op.Outcome = linearize.Absent
	}
	if op.Outcome != linearize.Failed && (op.Outcome != linearize.Unknown || op.Kind != lookupBucket) {
		c.nameOps = append(c.nameOps, op)
	}
	c.note("client", op.String(), op.Bucket)
	return op.Outcome
}

func (c *client) create(name string, settings meta.Settings) linearize.Outcome {
	settings.Location = c.label("bucket")
	return c.onName(&linearize.Op{Kind: createBucket, Key: name, Bucket: settings.Location}, func(g *gateway.Gateway) error {
		b, err := g.CreateBucket(ctx, name, settings)
		if err == nil {
			c.bucket = b
		}
		return err
	})
}

// lookup makes the bucket of that name the client's, if there is one.
func (c *client) lookup(name string) linearize.Outcome {
	op := &linearize.Op{Kind: lookupBucket, Key: name}
	return c.onName(op, func(g *gateway.Gateway) error {
		b, err := g.FreshBucket(ctx, name)
		if err == nil {
			c.bucket, op.Bucket = b, identity(b)
		}
		return err
	})
}

func (c *client) rename(name string) linearize.Outcome {
	b := c.bucket
	return c.onName(&linearize.Op{Kind: renameBucket, Key: b.Name, Bucket: identity(b), Data: name},
		func(g *gateway.Gateway) error { return g.RenameBucket(ctx, b, name) })
}

func (c *client) drop() linearize.Outcome {
	b, op := c.bucket, c.op(linearize.DropBucket, "")
	op.Outcome = c.onName(&linearize.Op{Kind: linearize.DropBucket, Key: b.Name, Bucket: identity(b)},
		func(g *gateway.Gateway) error { return g.DeleteBucket(ctx, b) })
	if op.Outcome != linearize.Absent {
		c.record(op)
	}
	return op.Outcome
}

func (c *client) setVersioning(state meta.Versioning) linearize.Outcome {
	op := c.op(linearize.SetVersioning, "")
	op.Data = string(state)
	op.Outcome = c.classify(c.node.do(func(g *gateway.Gateway) error { return g.SetVersioning(ctx, c.bucket, state) }))
	c.record(op)
	return op.Outcome
}

func (c *client) split(at string) linearize.Outcome {
	err := c.node.do(func(g *gateway.Gateway) error {
		_, err := g.Split(ctx, c.bucket, at)
		return err
	})
	if errors.Is(err, index.ErrNoCut) {
		return linearize.Refused
	}
	return c.classify(err)
}

// namespace is the model of the names: each stands for at most one bucket.
type namespace map[string]string

func (n namespace) step(op *linearize.Op) (linearize.Outcome, namespace) {
	holder, taken := n[op.Key]
	next := maps.Clone(n)
	switch {
	case op.Kind == createBucket && taken, op.Kind == renameBucket && op.Outcome == linearize.Refused && n[op.Data] != "":
		return linearize.Refused, n
	case op.Kind == createBucket:
		next[op.Key] = op.Bucket
	case op.Kind == lookupBucket && taken && holder != op.Bucket:
		return linearize.Failed, n
	case holder != op.Bucket || !taken:
		return linearize.Absent, n
	case op.Kind == renameBucket && n[op.Data] != "":
		return linearize.Refused, n
	case op.Kind == renameBucket:
		next[op.Data] = holder
		delete(next, op.Key)
	case op.Kind == linearize.DropBucket:
		delete(next, op.Key)
	}
	return linearize.OK, next
}

func (l *recorder) checkNames() error {
	err := linearize.Linearize(porcupine.Model{
		Init: func() any { return namespace{} },
		Step: func(state, input, _ any) (bool, any) {
			op := input.(*linearize.Op)
			outcome, next := state.(namespace).step(op)
			return op.Outcome == linearize.Unknown || op.Outcome == outcome, next
		},
		Equal: func(a, b any) bool { return maps.Equal(a.(namespace), b.(namespace)) },
	}, l.nameOps, time.Minute)
	if err != nil {
		return fmt.Errorf("the bucket names: %w", err)
	}
	return nil
}
