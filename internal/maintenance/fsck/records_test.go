package fsck

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

func garble(w *gatewaytest.Site, object string, rows ...string) {
	for _, row := range rows {
		w.Change(object, rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: []byte("junk")}}})
	}
}

func idRow(b *meta.Bucket) string { return "i" + codec.Ordinal(uint64(b.ID)) }

// restarted returns another gateway, after w has given up its lease.
func restarted(w *gatewaytest.Site) *gatewaytest.Site {
	w.Must(w.Close(w.T.Context()))
	return w.Another(nil)
}

func TestADamagedRecordIsNotADeletedBucket(t *testing.T) {
	for name, damage := range map[string]func(*gatewaytest.Site, *meta.Bucket){
		"both rows": func(w *gatewaytest.Site, b *meta.Bucket) { garble(w, names.Buckets, "nbox", idRow(b)) },
		"both rows and the shard": func(w *gatewaytest.Site, b *meta.Bucket) {
			garble(w, names.Buckets, "nbox", idRow(b))
			w.Lose(names.Shard(b.ID, uint64(index.First)))
		},
		"one row, and the other lost": func(w *gatewaytest.Site, b *meta.Bucket) {
			garble(w, names.Buckets, idRow(b))
			w.Change(names.Buckets, rados.WriteOp{RemoveRows: []string{"nbox"}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := gatewaytest.NewOld(t)
			b, other := w.AddBucket("box", meta.Enabled), w.AddBucket("other", meta.Enabled)
			w.Fill(b, "key", large)
			w.Fill(other, "key", large)
			w = restarted(w)
			damage(w, b)
			w.Lose(names.Head(other.ID, "key"))
			before := w.Objects()

			_, found := check(w, Options{Repair: true})
			for _, f := range found {
				if f.Kind != Record && f.Kind != Head || f.Repaired != (f.Kind == Head) {
					t.Errorf("found %+v; want the rows to stand, and the other bucket's head repaired", f)
				}
			}
			if gone, err := w.Namespace.Gone(t.Context(), b.ID); gone || !errors.Is(err, codec.ErrCorrupt) {
				t.Errorf("Gone says %t, %v", gone, err)
			}
			if _, err := gc.Run(t.Context(), w.Gateway, gc.Options{Full: true}); !errors.Is(err, codec.ErrCorrupt) {
				t.Errorf("GC says %v", err)
			}
			after := w.Objects()
			if lost := slices.DeleteFunc(before, func(o string) bool { return slices.Contains(after, o) }); len(lost) > 0 || len(found) < 2 {
				t.Errorf("%q are gone after %+v", lost, found)
			}
		})
	}
}

func TestADeletedBucketGetsItsRecordBack(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Unversioned)
	w.Fill(b, "key", large)
	w.Drop(b, "key", "")
	w.Must(w.DeleteBucket(t.Context(), b))
	w = restarted(w)
	garble(w, names.Buckets, idRow(b))
	if _, err := gc.Run(t.Context(), w.Gateway, gc.Options{Full: true}); !errors.Is(err, codec.ErrCorrupt) || len(w.Data()) == 0 {
		t.Errorf("before the repair, GC says %v and leaves %q", err, w.Data())
	}
	if report, found := check(w, Options{Repair: true}); report.Problems != 1 || report.Repaired != 1 {
		t.Errorf("found %+v", found)
	}
	if r, err := gc.Run(t.Context(), w.Gateway, gc.Options{}); err != nil || r.Buckets != 1 || len(w.Data()) > 0 {
		t.Errorf("after the repair, GC says %+v, %v and leaves %q", r, err, w.Data())
	}
}

func TestRepairFencesTheWriterOfADamagedLease(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	b := w.AddBucket("box", meta.Enabled)
	kept := w.Fill(b, "kept", large)
	w = restarted(w)
	want := w.Data()

	// The writer stalls between its instance and its commit, and renews nothing meanwhile.
	written, resume, result := make(chan struct{}), make(chan struct{}), make(chan error)
	stall := sync.OnceFunc(func() { close(written) })
	writer := w.Another(func(name string, write bool, call func() error) error {
		select {
		case <-written:
			if write && name == names.Writers {
				<-resume
			}
		default:
		}
		err := call()
		if write && names.Parse(name).Kind == names.KindInstance {
			stall()
			<-resume
		}
		return err
	})
	go func() {
		_, err := writer.Put(ctx, b, "slow", gateway.PutInput{Body: gatewaytest.Body(large)})
		result <- err
	}()
	<-written
	garble(w, names.Writers, w.Rows(names.Writers, "w")...)

	if _, err := gc.Run(ctx, w.Gateway, gc.Options{Full: true, Grace: gc.DefaultGrace}); !errors.Is(err, codec.ErrCorrupt) || len(w.Data()) == len(want) {
		t.Errorf("before the repair, GC says %v and leaves %q", err, w.Data())
	}
	_, found := check(w, Options{Repair: true})
	if len(found) != 1 || found[0].Kind != Record || !found[0].Repaired || !slices.Equal(w.Data(), want) {
		t.Errorf("found %+v, and left are %q; want one repair, and %q", found, w.Data(), want)
	}
	close(resume)
	if err := <-result; !errors.Is(err, lease.ErrRevoked) {
		t.Errorf("the write whose bytes were taken ended with %v", err)
	}
	w.Readable(b, kept)
}

func TestALiveWriterRepairsItsOwnLease(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	alive := rados.Pair{Name: "a" + codec.Ordinal(7), Value: []byte(codec.Ordinal(1))}
	renewal := rados.Pair{Name: "w" + codec.Ordinal(7), Value: codec.Encode(&lease.Record{Writer: 7, Renewed: w.Now()})}
	w.Change(names.Writers, rados.WriteOp{SetRows: []rados.Pair{alive}})
	garble(w, names.Writers, renewal.Name)
	reads := 0
	checker := w.Another(func(name string, _ bool, call func() error) error {
		if name == names.Writers {
			reads++
		}
		if reads == 3 { // after the first check
			w.Change(names.Writers, rados.WriteOp{SetRows: []rados.Pair{renewal}})
		}
		return call()
	})
	_, found := check(checker, Options{Repair: true})
	if stands, err := lease.Alive(ctx, w.Store, 7); !stands || len(found) > 0 {
		t.Errorf("found %+v, and the lease stands: %t, %v", found, stands, err)
	}
}

func TestAHeadOutlivesAnUnreadableInstance(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	shard := names.Shard(b.ID, uint64(index.First))
	w.Fill(b, "key", 10)
	outdated := w.Snapshot(shard)
	lost := w.Fill(b, "key", 20)
	w = restarted(w)
	w.Replace(shard, outdated)
	for range 8 { // until the head is no longer ahead
		w.Must(w.Index.Fence(t.Context(), b.ID, "key"))
	}
	w.SetXattr(names.Instance(lost.Instance), "meta", "junk")

	_, found := check(w, Options{Repair: true})
	if !slices.ContainsFunc(found, func(f Finding) bool { return strings.Contains(f.Detail, "the index has lost") }) {
		t.Errorf("found %+v", found)
	}
	if data, err := w.Fetch(b, "key", ""); len(data) != 20 {
		t.Errorf("the head's copy is the last of the version, and gave %d bytes, %v", len(data), err)
	}
}
