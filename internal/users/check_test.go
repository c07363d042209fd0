package users

import (
	"testing"

	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

func TestARepairDoesNotBringARevokedKeyBack(t *testing.T) {
	w, d := newWorld(t)
	ann := must(d.Create(t.Context(), annSpec))
	garble := &rados.WriteOp{SetRows: []rados.Pair{{Name: string(keyRow(ann.Keys[0].Access)), Value: nil}}}
	want(t, w.Write(t.Context(), names.Users, garble), nil)
	damage := must(d.Check(t.Context()))
	must(d.Rotate(t.Context(), "ann", "", "", false))
	// A guard cannot tell an empty row from the absent one that the rotation leaves.
	want(t, w.Write(t.Context(), names.Users, damage[0].Repair), rados.ErrGuard)
	want(t, failure(d.ByAccessKey(t.Context(), ann.Keys[0].Access)), ErrNotFound)
}

func TestALostLogIsRepaired(t *testing.T) {
	w, d := newWorld(t)
	must(d.Create(t.Context(), annSpec))
	want(t, w.Write(t.Context(), names.Users, &rados.WriteOp{RemoveRows: []string{logRow}}), nil)
	damage := must(d.Check(t.Context()))
	if len(damage) != 1 {
		t.Fatalf("found %v", damage)
	}
	want(t, w.Write(t.Context(), names.Users, damage[0].Repair), nil)
	if user := must(d.CreateFirst(t.Context(), "admin")); user != nil {
		t.Error("the store passes for one that never had a user")
	}
	want(t, d.SetSuspended(t.Context(), "ann", true), nil)
}
