// Package radostest holds every backend of the object layer to the same
// answers: Contract states them case by case, and Differential compares two
// backends on random operations. It has no state.
package radostest

import (
	"errors"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"example.com/varve/rados"
)

// Contract runs the whole contract. open returns an empty store, and sees to
// its closing when the test ends.
func Contract(t *testing.T, open func(*testing.T) rados.Store) {
	t.Helper()
	for _, c := range []struct {
		name string
		run  func(*object)
	}{
		{"XattrGuards", xattrGuards}, {"RowGuards", rowGuards}, {"GuardsOnMissing", guardsOnMissing},
		{"FailedGuardAppliesNothing", failedGuardAppliesNothing}, {"GuardsSeeOldValues", guardsSeeOldValues},
		{"Versions", versions}, {"Existence", existence}, {"Data", data}, {"Xattrs", xattrs}, {"Rows", rows},
		{"OrderOfParts", orderOfParts}, {"Scans", scans}, {"ManyRows", manyRows}, {"Limits", limits},
		{"Malformed", malformed}, {"List", list}, {"Ownership", ownership}, {"Counter", counter}, {"Ending", ending},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(&object{T: t, store: open(t), name: "object"}) })
	}
}

// object is one object under test.
type object struct {
	*testing.T
	store rados.Store
	name  string
}

func (o *object) named(name string) *object { return &object{o.T, o.store, name} }

// write requires op to end in an error of the class want, or in none.
func (o *object) write(op rados.WriteOp, want error) {
	o.Helper()
	if err := o.store.Write(o.Context(), o.name, &op); !errors.Is(err, want) {
		o.Fatalf("write with guards %v: got %v, want %v", op.Guards, err, want)
	}
}

func (o *object) read(op rados.ReadOp, want error) *rados.Result {
	o.Helper()
	res, err := o.store.Read(o.Context(), o.name, &op)
	if !errors.Is(err, want) {
		o.Fatalf("read with guards %v: got %v, want %v", op.Guards, err, want)
	}
	return res
}

// guard requires the same outcome of a guard in a read, a write, and alone.
func (o *object) guard(guard rados.Guard, want error) {
	o.Helper()
	guards := []rados.Guard{guard}
	o.read(rados.ReadOp{Guards: guards}, want)
	o.write(rados.WriteOp{Guards: guards}, want)
	o.write(rados.WriteOp{Guards: guards, SetXattrs: pairs("touched", "yes")}, want)
}

func (o *object) version() uint64 {
	o.Helper()
	return o.read(rados.ReadOp{}, nil).Version
}

func (o *object) scan(scan rados.Scan) rados.Page {
	o.Helper()
	return o.read(rados.ReadOp{Scans: []rados.Scan{scan}}, nil).Pages[0]
}

// holds requires the object to be exactly this.
func (o *object) holds(data string, xattrs, rows []rados.Pair) {
	o.Helper()
	res := o.read(rados.ReadOp{Length: len(data) + 1, Xattrs: true, Scans: []rados.Scan{{Limit: rados.MaxScan}}}, nil)
	o.equal(res, &rados.Result{Version: res.Version, Data: []byte(data), Xattrs: byName(xattrs), Pages: []rados.Page{{Rows: rows}}})
}

func (o *object) equal(got, want any) {
	o.Helper()
	if diff := difference(got, want); diff != "" {
		o.Fatalf("(-want +got)\n%.2000s", diff)
	}
}

func difference(got, want any) string {
	// Long values compare far faster as strings.
	asString := cmp.Transformer("string", func(b []byte) string { return string(b) })
	nonEmpty := cmp.FilterValues(func(a, b []byte) bool { return len(a)+len(b) > 0 }, asString)
	return cmp.Diff(want, got, cmpopts.EquateEmpty(), nonEmpty)
}

// pairs takes names and values in turn.
func pairs(list ...string) (all []rados.Pair) {
	for i := 0; i+1 < len(list); i += 2 {
		all = append(all, rados.Pair{Name: list[i], Value: []byte(list[i+1])})
	}
	return all
}

func byName(all []rados.Pair) map[string][]byte {
	values := map[string][]byte{}
	for _, pair := range all {
		values[pair.Name] = pair.Value
	}
	return values
}

func cmpXattr(name string, op rados.Cmp, given string) rados.Guard {
	return rados.Guard{Kind: rados.CmpXattr, Name: name, Cmp: op, Value: []byte(given)}
}

func cmpRow(name string, op rados.Cmp, given string) rados.Guard {
	return rados.Guard{Kind: rados.CmpOmap, Name: name, Cmp: op, Value: []byte(given)}
}

func atVersion(version uint64) rados.Guard {
	return rados.Guard{Kind: rados.AssertVersion, Version: version}
}

func guards(list ...rados.Guard) []rados.Guard { return list }
