//go:build ceph && throwaway

package ceph

import (
	"errors"
	"testing"

	"example.com/varve/rados"
)

func TestARemovedObjectThatASnapshotHoldsIsMissing(t *testing.T) {
	config := testConfig(t)
	before := open(t, config)
	pairs := []rados.Pair{{Name: "x", Value: []byte("1")}}
	must(t, before.Write(t.Context(), "held", &rados.WriteOp{Data: []byte("data"), SetXattrs: pairs, SetRows: pairs}))
	admin(t, "osd", "pool", "mksnap", config.Pool, "guards")
	defer admin(t, "osd", "pool", "rmsnap", config.Pool, "guards")

	s := open(t, config) // its map has the snapshot
	must(t, s.Write(t.Context(), "held", &rados.WriteOp{Remove: true}))
	for _, guard := range []rados.Guard{
		{Kind: rados.AssertExists},
		{Kind: rados.AssertVersion, Version: 1},
		{Kind: rados.CmpXattr, Name: "x", Cmp: rados.GTE, Value: []byte("2")},
		{Kind: rados.CmpOmap, Name: "x", Cmp: rados.EQ},
		{Kind: rados.CmpXattr, Name: "x", Cmp: rados.EQ, Value: []byte("1")},
		{Kind: rados.CmpXattr, Name: "x", Cmp: rados.NE},
		{Kind: rados.CmpOmap, Name: "x", Cmp: rados.EQ, Value: []byte("1")},
	} {
		guards := []rados.Guard{guard}
		_, readErr := s.Read(t.Context(), "held", &rados.ReadOp{Guards: guards})
		writeErr := s.Write(t.Context(), "held", &rados.WriteOp{Guards: guards, SetXattrs: pairs})
		if !errors.Is(readErr, rados.ErrNotFound) || !errors.Is(writeErr, rados.ErrNotFound) {
			t.Errorf("%+v: a read gives %v and a write %v, want a missing object", guard, readErr, writeErr)
		}
	}
	must(t, s.Write(t.Context(), "held", &rados.WriteOp{Exclusive: true}))
}
