package shard_test

import (
	"errors"
	"reflect"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

const anySize = 1 << 10

var (
	segment = shard.Segment{Bucket: 7, Last: journal.LSN{Shard: 1, Seq: 5}}
	entries = []journal.Entry{
		{Seq: 3, Time: 30, Records: []journal.Record{{Key: "key", Kind: journal.Added, Counter: 1, Version: journal.Version{Marker: true}}}},
		{Seq: 5, Time: 50, Split: &journal.LSN{Shard: 2}},
	}
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func storeWithSegment(t *testing.T) rados.Store {
	store, err := embedded.OpenMemory()
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	must(t, segment.Write(t.Context(), store, [][]byte{codec.Encode(&entries[0]), codec.Encode(&entries[1])}))
	return store
}

func TestASegmentGivesBackItsEntries(t *testing.T) {
	got, err := segment.Read(t.Context(), storeWithSegment(t), anySize)
	must(t, err)
	if !reflect.DeepEqual(got, entries) {
		t.Errorf("got %+v, want %+v", got, entries)
	}
}

func TestADamagedSegmentIsAnError(t *testing.T) {
	store, object := storeWithSegment(t), names.Segment(7, 1, 5)
	res, err := store.Read(t.Context(), object, &rados.ReadOp{Length: anySize})
	must(t, err)
	res.Data[len(res.Data)/2] ^= 1
	must(t, store.Write(t.Context(), object, &rados.WriteOp{Data: res.Data}))
	if got, err := segment.Read(t.Context(), store, anySize); !errors.Is(err, codec.ErrCorrupt) {
		t.Errorf("got %+v and %v", got, err)
	}
}

func TestASegmentMayBeRemovedTwice(t *testing.T) {
	store := storeWithSegment(t)
	must(t, segment.Remove(t.Context(), store), segment.Remove(t.Context(), store))
	if got, err := segment.Read(t.Context(), store, anySize); !errors.Is(err, rados.ErrNotFound) {
		t.Errorf("got %+v and %v", got, err)
	}
}
