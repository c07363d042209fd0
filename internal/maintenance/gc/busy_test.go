package gc_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

// beforeScan acts before each scan of a shard, so that no two see it in the same state.
type beforeScan struct {
	rados.Store
	act func(op *rados.ReadOp)
}

func (s beforeScan) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	if names.Parse(name).Kind == names.KindShard && len(op.Scans) > 0 {
		s.act(op)
	}
	return s.Store.Read(ctx, name, op)
}

// runBeside makes a pass during which act comes before each scan of a shard.
func runBeside(w *gatewaytest.Site, opts gc.Options, act func(*rados.ReadOp)) error {
	g, err := gateway.Open(w.T.Context(), beforeScan{w.Store, act}, gateway.Options{Runtime: w.Clock})
	w.Must(err)
	defer func() { w.Must(g.Close(w.T.Context())) }()
	_, err = gc.Run(w.T.Context(), g, opts)
	return err
}

// roomy returns a gateway whose shards hold several pages of rows.
func roomy(t *testing.T) *gatewaytest.Site {
	w := gatewaytest.New(t)
	w.Limits.ShardRows, w.Limits.SegmentEntries = 1<<16, 256
	return w.Another(nil)
}

// orphan returns an instance as a write that landed late would leave it.
func orphan(w *gatewaytest.Site, b *meta.Bucket, key string) string {
	e := w.Fill(b, key, 10)
	object := names.Instance(e.Instance)
	late := w.Snapshot(object)
	w.Drop(b, key, e.VersionID)
	w.Change(object, late)
	return object
}

func TestAShardThatNeverStandsStillIsCounted(t *testing.T) {
	for _, others := range []int{0, rados.MaxScan + 100} {
		for _, damaged := range []bool{false, true} {
			t.Run(fmt.Sprintf("%d markers, damaged %t", others, damaged), func(t *testing.T) {
				w := roomy(t)
				b := w.AddBucket("box", meta.Enabled)
				shard := names.Shard(b.ID, uint64(index.First))
				var candidate string
				if damaged {
					candidate = names.Instance(w.Fill(b, "key", 10).Instance)
					w.Change(shard, rados.WriteOp{RemoveRows: w.Rows(shard, "k", "c", "v")})
					w.Fill(b, "key", 20)
				} else {
					candidate = orphan(w, b, "key")
				}
				for range others {
					w.Drop(b, "markers", "")
				}
				w = stopped(w)

				err := runBeside(w, gc.Options{Full: true}, func(*rados.ReadOp) { w.Fill(b, "other", 1) })
				if kept := slices.Contains(w.Data(), candidate); kept != damaged || errors.Is(err, codec.ErrCorrupt) != damaged || !damaged && err != nil {
					t.Errorf("got %v, and the instance is kept: %t", err, kept)
				}
			})
		}
	}
}

func TestAKeyThatNeverStandsStillIsChecked(t *testing.T) {
	for _, damaged := range []bool{false, true} {
		t.Run(fmt.Sprint("damaged ", damaged), func(t *testing.T) {
			w := roomy(t)
			b := w.AddBucket("box", meta.Enabled)
			first := w.Fill(b, "key", 2*gatewaytest.Chunk)
			if damaged {
				_, err := w.Revive(t.Context(), b, "key", first.VersionID, gateway.Request{})
				w.Must(err)
				w.Fill(b, "key", 1)
				shard := names.Shard(b.ID, uint64(index.First))
				w.Change(shard, rados.WriteOp{RemoveRows: append(w.Rows(shard, "r"), w.Rows(shard, "v")[1])})
			}
			w.Drop(b, "key", first.VersionID)
			for range rados.MaxScan {
				w.Drop(b, "key", "")
			}
			w = stopped(w)

			err := runBeside(w, gc.Options{}, func(*rados.ReadOp) { w.Drop(b, "key", "") })
			if kept := len(objectsOf(w, names.KindTail)) > 0; kept != damaged || errors.Is(err, codec.ErrCorrupt) != damaged || !damaged && err != nil {
				t.Errorf("got %v, and the tails are kept: %t", err, kept)
			}
		})
	}
}

// outrun drops rows from a read of several pages, as if writers had added so many
// meanwhile that the read could not hold them all.
type outrun struct{ beforeScan }

func (s outrun) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	res, err := s.beforeScan.Read(ctx, name, op)
	if err == nil && names.Parse(name).Kind == names.KindShard && op.Xattrs && len(op.Scans)+len(op.Rows) > 1 && len(op.Scans) > 0 {
		res.Pages[0] = rados.Page{More: true}
	}
	return res, err
}

func TestACheckThatCannotFinishKeepsAndComesBack(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	b := w.AddBucket("box", meta.Enabled)
	w.Drop(b, "key", w.Fill(b, "key", 2*gatewaytest.Chunk).VersionID)
	late := orphan(w, b, "late")
	w = stopped(w)
	before := w.Data()

	g, err := gateway.Open(ctx, outrun{beforeScan{w.Store, func(*rados.ReadOp) { w.Drop(b, "key", "") }}}, gateway.Options{Runtime: w.Clock})
	w.Must(err)
	r, err := gc.Run(ctx, g, gc.Options{Full: true})
	w.Must(g.Close(ctx))
	if !errors.Is(err, meta.ErrBusy) || errors.Is(err, codec.ErrCorrupt) || r.Backlog != 1 || !r.Swept || !slices.Equal(w.Data(), before) {
		t.Errorf("got %+v, %v, and left are %q; want a whole pass that keeps %q", r, err, w.Data(), before)
	}
	if r := run(stopped(w), gc.Options{}); len(w.Data()) > 0 {
		t.Errorf("the next routine pass was %+v, and left %q; want it to take %s too", r, w.Data(), late)
	}
}
