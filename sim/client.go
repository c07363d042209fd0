package sim

import (
	"errors"
	"io"
	"slices"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/linearize"
)

// client makes requests through one node at a time, and records them.
type client struct {
	*world
	id     int
	node   *node
	bucket *meta.Bucket
	// retries is how often a change whose outcome is unknown is sent again with
	// the same token, through any node.
	retries int
}

func (c *client) op(kind linearize.Kind, key string) linearize.Op {
	return linearize.Op{Client: c.id, Bucket: identity(c.bucket), Key: key, Kind: kind, Call: c.tick()}
}

// change runs and records a change of a key.
func (c *client) change(op linearize.Op, send func(*gateway.Gateway, gateway.Request) (*gateway.Outcome, error)) linearize.Op {
	req := gateway.Request{Who: c.author(c.bucket)}
	if c.retries > 0 {
		req.Token = req.Who
	}
	if op.IfAbsent || op.IfMatch != "" {
		req.Check = func(k gateway.KeyState) error {
			if op.IfAbsent && k.Latest.Exists() || op.IfMatch != "" && (!k.Latest.Exists() || k.Latest.ETag != etag(op.IfMatch)) {
				return meta.ErrPrecondition
			}
			return nil
		}
	}
	var out *gateway.Outcome
	var err error
	for try, node := 0, c.node; try == 0 || op.Outcome == linearize.Unknown && try <= c.retries; try++ {
		err = node.do(func(g *gateway.Gateway) (err error) {
			out, err = send(g, req)
			return err
		})
		// A retry that is turned away before the commit tells nothing of the first try.
		if outcome := c.classify(err); try == 0 || outcome == linearize.OK {
			op.Outcome = outcome
		}
		node = pick(c.scheduler, c.nodes...)
	}
	switch {
	case op.Outcome == linearize.OK && out.VersionID == "":
		op.Outcome = linearize.Absent
	case op.Outcome == linearize.OK:
		op.Saw = []linearize.Version{seen(&out.Entry)}
	case op.Outcome == linearize.Absent && op.Kind == linearize.Revive:
		op.Outcome = linearize.Failed // it also gives up on a null version that has been replaced
	case op.Outcome == linearize.Absent:
		op.Saw = markerOf(err)
	}
	c.recordChange(req.Who, op)
	return op
}

func markerOf(err error) []linearize.Version {
	if marker, ok := errors.AsType[*meta.MarkerError](err); ok {
		return []linearize.Version{{ID: marker.VersionID, Marker: true}}
	}
	return nil
}

func (c *client) put(key string) linearize.Op { return c.putIf(key, c.body(), false, "") }

func (c *client) putIf(key, data string, absent bool, match string) linearize.Op {
	op := c.op(linearize.Put, key)
	op.Data, op.IfAbsent, op.IfMatch = data, absent, match
	c.bodies[etag(data)] = data
	return c.change(op, func(g *gateway.Gateway, req gateway.Request) (*gateway.Outcome, error) {
		return g.Put(ctx, c.bucket, key, gateway.PutInput{Request: req, Body: bodyOf(data)})
	})
}

func (c *client) append(key string, offset int) {
	op := c.op(linearize.Append, key)
	op.Data, op.Offset = c.body(), offset
	c.change(op, func(g *gateway.Gateway, req gateway.Request) (*gateway.Outcome, error) {
		return g.Append(ctx, c.bucket, key, int64(offset), gateway.PutInput{Request: req, Body: bodyOf(op.Data)})
	})
}

func (c *client) remove(key, id string) linearize.Op {
	op := c.op(linearize.Delete, key)
	op.ID = id
	return c.change(op, func(g *gateway.Gateway, req gateway.Request) (*gateway.Outcome, error) {
		return g.Delete(ctx, c.bucket, gateway.DeleteInput{Request: req, Key: key, VersionID: id})
	})
}

// removeMany removes versions of a key in one request.
func (c *client) removeMany(key string, ids []string) {
	in := make([]gateway.DeleteInput, len(ids))
	for i, id := range ids {
		in[i] = gateway.DeleteInput{Request: gateway.Request{Who: c.author(c.bucket)}, Key: key, VersionID: id}
	}
	op := c.op(linearize.Delete, key)
	var outs []*gateway.Outcome
	errs := slices.Repeat([]error{errDied}, len(ids))
	_ = c.node.do(func(g *gateway.Gateway) error { // a death leaves errs as they are
		outs, errs = g.DeleteMany(ctx, c.bucket, in)
		return nil
	})
	for i, id := range ids {
		op.ID, op.Outcome = id, c.classify(errs[i])
		if op.Outcome == linearize.OK && outs[i].VersionID == "" {
			op.Outcome = linearize.Absent
		}
		c.recordChange(in[i].Who, op)
	}
}

func (c *client) revive(key, id string) linearize.Op {
	op := c.op(linearize.Revive, key)
	op.ID = id
	return c.change(op, func(g *gateway.Gateway, req gateway.Request) (*gateway.Outcome, error) {
		return g.Revive(ctx, c.bucket, key, id, req)
	})
}

// update sets a version's tag or legal hold.
func (c *client) update(kind linearize.Kind, key, id, value string) linearize.Op {
	op := c.op(kind, key)
	op.ID, op.Data = id, value
	return c.change(op, func(g *gateway.Gateway, req gateway.Request) (*gateway.Outcome, error) {
		return g.Update(ctx, c.bucket, key, gateway.UpdateInput{Request: req, VersionID: id, Edit: func(attrs *meta.Attrs) error {
			if kind == linearize.Hold {
				attrs.LegalHold = meta.LegalHold(value)
			} else {
				attrs.Tags = []meta.Field{{Name: "tag", Value: value}}
			}
			return nil
		}})
	})
}

func (c *client) get(key, id string) linearize.Op {
	op := c.op(linearize.Get, key)
	op.ID = id
	var saw linearize.Version
	err := c.node.do(func(g *gateway.Gateway) error {
		object, err := g.Get(ctx, c.bucket, key, id)
		if err != nil {
			return err
		}
		var data strings.Builder
		reader := object.Read(ctx, 0, object.Size)
		defer reader.Close()
		_, err = io.Copy(&data, reader)
		if errors.Is(err, codec.ErrCorrupt) {
			// With no grace, GC may take the tails from under a read, but only of a version that has gone.
			if again, gone := g.Head(ctx, c.bucket, key, object.VersionID); gone != nil || again.Instance != object.Instance {
				return meta.ErrBusy
			}
		}
		if known, ok := c.bodies[object.ETag]; err == nil && ok && known != data.String() {
			c.fail("%q has the ETag of %q, and the bytes %q", key, known, data.String())
		} else if err == nil {
			c.bodies[object.ETag] = data.String()
		}
		saw = linearize.Version{ID: object.VersionID, Data: data.String(), Tag: tagOf(&object.Attrs)}
		return err
	})
	op.Outcome, op.Saw = c.classify(err), markerOf(err)
	if err == nil {
		op.Saw = []linearize.Version{saw}
	}
	c.record(op)
	return op
}

// list lists the bucket in pages of limit, and records a read of each of keys.
// Versions are listed in one page, since two pages of one key are two moments.
func (c *client) list(kind linearize.Kind, limit int, keys ...string) []gateway.Entry {
	op := c.op(kind, "")
	var entries []gateway.Entry
	in := gateway.ListInput{Limit: limit}
	for more := true; more; {
		err := c.node.do(func(g *gateway.Gateway) error {
			list := g.List
			if kind == linearize.ListVersions {
				list, in.Limit = g.ListVersions, 1000
			}
			page, err := list(ctx, c.bucket, in)
			if err == nil {
				entries, more, in.After = append(entries, page.Entries...), page.Truncated, page.Next
			}
			return err
		})
		op.Outcome = c.classify(err)
		if err != nil {
			return nil
		} else if more {
			c.node = pick(c.scheduler, c.nodes...)
		}
	}
	for i, e := range entries {
		if first := i == 0 || entries[i-1].Key != e.Key; i > 0 && entries[i-1].Key > e.Key || e.IsLatest != first {
			c.fail("a listing is out of order at %q", e.Key)
		}
	}
	for _, key := range keys {
		op.Key, op.Saw = key, nil
		for _, e := range entries {
			if e.Key == key {
				v := seen(&e)
				v.Tag = tagOf(&e.Attrs)
				op.Saw = append(op.Saw, v)
			}
		}
		c.record(op)
	}
	return entries
}
