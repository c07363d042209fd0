package users

import (
	"fmt"
	"reflect"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/storeformat"
)

func TestUpgradeHidesEveryUserFromRelease1(t *testing.T) {
	w, d := newWorld(t)
	ctx := t.Context()
	must(storeformat.Create(ctx, w, storeformat.State{Number: 1}))
	wantFormat := func(format int) {
		t.Helper()
		for _, r := range must(names.Rows(ctx, w, names.Users, "")) {
			if decode(row(r.Name), r.Value) != nil && codec.FormatOf(r.Value) != format {
				t.Fatalf("the row %s has format %d, want %d", r.Name, codec.FormatOf(r.Value), format)
			}
		}
	}
	for i := range 100 { // more rows than one write takes
		must(d.Create(ctx, Spec{Name: fmt.Sprint("user", i)}))
	}
	wantFormat(1)
	before := must(d.List(ctx))

	other := w.other()
	w.afterRead = func() { before = append(before, must(other.Create(ctx, Spec{Name: "wanda"}))) }
	want(t, d.Upgrade(ctx), nil)
	wantFormat(2)
	if after := must(w.other().List(ctx)); !reflect.DeepEqual(after, before) {
		t.Errorf("the users went from %+v to %+v", before, after)
	}
	must(other.Create(ctx, annSpec))
	wantFormat(2)
}
