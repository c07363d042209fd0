package gc_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

// keeps checks that a sweep reports damage, and takes none of the objects.
func keeps(w *gatewaytest.Site, objects []string) {
	w.T.Helper()
	r, err := gc.Run(w.T.Context(), w.Gateway, gc.Options{Full: true})
	left := w.Objects()
	lost := slices.DeleteFunc(slices.Clone(objects), func(object string) bool { return slices.Contains(left, object) })
	if !errors.Is(err, codec.ErrCorrupt) || len(lost) > 0 || len(objects) == 0 {
		w.T.Errorf("got %+v, %v, and %q of %q are gone; want the damage reported and none taken", r, err, lost, objects)
	}
}

func split(w *gatewaytest.Site, b *meta.Bucket, at ...string) {
	for _, key := range at {
		_, err := w.Split(w.T.Context(), b, key)
		w.Must(err)
	}
	w.MustDrain()
}

func TestASplitDoesNotHideLostRows(t *testing.T) {
	for name, lose := range map[string]func(w *gatewaytest.Site, b *meta.Bucket, shard string){
		"a key": func(w *gatewaytest.Site, b *meta.Bucket, shard string) {
			w.Fill(b, "key", 2*gatewaytest.Chunk)
			w.Change(shard, rados.WriteOp{RemoveRows: w.Rows(shard, "kkey", "ckey", "vkey")})
			w.Fill(b, "key", 20)
		},
		"a part": func(w *gatewaytest.Site, b *meta.Bucket, shard string) {
			upload, err := w.CreateUpload(w.T.Context(), b, "key", meta.Upload{})
			w.Must(err)
			_, err = w.PutPart(w.T.Context(), b, "key", upload.ID, 1, gatewaytest.Body(10))
			w.Must(err)
			w.Change(shard, rados.WriteOp{RemoveRows: w.Rows(shard, "p")})
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := gatewaytest.New(t)
			b := w.AddBucket("box", meta.Enabled)
			for _, key := range []string{"a", "b", "c", "d"} { // so that no shard drains and merges
				w.Fill(b, key+" stays", 1)
			}
			split(w, b, "b")
			chain, err := w.Index.Shards(t.Context(), b.ID)
			w.Must(err)
			lose(w, b, names.Shard(b.ID, uint64(chain[1].ID)))
			split(w, b, "c", "d")
			want := w.Data()
			// A key to the left of the damaged shard cannot have had rows in it.
			unaffected := orphan(w, b, "a")
			w = stopped(w)
			keeps(w, want)
			if slices.Contains(w.Data(), unaffected) {
				t.Errorf("%s is kept", unaffected)
			}
		})
	}
}

func TestAMarkDoesNotHideThatAShardIsOutdated(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	shard := names.Shard(b.ID, uint64(index.First))
	w.Fill(b, "key", 10)
	outdated := w.Snapshot(shard)
	for range 8 {
		w.Fill(b, "key", 10)
	}
	w = stopped(w)
	w.Replace(shard, outdated)
	w.Fill(b, "key", 20) // its mark stays, since the head is ahead
	w = stopped(w)
	before := w.Data()
	for range 4 { // GC's own passes must not hide it either
		keeps(w, before)
	}
}

func TestASweepKeepsTheShardsOfALostBucket(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	split(w, b, "b")
	for range 8 {
		w.Fill(b, "key", 10)
	}
	w = stopped(w)
	w.Lose(names.Shard(b.ID, uint64(index.First)))
	w.Replace(names.Buckets, rados.WriteOp{Create: true})
	keeps(w, slices.Concat(w.Data(), objectsOf(w, names.KindShard), objectsOf(w, names.KindSegment)))
}

func TestASweepKeepsAShardThatIsBackAtItsBeginning(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	w.Fill(b, "key", 10)
	split(w, b, "b")
	chain, err := w.Index.Shards(t.Context(), b.ID)
	w.Must(err)
	w = stopped(w)
	object := names.Shard(b.ID, uint64(chain[1].ID))
	w.SetXattr(object, "header", string(codec.Encode(&shard.Header{Born: chain[1].Born})))
	keeps(w, []string{object})
}

func TestADamagedInstanceDoesNotCutTheGraceOfItsTailsShort(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	e := w.Fill(b, "key", 2*gatewaytest.Chunk)
	w.Drop(b, "key", e.VersionID)
	w = stopped(w)
	w.Flip(names.Instance(e.Instance))
	before := w.Data()
	if r := run(w, gc.Options{Full: true, Grace: time.Hour}); !slices.Equal(w.Data(), before) {
		t.Errorf("within the grace: got %+v, and left are %q of %q", r, w.Data(), before)
	}
	if r := run(w, gc.Options{}); len(w.Data()) > 0 {
		t.Errorf("after the grace: got %+v, and left are %q", r, w.Data())
	}
}

func TestAnUnreadableTailKeepsItsInstance(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	e := w.Fill(b, "key", 2*gatewaytest.Chunk)
	saved := map[string]rados.WriteOp{}
	for _, object := range w.Data() {
		saved[object] = w.Snapshot(object)
	}
	w.Drop(b, "key", e.VersionID)
	w = stopped(w)
	run(w, gc.Options{})
	for object, snapshot := range saved {
		w.Change(object, snapshot)
	}
	w.SetXattr(names.Tail(e.Tails, 0), "meta", "junk")
	keeps(w, w.Data())
}

// Each row is damaged in a store that has garbage of every kind in two buckets.
func TestGCKeepsWhatADamagedRowMayProtect(t *testing.T) {
	for _, c := range []struct {
		name, object string
		op           func(b *meta.Bucket, writer uint64) rados.WriteOp
		keepsDeleted bool
	}{
		{"a bucket's record", names.Buckets, func(b *meta.Bucket, _ uint64) rados.WriteOp { return garble("i" + codec.Ordinal(uint64(b.ID))) }, true},
		{"a lease", names.Writers, func(_ *meta.Bucket, writer uint64) rados.WriteOp { return garble("w" + codec.Ordinal(writer)) }, false},
		{"a lease that has lost its record", names.Writers, func(_ *meta.Bucket, writer uint64) rados.WriteOp {
			return rados.WriteOp{SetRows: []rados.Pair{{Name: "a" + codec.Ordinal(writer), Value: []byte(codec.Ordinal(1))}}}
		}, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := gatewaytest.New(t)
			hurt, well := w.AddBucket("hurt", meta.Enabled), w.AddBucket("well", meta.Enabled)
			live := w.Fill(hurt, "live", 2*gatewaytest.Chunk)
			orphan(w, hurt, "late")
			want := w.Data()
			w.Drop(hurt, "deleted", w.Fill(hurt, "deleted", 2*gatewaytest.Chunk).VersionID)
			if c.keepsDeleted {
				want = w.Data()
			}
			w = stopped(w)
			orphan(w, well, "late")
			w.Drop(well, "deleted", w.Fill(well, "deleted", 2*gatewaytest.Chunk).VersionID)
			w = stopped(w)
			w.Change(c.object, c.op(hurt, live.Instance.Writer))

			for range 2 {
				keeps(w, want)
				if !slices.Equal(w.Data(), want) {
					t.Errorf("left are %q, want only %q", w.Data(), want)
				}
			}
		})
	}
}

func garble(row string) rados.WriteOp {
	return rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: []byte("junk")}}}
}
