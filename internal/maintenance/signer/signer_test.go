package signer

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"testing"
	"time"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/history/replica"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

const large = 3 * gatewaytest.Chunk

func signs(w *gatewaytest.Site, opts Options, signed, damaged int64) {
	w.T.Helper()
	report, err := Run(w.T.Context(), w.Gateway, opts)
	if err != nil || report.Signed != signed || report.Damaged != damaged {
		w.T.Fatalf("%+v, %v; want %d signed and %d damaged", report, err, signed, damaged)
	}
}

func current(w *gatewaytest.Site, b *meta.Bucket, key string) *blob.Instance {
	o, err := w.Head(w.T.Context(), b, key, "")
	w.Must(err)
	inst, err := w.Instances.Stat(w.T.Context(), o.Instance)
	w.Must(err)
	return inst
}

func wantSigned(w *gatewaytest.Site, b *meta.Bucket, key string) {
	w.T.Helper()
	data, err := w.Fetch(b, key, "")
	w.Must(err)
	if inst, sum := current(w, b, key), sha256.Sum256(data); !inst.Signed() || !bytes.Equal(inst.Signature.SHA256, sum[:]) {
		w.T.Errorf("%s is at %d, with the signature %+v", key, inst.Ongoing, inst.Signature)
	}
}

func TestCostFollowsTheChanges(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	for i := range 50 {
		w.Fill(b, fmt.Sprint(i), large)
	}
	w.Fill(b, "presigned", 10)
	signs(w, Options{DryRun: true}, 50, 0)
	signs(w, Options{}, 50, 0)
	w.Fill(b, "new", large)
	w.Drop(b, "gone", w.Fill(b, "gone", large).VersionID)
	signs(w, Options{}, 1, 0)
	wantSigned(w, b, "new")

	shards, err := w.Index.Shards(t.Context(), b.ID)
	w.Must(err)
	reads, writes := w.Pool.Reads.Load(), w.Pool.Writes.Load()
	signs(w, Options{}, 0, 0)
	reads = w.Pool.Reads.Load() - reads
	if reads > int64(len(shards))+2 || w.Pool.Writes.Load() != writes {
		t.Errorf("an idle pass over %d shards made %d reads and %d writes", len(shards), reads, w.Pool.Writes.Load()-writes)
	}
}

func TestAPlaceAheadOfTheLogStartsAScan(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	signs(w, Options{}, 0, 0)
	putBack := w.BackUp()
	w.Fill(b, "lost", large)
	signs(w, Options{}, 1, 0)
	places := w.Snapshot(names.Jobs)
	putBack()
	w.Replace(names.Jobs, rados.WriteOp{SetRows: places.SetRows})
	w.Fill(b, "new", large)
	signs(w, Options{}, 1, 0)
	wantSigned(w, b, "new")
}

func TestRotIsNeverSigned(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	for _, key := range []string{"scanned", "followed"} {
		w.Flip(names.Tail(w.Fill(b, key, large).Tails, 2))
		w.Fill(b, key+" next", large)
		signs(w, Options{}, 1, 1)
		if inst := current(w, b, key); inst.Signature != nil {
			t.Errorf("%s was signed", key)
		}
	}
}

func TestAnAppendUnderTheSigner(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Unversioned)
	e := w.Fill(b, "k", large)
	signs(w, Options{}, 1, 0)
	w.Extend(b, "k", 10)
	w.Pool.BeforeRead(names.Tail(e.Tails, 0), func() { w.Extend(b, "k", 20) })
	_, err := Run(t.Context(), w.Gateway, Options{})
	w.Must(err)
	if inst := current(w, b, "k"); inst.Ongoing != 3 || inst.Signature.Version != 1 {
		t.Errorf("the late signature landed: at %d, signed at %d", inst.Ongoing, inst.Signature.Version)
	}
	if report, err := scrub.Run(t.Context(), w.Gateway, scrub.Options{}); err != nil || report.Damaged != 0 || report.Unsigned != 1 {
		t.Errorf("a scrub with a stale signature: %+v, %v", report, err)
	}
	signs(w, Options{}, 1, 0)
	wantSigned(w, b, "k")
}

func TestInterruptedPassesMissNothing(t *testing.T) {
	w := gatewaytest.New(t)
	b, enough := w.AddBucket("box", meta.Enabled), errors.New("enough")
	for round := range 2 { // a scan, and then the feed
		for i := range 150 {
			w.Fill(b, fmt.Sprint(round, "/", i), large)
		}
		err := enough
		for passes := 0; errors.Is(err, enough); passes++ {
			if passes == 20 {
				t.Fatal("the passes get nowhere")
			}
			steps := 0
			_, err = Run(t.Context(), w.Gateway, Options{Scope: walk.Scope{Pace: func(context.Context, int64) error {
				steps++
				if steps > 100 {
					return enough
				}
				return nil
			}}})
		}
		w.Must(err)
		signs(w, Options{Full: true}, 0, 0)
	}
}

func TestAnExpiredPlaceMeansAScan(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	signs(w, Options{}, 0, 0)
	w.Fill(b, "k", large)
	w.Clock.Advance(meta.DefaultLogRetention + time.Hour)
	if report, err := gc.Run(t.Context(), w.Gateway, gc.Options{}); err != nil || report.Segments == 0 {
		t.Fatalf("the log did not expire: %+v, %v", report, err)
	}
	signs(w, Options{}, 1, 0)
}

func TestADeletedBucketIsForgotten(t *testing.T) {
	w := gatewaytest.New(t)
	w.AddBucket("kept", meta.Enabled)
	b := w.AddBucket("box", meta.Enabled)
	signs(w, Options{}, 0, 0)
	w.Must(w.DeleteBucket(t.Context(), b))
	signs(w, Options{}, 0, 0)
	if rows, err := names.Rows(t.Context(), w.Store, names.Jobs, rowPrefix); len(rows) != 1 {
		t.Errorf("%d places are left: %v", len(rows), err)
	}
}

func TestEverythingIsSignedBesideWriters(t *testing.T) {
	w := gatewaytest.New(t)
	w.Beside(1000, func() {
		if report, err := Run(t.Context(), w.Gateway, Options{Scope: walk.Scope{Width: 4}}); err != nil || report.Damaged != 0 {
			t.Fatalf("%+v, %v", report, err)
		}
	})
	if report, err := scrub.Run(t.Context(), w.Gateway, scrub.Options{}); err != nil || report.Versions == 0 || report.Unsigned+report.Damaged != 0 {
		t.Errorf("%+v, %v", report, err)
	}
}

func TestAReplicasFirstCopyIsSigned(t *testing.T) {
	source, w := gatewaytest.New(t), gatewaytest.New(t)
	b := source.AddBucket("box", meta.Enabled)
	keys := []string{"a", "b", "c"}
	for _, key := range keys {
		source.Fill(b, key, large)
	}
	r := replica.Replicator{Source: source.Gateway, Target: w.Gateway, Bucket: b.ID, Batch: 1, Report: func(replica.Status) {
		_, err := Run(t.Context(), w.Gateway, Options{})
		w.Must(err)
	}}
	_, err := r.Sync(t.Context())
	w.Must(err)
	r.Report(replica.Status{})
	copied, err := w.FreshBucket(t.Context(), "box")
	w.Must(err)
	for _, key := range keys {
		wantSigned(w, copied, key)
	}
}

func TestADamagedPlaceStartsAScan(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	signs(w, Options{}, 0, 0)
	w.Fill(b, "key", large)
	w.Change(names.Jobs, rados.WriteOp{SetRows: []rados.Pair{{Name: w.Rows(names.Jobs, rowPrefix)[0], Value: []byte("junk")}}})
	if report, err := Run(t.Context(), w.Gateway, Options{}); report.Signed != 1 || !errors.Is(err, codec.ErrCorrupt) {
		t.Errorf("got %+v, %v; want the version signed and the row reported", report, err)
	}
	signs(w, Options{}, 0, 0)
}
