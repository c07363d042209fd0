package gc_test

import (
	"context"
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

func TestASweepKeepsTheBytesOfADamagedIndex(t *testing.T) {
	for name, damage := range map[string]func(w *gatewaytest.Site, shard string, rows []string){
		"the oldest version's row": func(w *gatewaytest.Site, shard string, rows []string) {
			w.Change(shard, rados.WriteOp{RemoveRows: rows[2:]})
		},
		"the row of a version with tails": func(w *gatewaytest.Site, shard string, rows []string) {
			w.Change(shard, rados.WriteOp{RemoveRows: rows[1:2]})
		},
		"the current version's row": func(w *gatewaytest.Site, shard string, rows []string) {
			w.Change(shard, rados.WriteOp{RemoveRows: rows[:1]})
		},
		"all rows": func(w *gatewaytest.Site, shard string, _ []string) {
			header := w.Snapshot(shard)
			header.SetRows = nil
			w.Replace(shard, header)
		},
		"the shard": func(w *gatewaytest.Site, shard string, _ []string) { w.Lose(shard) },
		"the shard and the bucket's record": func(w *gatewaytest.Site, shard string, _ []string) {
			w.Lose(shard)
			w.Replace(names.Buckets, rados.WriteOp{Create: true})
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := gatewaytest.New(t)
			b := w.AddBucket("box", meta.Enabled)
			entries := []*gateway.Entry{w.Fill(b, "key", 10), w.Fill(b, "key", 2*gatewaytest.Chunk), w.Fill(b, "key", 3*gatewaytest.Chunk)}
			w = stopped(w)
			shard := names.Shard(b.ID, uint64(index.First))
			damage(w, shard, w.Rows(shard, "v"))

			if r, err := gc.Run(t.Context(), w.Gateway, gc.Options{Full: true}); !errors.Is(err, codec.ErrCorrupt) || r.Unfinished > 0 {
				t.Errorf("got %+v, %v; want the damage reported and nothing taken", r, err)
			}
			for _, e := range entries {
				w.Readable(b, e)
			}
		})
	}
}

func TestASweepKeepsWhatAnOutdatedShardLacks(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	w.Fill(b, "key", 10)
	shard := names.Shard(b.ID, uint64(index.First))
	outdated := w.Snapshot(shard)
	later := w.Fill(b, "key", 2*gatewaytest.Chunk)
	w = stopped(w)
	w.Replace(shard, outdated)
	if r, err := gc.Run(t.Context(), w.Gateway, gc.Options{Full: true}); !errors.Is(err, codec.ErrCorrupt) {
		t.Errorf("got %+v, %v; want the damage reported", r, err)
	}
	w.Readable(b, later)
}

func TestASweepKeepsTheLostVersionsOfARewrittenKey(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	w.Fill(b, "key", 10)
	w.Fill(b, "key", 2*gatewaytest.Chunk)
	w = stopped(w)
	shard := names.Shard(b.ID, uint64(index.First))
	w.Change(shard, rados.WriteOp{RemoveRows: w.Rows(shard, "k", "c", "v")})
	w.Fill(b, "key", 20)
	w = stopped(w)
	want := w.Data()

	if r, err := gc.Run(t.Context(), w.Gateway, gc.Options{Full: true}); !errors.Is(err, codec.ErrCorrupt) || !slices.Equal(w.Data(), want) {
		t.Errorf("got %+v, %v, and left are %q; want the damage reported, and %q", r, err, w.Data(), want)
	}
}

func TestASweepKeepsAPartThatLostItsRow(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	b := w.AddBucket("box", meta.Enabled)
	upload, err := w.CreateUpload(ctx, b, "key", meta.Upload{})
	w.Must(err)
	_, err = w.PutPart(ctx, b, "key", upload.ID, 1, gatewaytest.Body(10))
	w.Must(err)
	w = stopped(w)
	shard := names.Shard(b.ID, uint64(index.First))
	w.Change(shard, rados.WriteOp{RemoveRows: w.Rows(shard, "p")})
	if r, err := gc.Run(ctx, w.Gateway, gc.Options{Full: true}); !errors.Is(err, codec.ErrCorrupt) || len(objectsOf(w, names.KindTail)) != 1 {
		t.Errorf("got %+v, %v; want the damage reported and the part kept", r, err)
	}
}

func TestSharedTailsOutliveTheLossOfTheirCount(t *testing.T) {
	for name, c := range map[string]struct {
		damage func(sharer string) rados.WriteOp
		ends   bool // with the removal of the last version
	}{
		"alone":                      {func(string) rados.WriteOp { return rados.WriteOp{} }, true},
		"with the row of their user": {damage: func(sharer string) rados.WriteOp { return rados.WriteOp{RemoveRows: []string{sharer}} }},
		"beside an unreadable row": {damage: func(sharer string) rados.WriteOp {
			return rados.WriteOp{SetRows: []rados.Pair{{Name: sharer, Value: []byte("junk")}}}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			w, ctx := gatewaytest.New(t), t.Context()
			b := w.AddBucket("box", meta.Enabled)
			first := w.Fill(b, "key", 2*gatewaytest.Chunk)
			revived, err := w.Revive(ctx, b, "key", first.VersionID, gateway.Request{})
			w.Must(err)
			tails := objectsOf(w, names.KindTail)
			w.Drop(b, "later", w.Fill(b, "later", 2*gatewaytest.Chunk).VersionID)
			w = stopped(w)
			shard := names.Shard(b.ID, uint64(index.First))
			op := c.damage(w.Rows(shard, "v")[0])
			op.RemoveRows = append(op.RemoveRows, w.Rows(shard, "r")...)
			w.Change(shard, op)
			w.Drop(b, "key", first.VersionID)

			r, err := gc.Run(ctx, w.Gateway, gc.Options{})
			if !errors.Is(err, codec.ErrCorrupt) || r.Versions != 1 || !slices.Equal(objectsOf(w, names.KindTail), tails) {
				t.Errorf("got %+v, %v; want the damage reported, and only the other key's tails taken", r, err)
			}
			if w.Readable(b, &revived.Entry); !c.ends {
				return
			}
			w.Drop(b, "key", revived.VersionID)
			run(w, gc.Options{})
			if left := w.Data(); len(left) > 0 {
				t.Errorf("%q outlive their last version", left)
			}
		})
	}
}

// afterScan acts whenever a page of versions has been read that is not the last.
type afterScan struct {
	rados.Store
	act func()
}

func (s afterScan) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	res, err := s.Store.Read(ctx, name, op)
	if err == nil && len(op.Scans) == 1 && strings.HasPrefix(op.Scans[0].Prefix, "v") && res.Pages[0].More {
		s.act()
	}
	return res, err
}

func TestUncountedTailsThatChangeHandsDuringAScanAreKept(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	b := w.AddBucket("box", meta.Enabled)
	handOn := func(e *gateway.Entry, between func()) *gateway.Entry {
		revived, err := w.Revive(ctx, b, "key", e.VersionID, gateway.Request{})
		w.Must(err)
		between()
		w.Drop(b, "key", e.VersionID)
		return &revived.Entry
	}
	user := handOn(w.Fill(b, "key", 2*gatewaytest.Chunk), func() {
		w = stopped(w)
		shard := names.Shard(b.ID, uint64(index.First))
		w.Change(shard, rados.WriteOp{RemoveRows: w.Rows(shard, "r")})
	})
	for range rados.MaxScan {
		w.Fill(b, "key", 1)
	}
	w = stopped(w)
	moved := false
	store := afterScan{w.Store, sync.OnceFunc(func() { user, moved = handOn(user, func() {}), true })}
	g, err := gateway.Open(ctx, store, gateway.Options{Runtime: w.Clock})
	w.Must(err)
	defer func() { w.Must(g.Close(ctx)) }()
	if r, err := gc.Run(ctx, g, gc.Options{}); !errors.Is(err, codec.ErrCorrupt) || !moved {
		t.Errorf("got %+v, %v; want the damage reported after a change of hands (%t)", r, err, moved)
	}
	w.Readable(b, user)
}

func TestDamageDoesNotPinALease(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	damaged, sound := w.AddBucket("damaged", meta.Enabled), w.AddBucket("sound", meta.Enabled)
	w.Fill(damaged, "lost", 10)
	var orphans []string
	ended := lease.Record{Ended: true}
	for _, b := range []*meta.Bucket{damaged, sound} {
		e := w.Fill(b, "key", 10)
		object := names.Instance(e.Instance)
		late := w.Snapshot(object)
		w.Drop(b, "key", e.VersionID)
		w.Change(object, late)
		orphans, ended.Writer, ended.Open = append(orphans, object), e.Instance.Writer, append(ended.Open, e.Instance.Number)
	}
	w = stopped(w)
	w.Change(names.Writers, rados.WriteOp{SetRows: []rados.Pair{{Name: "w" + codec.Ordinal(ended.Writer), Value: codec.Encode(&ended)}}})
	shard := names.Shard(damaged.ID, uint64(index.First))
	w.Change(shard, rados.WriteOp{RemoveRows: w.Rows(shard, "v")})

	_, err := gc.Run(ctx, w.Gateway, gc.Options{})
	leases, failure := lease.All(ctx, w.Store)
	w.Must(failure)
	if left := w.Data(); !errors.Is(err, codec.ErrCorrupt) || len(leases) > 0 || !slices.Contains(left, orphans[0]) || slices.Contains(left, orphans[1]) {
		t.Errorf("got %v, with %d leases and %q left; want the damage reported, no lease, and only the first of %q", err, len(leases), left, orphans)
	}
}

func TestAVersionRemovedDuringAPassIsNoDamage(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	var entries []*gateway.Entry
	for range rados.MaxScan + 2 {
		entries = append(entries, w.Fill(b, "key", gatewaytest.Chunk))
	}
	// Its garbage row will be on the second page, which is read after the versions.
	last := slices.MaxFunc(entries, func(a, b *gateway.Entry) int { return strings.Compare(a.Instance.String(), b.Instance.String()) })
	for _, e := range entries {
		if e != last {
			w.Drop(b, "key", e.VersionID)
		}
	}
	w = stopped(w)
	dropLast := sync.OnceFunc(func() { w.Drop(b, "key", last.VersionID) })
	r := run(w, gc.Options{Found: func(gc.Finding) { dropLast() }})
	if left := objectsOf(w, names.KindTail); r.Versions != len(entries) || len(left) > 0 {
		t.Errorf("got %+v, and left are %q; want all %d versions taken", r, left, len(entries))
	}
}
