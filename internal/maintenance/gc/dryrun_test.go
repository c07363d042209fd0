package gc_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

// foretold runs a pass, and checks that a dry run before it changes nothing and has the same figures.
func foretold(w *gatewaytest.Site, opts gc.Options) gc.Report {
	w.T.Helper()
	objects, dryRun := w.Objects(), opts
	dryRun.DryRun = true
	dry := run(w, dryRun)
	if !slices.Equal(w.Objects(), objects) {
		w.T.Errorf("a dry run left %q of %q", w.Objects(), objects)
	}
	done := run(w, opts)
	if done.Due.Sub(dry.Due).Abs() < time.Second {
		dry.Due = done.Due
	}
	if dry != done {
		w.T.Errorf("a dry run reports\n%+v, and the pass\n%+v", dry, done)
	}
	return done
}

func TestTheFiguresOfADeletedBucket(t *testing.T) {
	const size = 2*3*gatewaytest.Chunk + 10
	for _, grace := range []time.Duration{0, time.Hour} {
		w, ctx := gatewaytest.New(t), t.Context()
		b := w.AddBucket("box", meta.Unversioned)
		w.Fill(b, "a", 3*gatewaytest.Chunk)
		w.Fill(b, "z", 3*gatewaytest.Chunk)
		upload, err := w.CreateUpload(ctx, b, "upload", meta.Upload{})
		w.Must(err)
		_, err = w.PutPart(ctx, b, "upload", upload.ID, 1, gatewaytest.Body(10))
		w.Must(err)
		split(w, b, "m")
		w.Drop(b, "a", "")
		w.Drop(b, "z", "")
		w.Must(w.DeleteBucket(ctx, b))
		w = stopped(w)

		opts := gc.Options{Grace: grace}
		for range 2 * grace / time.Hour {
			r := foretold(w, opts)
			if left := r.Due.Sub(w.Now()); left > grace || left < grace-time.Minute {
				t.Errorf("the backlog is due in %s", left)
			}
			if r != (gc.Report{Backlog: 3, BacklogBytes: size, Due: r.Due, WaitingBuckets: 1}) {
				t.Errorf("within the grace: %+v", r)
			}
		}
		w.Clock.Advance(grace)
		if r := foretold(w, opts); r != (gc.Report{Versions: 2, Parts: 1, Buckets: 1, Bytes: size}) {
			t.Errorf("after a grace of %s: %+v", grace, r)
		}
		if r := foretold(w, opts); r != (gc.Report{}) {
			t.Errorf("when nothing is left: %+v", r)
		}
	}
}

func TestTheFiguresOfAnExpiredLog(t *testing.T) {
	w := gatewaytest.NewWorld(t).NewBucket(t, meta.Enabled)
	for range 50 {
		w.Write("key", "text")
	}
	w = stopped(w)
	w.Clock.Advance(8 * 24 * time.Hour)
	if r := foretold(w, gc.Options{}); r.Segments == 0 {
		t.Errorf("got %+v; want the log expired", r)
	}
}

// dying takes no more writes once a commit is tried, as if its gateway had been killed there.
type dying struct {
	rados.Store
	ctx context.Context
	die context.CancelFunc
}

func (s dying) Write(ctx context.Context, object string, op *rados.WriteOp) error {
	if names.Parse(object).Kind == names.KindShard {
		s.die()
	}
	if err := s.ctx.Err(); err != nil {
		return err
	}
	return s.Store.Write(ctx, object, op)
}

func TestTheFiguresOfACrash(t *testing.T) {
	const size = 3*gatewaytest.Chunk + 7
	for _, full := range []bool{false, true} {
		w := gatewaytest.New(t)
		b := w.AddBucket("box", meta.Enabled)
		w = stopped(w)
		run(w, gc.Options{})
		ctx, die := context.WithCancel(t.Context())
		crashing, err := gateway.Open(ctx, dying{w.Store, ctx, die}, gateway.Options{Runtime: w.Clock, Chunk: gatewaytest.Chunk})
		w.Must(err)
		if _, err := crashing.Put(ctx, b, "key", gateway.PutInput{Body: gatewaytest.Body(size)}); err == nil {
			t.Fatal("the write was committed")
		}
		if err := crashing.Close(t.Context()); err != nil && !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
		w.Clock.Advance(time.Hour)
		if r := foretold(w, gc.Options{Full: full}); r.Unfinished != 1 || r.Bytes != size || !r.Swept {
			t.Errorf("got %+v; want one unfinished write of %d bytes, and a sweep", r, size)
		}
	}
}
