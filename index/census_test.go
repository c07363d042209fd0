package index_test

import (
	"context"
	"fmt"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

// beforeScans acts before each read that scans a shard.
type beforeScans struct {
	rados.Store
	act func(*rados.ReadOp)
}

func (s beforeScans) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	if names.Parse(name).Kind == names.KindShard && len(op.Scans) > 0 {
		s.act(op)
	}
	return s.Store.Read(ctx, name, op)
}

func TestACensusIsExactBesideWriters(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	w.Limits = shard.DefaultLimits
	w = w.Another(nil)
	b := w.AddBucket("box", meta.Enabled)
	added := 0
	add := func(n int) {
		for range n {
			added++
			_, err := w.Delete(ctx, b, gateway.DeleteInput{Key: fmt.Sprint("key", added%2)})
			w.Must(err)
		}
	}
	add(2*rados.MaxScan + 100)

	// The first read of several pages comes after a burst that overfills two of them.
	planned := 0
	g, err := gateway.Open(ctx, beforeScans{w.Store, func(op *rados.ReadOp) {
		add(3)
		if op.Xattrs && len(op.Scans) > 2 {
			planned++
			if planned == 1 {
				add(rados.MaxScan)
			}
		}
	}}, gateway.Options{Runtime: w.Clock})
	w.Must(err)
	defer func() { w.Must(g.Close(ctx)) }()

	census, err := g.Index.Census(ctx, b.ID, "key0")
	w.Must(err)
	if census.Found.Markers != int64(added) || census.Counts.Markers != int64(added) || planned != 2 {
		t.Errorf("found %d and counted %d of %d markers, with %d plans", census.Found.Markers, census.Counts.Markers, added, planned)
	}
	found, counted, err := g.Index.VersionsAtOnce(ctx, b.ID, "key0")
	w.Must(err)
	if len(found) != added/2 || counted != int64(added/2) {
		t.Errorf("found %d and counted %d of the key's %d markers", len(found), counted, added/2)
	}
}
