package gc_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// unlistable fails any listing of the pool.
type unlistable struct{ rados.Store }

var errListed = errors.New("the pool was listed")

func (unlistable) List(context.Context, string, int) ([]string, string, error) {
	return nil, "", errListed
}

func run(w *gatewaytest.Site, opts gc.Options) gc.Report {
	w.T.Helper()
	report, err := gc.Run(w.T.Context(), w.Gateway, opts)
	w.Must(err)
	return report
}

func objectsOf(w *gatewaytest.Site, kind names.Kind) []string {
	return slices.DeleteFunc(w.Objects(), func(name string) bool { return names.Parse(name).Kind != kind })
}

// stopped returns a gateway for GC, after the writer has given up its lease.
func stopped(writer *gatewaytest.Site) *gatewaytest.Site {
	writer.Must(writer.Close(writer.T.Context()))
	return writer.Another(nil)
}

func TestARoutinePassDoesNotListThePool(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	b := w.AddBucket("box", meta.Unversioned)
	kept := w.Fill(b, "kept", 2*gatewaytest.Chunk)
	keptTails := objectsOf(w, names.KindTail)
	w.Fill(b, "deleted", 3*gatewaytest.Chunk)
	w.Drop(b, "deleted", "")
	deleted := w.AddBucket("delete", meta.Enabled)
	upload, err := w.CreateUpload(ctx, deleted, "key", meta.Upload{})
	w.Must(err)
	_, err = w.PutPart(ctx, deleted, "key", upload.ID, 1, gatewaytest.Body(10))
	w.Must(errors.Join(err, w.DeleteBucket(ctx, deleted)))

	w = stopped(w)
	routine := w.Another(nil)
	routine.Store = unlistable{routine.Store}
	if r := run(routine, gc.Options{Grace: time.Hour}); r.Bytes != 0 || r.Backlog != 2 {
		t.Errorf("within the grace: %+v", r)
	}
	w.Clock.Advance(2 * time.Hour)
	if r := run(routine, gc.Options{Grace: time.Hour}); r.Versions != 1 || r.Parts != 1 || r.Bytes != 3*gatewaytest.Chunk+10 || r.Backlog != 0 {
		t.Errorf("after the grace: %+v", r)
	}
	if tails, shards := objectsOf(w, names.KindTail), objectsOf(w, names.KindShard); !slices.Equal(tails, keptTails) || len(shards) != 1 {
		t.Errorf("left are %q and %q; want %q and one shard", tails, shards, keptTails)
	}
	w.Readable(b, kept)

	w.Clock.Advance(31 * 24 * time.Hour)
	if _, err := gc.Run(ctx, routine.Gateway, gc.Options{Grace: time.Hour}); !errors.Is(err, errListed) {
		t.Errorf("after a month: got %v, want a sweep", err)
	}
}

func TestASweepTakesOnlyWhatNoKeyNames(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	live := []*gateway.Entry{w.Fill(b, "key", 10), w.Fill(b, "key", 2*gatewaytest.Chunk)}
	removed := w.Fill(b, "key", 20)
	late := w.Snapshot(names.Instance(removed.Instance))
	w.Drop(b, "key", removed.VersionID)
	w.Change("somebody.elses", rados.WriteOp{Create: true})
	w = stopped(w)
	run(w, gc.Options{})
	want := w.Objects()

	w.Change(names.Instance(removed.Instance), late)
	if r := run(w, gc.Options{Full: true, DryRun: true}); r.Unfinished != 1 || len(w.Objects()) != len(want)+1 {
		t.Errorf("a dry run reports %+v, and leaves %q", r, w.Objects())
	}
	if r := run(w, gc.Options{Full: true}); r.Unfinished != 1 || !slices.Equal(w.Objects(), want) {
		t.Errorf("a sweep reports %+v, and leaves %q; want %q", r, w.Objects(), want)
	}
	for _, e := range live {
		w.Readable(b, e)
	}
}

// firstPageOnly lists one page of the pool, and then fails.
type firstPageOnly struct {
	rados.Store
	size int
}

func (s firstPageOnly) List(ctx context.Context, cursor string, _ int) ([]string, string, error) {
	if cursor != "" {
		return nil, "", errListed
	}
	return s.Store.List(ctx, cursor, s.size)
}

func TestACrashBehindAnUnfinishedSweepIsSwept(t *testing.T) {
	for _, wait := range []time.Duration{0, time.Hour} {
		w, ctx := gatewaytest.New(t), t.Context()
		b := w.AddBucket("box", meta.Enabled)
		w.Fill(b, "key", 10)
		w = stopped(w)
		interrupted := w.Another(nil)
		interrupted.Store = firstPageOnly{w.Store, slices.Index(w.Objects(), names.Head(b.ID, "key")) + 1}
		if _, err := gc.Run(ctx, interrupted.Gateway, gc.Options{Full: true}); !errors.Is(err, errListed) {
			t.Fatalf("the sweep was not interrupted: %v", err)
		}
		w.Must(olh.Of(w.Store, b.ID, "key").Mark(ctx, olh.Mark{Tag: "crashed", Made: w.Now()}))
		w.Change(names.Jobs, rados.WriteOp{SetRows: []rados.Pair{{Name: "gc.crash", Value: []byte("found")}}})

		opts := gc.Options{SweepAfterCrash: wait}
		if wait > 0 {
			if r := run(w, opts); !r.Swept || r.Heads != 0 {
				t.Errorf("got %+v; want the sweep to go on where it was", r)
			}
			w.Clock.Advance(wait)
		}
		if r := run(w, opts); r.Heads != 1 {
			t.Errorf("waiting %s: got %+v; want the head recovered", wait, r)
		}
	}
}

func TestTwoPassesMayReclaimOneBucket(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Unversioned)
	for _, key := range []string{"a", "b"} {
		w.Fill(b, key, 2*gatewaytest.Chunk)
		w.Drop(b, key, "")
	}
	w.Must(w.DeleteBucket(t.Context(), b))
	w = stopped(w)
	overtake := sync.OnceFunc(func() { run(w.Another(nil), gc.Options{}) })
	run(w, gc.Options{Found: func(gc.Finding) { overtake() }})
	if left := slices.Concat(w.Data(), objectsOf(w, names.KindShard)); len(left) > 0 {
		t.Errorf("%q are left", left)
	}
}
