package radostest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"example.com/varve/rados"
)

// Noise returns size bytes that depend only on the seed.
func Noise(seed byte, size int) []byte {
	noise := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(noise) // never fails
	return noise
}

func existence(o *object) {
	o.read(rados.ReadOp{}, rados.ErrNotFound)
	for _, op := range []rados.WriteOp{{}, {Remove: true}, {RemoveXattrs: []string{"x"}}, {RemoveRows: []string{"r"}}} {
		o.write(op, rados.ErrNotFound)
	}
	for _, op := range []rados.WriteOp{
		{Create: true}, {Exclusive: true}, {Data: []byte{}}, {SetXattrs: pairs("x", "")}, {SetRows: pairs("r", "")},
		{Create: true, RemoveXattrs: []string{"x"}, RemoveRows: []string{"r"}},
		{RemoveXattrs: []string{"x"}, SetRows: pairs("r", "")},
	} {
		o.write(op, nil)
		o.write(rados.WriteOp{Exclusive: true}, rados.ErrExists)
		o.write(rados.WriteOp{Create: true}, nil)
		o.holds("", op.SetXattrs, op.SetRows) // and nothing of the object that was removed
		o.write(rados.WriteOp{Remove: true}, nil)
		o.read(rados.ReadOp{Length: 1, Xattrs: true, Scans: []rados.Scan{{Limit: 1}}}, rados.ErrNotFound)
	}
}

func data(o *object) {
	for i, size := range []int{10, 5000, 3 << 20, 100_000, 300_000, 0} {
		want := Noise(byte(i), size)
		o.write(rados.WriteOp{Data: want}, nil)
		o.write(rados.WriteOp{SetXattrs: pairs("x", "leaves the data")}, nil)
		for _, span := range [][2]int{{0, size}, {0, size + 10}, {size / 2, size / 3}, {size / 2, size}, {size, 1}, {size + 5, 5}, {0, 0}} {
			offset, length := span[0], span[1]
			part := want[min(offset, size):min(offset+length, size)]
			o.equal(o.read(rados.ReadOp{Offset: offset, Length: length}, nil).Data, part)
			buffer := make([]byte, length)
			o.equal(o.read(rados.ReadOp{Offset: offset, Length: length, Buffer: buffer[:0]}, nil).Data, part)
			o.equal(buffer[:len(part)], part)
		}
	}
}

func xattrs(o *object) {
	large := string(Noise(1, 300_000))
	o.write(rados.WriteOp{SetXattrs: pairs("b", "\x00\xff", "a", large, "empty", "", "\xff é", "odd")}, nil)
	o.write(rados.WriteOp{SetXattrs: pairs("b", "first", "b", "second"), RemoveXattrs: []string{"missing"}}, nil)
	o.holds("", pairs("a", large, "b", "second", "empty", "", "\xff é", "odd"), nil)
	o.write(rados.WriteOp{Data: []byte("leaves xattrs"), RemoveXattrs: []string{"a", "empty", "\xff é"}}, nil)
	o.holds("leaves xattrs", pairs("b", "second"), nil)
	o.equal(len(o.read(rados.ReadOp{}, nil).Xattrs), 0)
}

func rows(o *object) {
	all := pairs("a", "", "a\x00", "1", "a\x00b", "\x00", "b", string(Noise(2, 200_000)), "\xff", "last")
	o.write(rados.WriteOp{SetRows: all}, nil)
	o.named(o.name+"a").write(rados.WriteOp{SetRows: pairs("neighbour", "")}, nil)
	o.holds("", nil, all)
	res := o.read(rados.ReadOp{Rows: []string{"a\x00b", "missing", "a", "a"}}, nil)
	o.equal(res.Rows, byName(pairs("a", "", "a\x00b", "\x00")))
	o.write(rados.WriteOp{SetRows: pairs("b", "first", "b", "second"), RemoveRows: []string{"a\x00", "\xff", "missing"}}, nil)
	o.holds("", nil, pairs("a", "", "a\x00b", "\x00", "b", "second"))
}

func orderOfParts(o *object) {
	for range 2 { // on a new object, and on one that exists
		o.write(rados.WriteOp{
			SetXattrs: pairs("gone", "1", "kept", "2"), RemoveXattrs: []string{"gone"},
			SetRows: pairs("gone", "1", "kept", "2"), RemoveRows: []string{"gone"},
		}, nil)
		o.holds("", pairs("kept", "2"), pairs("kept", "2"))
	}
}

func scans(o *object) {
	all := pairs("a", "0", "b", "1", "b1", "2", "b2", "3", "c", "4")
	o.write(rados.WriteOp{SetRows: all}, nil)
	var (
		op   rados.ReadOp
		want []rados.Page
	)
	for scan, page := range map[rados.Scan]rados.Page{
		{Limit: 0}:                           {More: true},
		{Limit: 2}:                           {Rows: all[:2], More: true},
		{Limit: 5}:                           {Rows: all},
		{After: "b", Limit: 9}:               {Rows: all[2:]},
		{After: "bb", Limit: 9}:              {Rows: all[4:]},
		{After: "c", Limit: 9}:               {},
		{Prefix: "b", Limit: 3}:              {Rows: all[1:4]},
		{Prefix: "b", Limit: 2}:              {Rows: all[1:3], More: true},
		{Prefix: "b", After: "a", Limit: 9}:  {Rows: all[1:4]},
		{Prefix: "b", After: "b", Limit: 9}:  {Rows: all[2:4]},
		{Prefix: "b", After: "b2", Limit: 9}: {},
		{Prefix: "a", After: "b", Limit: 9}:  {},
		{Prefix: "d", Limit: 9}:              {},
	} {
		op.Scans, want = append(op.Scans, scan), append(want, page)
	}
	o.equal(o.read(op, nil).Pages, want)
}

func manyRows(o *object) {
	var (
		all   []rados.Pair
		names []string
	)
	for i := range 5000 {
		names = append(names, fmt.Sprintf("%05d", i))
		all = append(all, rados.Pair{Name: names[i], Value: Noise(byte(i), 1000)})
	}
	o.write(rados.WriteOp{SetRows: all}, nil)
	o.equal(o.scan(rados.Scan{Limit: 5000}), rados.Page{Rows: all[:rados.MaxScan], More: true})
	// The limit is for each scan, so one read can return all the rows of a full shard.
	var op rados.ReadOp
	for i := range 128 {
		op.Scans = append(op.Scans, rados.Scan{After: names[i], Limit: 16 + i/120*rados.MaxScan})
	}
	for i, page := range o.read(op, nil).Pages {
		o.equal(page, rados.Page{Rows: all[i+1:][:min(op.Scans[i].Limit, rados.MaxScan)], More: true})
	}
	o.write(rados.WriteOp{RemoveRows: names[1:4998]}, nil)
	for range 2 {
		o.holds("", nil, slices.Concat(all[:1], all[4998:]))
	}
	o.write(rados.WriteOp{SetRows: all[2500:2501]}, nil)
	o.holds("", nil, slices.Concat(all[:1], all[2500:2501], all[4998:]))
}

func limits(o *object) {
	o.named(strings.Repeat("n", rados.MaxObjectName)).write(rados.WriteOp{Create: true}, nil)
	long := o.named(strings.Repeat("n", rados.MaxObjectName+1))
	long.write(rados.WriteOp{Create: true}, rados.ErrNameTooLong)
	long.read(rados.ReadOp{}, rados.ErrNameTooLong)
	name := strings.Repeat("x", rados.MaxXattrName)
	o.write(rados.WriteOp{SetXattrs: pairs(name, "v")}, nil)
	o.write(rados.WriteOp{SetXattrs: pairs(name+"x", "v")}, rados.ErrNameTooLong)
	// A write replaces all data, so MaxWrite also keeps objects under MaxObject.
	o.write(rados.WriteOp{Data: make([]byte, rados.MaxWrite+1)}, rados.ErrTooLarge)
	o.holds("", pairs(name, "v"), nil)
}

func malformed(o *object) {
	o.write(rados.WriteOp{Create: true}, nil)
	for _, name := range []string{"", o.name + "\x00suffix"} {
		o.named(name).write(rados.WriteOp{Remove: true}, rados.ErrInvalid)
		o.named(name).read(rados.ReadOp{}, rados.ErrInvalid)
	}
	for _, guard := range guards(rados.Guard{}, atVersion(0), cmpXattr("x", 0, ""), cmpXattr("x\x00y", rados.EQ, "")) {
		o.guard(guard, rados.ErrInvalid)
	}
	for _, op := range []rados.WriteOp{
		{Remove: true, Data: []byte{}}, {Remove: true, RemoveRows: []string{"r"}},
		{SetXattrs: pairs("", "v")}, {SetXattrs: pairs("x\x00y", "v")}, {RemoveXattrs: []string{"x\x00y"}},
	} {
		o.write(op, rados.ErrInvalid)
	}
	for _, op := range []rados.ReadOp{
		{Offset: -1}, {Length: -1},
		{Scans: []rados.Scan{{Limit: -1}}}, {Scans: []rados.Scan{{After: "a\x00"}}}, {Scans: []rados.Scan{{Prefix: "\x00"}}},
	} {
		o.read(op, rados.ErrInvalid)
	}
	if _, _, err := o.store.List(o.Context(), "", 0); !errors.Is(err, rados.ErrInvalid) {
		o.Fatalf("List with no limit: %v", err)
	}
	o.holds("", nil, nil)
}

// listAll returns all names in order. It calls each, if set, as they arrive.
func (o *object) listAll(limit int, each func(name string)) (all []string) {
	o.Helper()
	for cursor := ""; ; {
		names, next, err := o.store.List(o.Context(), cursor, limit)
		if err != nil {
			o.Fatal(err)
		}
		for i := 0; each != nil && i < len(names); i++ {
			each(names[i])
		}
		all, cursor = append(all, names...), next
		if cursor == "" {
			slices.Sort(all)
			return all
		}
	}
}

func list(o *object) {
	o.equal(o.listAll(10, nil), []string{})
	want := []string{"a/b c", "%:.\\", "é\xff"}
	for i := range 40 {
		want = append(want, fmt.Sprint("object.", i))
	}
	slices.Sort(want)
	for _, name := range want {
		o.named(name).write(rados.WriteOp{Create: true}, nil)
	}
	o.equal(o.listAll(1, nil), want)
	o.equal(o.listAll(1000, nil), want)
	o.equal(o.listAll(7, func(name string) { o.named(name).write(rados.WriteOp{Remove: true}, nil) }), want)
	o.equal(o.listAll(7, nil), []string{})
}

// ownership overwrites every buffer that has passed through the store, which must have kept none.
func ownership(o *object) {
	op := rados.WriteOp{Data: []byte("data"), SetXattrs: pairs("x", "xattr"), SetRows: pairs("r", "row", "s", "next")}
	o.write(op, nil)
	res := o.read(rados.ReadOp{Length: 4, Xattrs: true, Rows: []string{"r"}, Scans: []rados.Scan{{Limit: 2}}}, nil)
	page := res.Pages[0].Rows
	for _, value := range [][]byte{op.Data, op.SetXattrs[0].Value, op.SetRows[0].Value, res.Data, res.Xattrs["x"], res.Rows["r"], page[0].Value} {
		clear(value[:cap(value)])
	}
	o.equal(page[1:], pairs("s", "next"))
	o.holds("data", pairs("x", "xattr"), pairs("r", "row", "s", "next"))
}

func ending(o *object) {
	refused := func(ctx context.Context, class error) {
		o.Helper()
		_, readErr := o.store.Read(ctx, o.name, &rados.ReadOp{})
		_, _, listErr := o.store.List(ctx, "", 1)
		for _, err := range []error{readErr, listErr, o.store.Write(ctx, o.name, &rados.WriteOp{Create: true})} {
			if !errors.Is(err, rados.ErrUnavailable) || !errors.Is(err, class) {
				o.Fatalf("got %v, want ErrUnavailable and %v", err, class)
			}
		}
	}
	ended, cancel := context.WithCancel(o.Context())
	cancel()
	refused(ended, context.Canceled)
	o.read(rados.ReadOp{}, rados.ErrNotFound)
	for range 2 {
		if err := o.store.Close(); err != nil {
			o.Fatal(err)
		}
		refused(o.Context(), rados.ErrUnavailable)
	}
}
