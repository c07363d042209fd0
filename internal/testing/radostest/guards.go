package radostest

import (
	"errors"
	"strconv"
	"strings"
	"sync"

	"example.com/varve/rados"
)

func outcome(holds bool) error {
	if holds {
		return nil
	}
	return rados.ErrGuard
}

// operands are in ascending order as bytes, which is not their order as numbers.
var operands = []string{"", "\x00", "10", "5", "5\x00a", "5\x00b", "5" + strings.Repeat("long", 500), "\xff"}

func xattrGuards(o *object) {
	for stored, value := range operands {
		o.write(rados.WriteOp{SetXattrs: pairs("x", value)}, nil)
		for given := max(0, stored-1); given <= min(stored+1, len(operands)-1); given++ {
			for op, holds := range map[rados.Cmp]bool{
				rados.EQ: given == stored, rados.NE: given != stored, rados.GT: given > stored,
				rados.GTE: given >= stored, rados.LT: given < stored, rados.LTE: given <= stored,
			} {
				o.guard(cmpXattr("x", op, operands[given]), outcome(holds))
			}
		}
	}
}

func rowGuards(o *object) {
	const row = "row\x00with a NUL"
	operands := operands[:len(operands)-1] // only ASCII has an order here
	for stored, value := range operands {
		o.write(rados.WriteOp{SetRows: pairs(row, value)}, nil)
		for given := max(0, stored-1); given <= min(stored+1, len(operands)-1); given++ {
			for op, holds := range map[rados.Cmp]bool{rados.EQ: stored == given, rados.GT: stored > given, rados.LT: stored < given} {
				o.guard(cmpRow(row, op, operands[given]), outcome(holds))
			}
		}
	}
	for _, op := range []rados.Cmp{rados.NE, rados.GTE, rados.LTE} {
		o.guard(cmpRow(row, op, "5"), rados.ErrInvalid)
	}
	o.write(rados.WriteOp{SetRows: pairs(row, "\xff")}, nil)
	o.guard(cmpRow(row, rados.EQ, "\xff"), nil)
	o.guard(cmpRow(row, rados.GT, "\x80"), rados.ErrInvalid)
}

func guardsOnMissing(o *object) {
	for _, guard := range guards(rados.Guard{Kind: rados.AssertExists}, atVersion(1), cmpXattr("x", rados.EQ, ""), cmpRow("r", rados.EQ, "")) {
		o.guard(guard, rados.ErrNotFound)
		o.write(rados.WriteOp{Guards: guards(guard), Create: true}, rados.ErrNotFound)
	}
	o.write(rados.WriteOp{Exclusive: true}, nil)
	o.guard(rados.Guard{Kind: rados.AssertExists}, nil)
	o.guard(cmpXattr("x", rados.EQ, ""), nil)
	o.guard(cmpXattr("x", rados.NE, ""), rados.ErrGuard)
	o.guard(cmpXattr("x", rados.GT, "0"), nil)
	o.guard(cmpRow("r", rados.EQ, ""), nil)
	o.guard(cmpRow("r", rados.GT, ""), rados.ErrGuard)
	o.guard(cmpRow("r", rados.LT, "0"), nil)
}

func failedGuardAppliesNothing(o *object) {
	o.write(rados.WriteOp{Data: []byte("old"), SetXattrs: pairs("x", "1"), SetRows: pairs("r", "1")}, nil)
	before := o.version()
	failing := guards(cmpXattr("x", rados.EQ, "1"), cmpRow("r", rados.EQ, "2"))
	o.write(rados.WriteOp{
		Guards: failing, Data: []byte("new"),
		SetXattrs: pairs("y", "2"), RemoveXattrs: []string{"x"}, SetRows: pairs("s", "2"), RemoveRows: []string{"r"},
	}, rados.ErrGuard)
	o.write(rados.WriteOp{Guards: failing, Remove: true}, rados.ErrGuard)
	o.write(rados.WriteOp{Exclusive: true, Data: []byte("new")}, rados.ErrExists)
	o.holds("old", pairs("x", "1"), pairs("r", "1"))
	o.equal(o.version(), before)
}

func guardsSeeOldValues(o *object) {
	o.write(rados.WriteOp{SetXattrs: pairs("x", "old"), SetRows: pairs("r", "old")}, nil)
	op := rados.WriteOp{
		Guards:    guards(cmpXattr("x", rados.EQ, "old"), cmpRow("r", rados.EQ, "old")),
		SetXattrs: pairs("x", "new"), SetRows: pairs("r", "new"),
	}
	o.write(op, nil)
	o.write(op, rados.ErrGuard)
	// A read that ends in a true comparison succeeds, although librados returns 1.
	res := o.read(rados.ReadOp{Guards: guards(cmpXattr("x", rados.EQ, "new")), Xattrs: true}, nil)
	o.equal(res.Xattrs, byName(pairs("x", "new")))
}

func versions(o *object) {
	var last uint64
	for _, op := range []rados.WriteOp{
		{Create: true}, {Data: []byte("a")}, {SetXattrs: pairs("x", "1")}, {SetXattrs: pairs("x", "1")},
		{RemoveXattrs: []string{"x"}}, {SetRows: pairs("r", "1")}, {RemoveRows: []string{"r"}},
		{Remove: true}, {Exclusive: true},
	} {
		o.write(op, nil)
		if op.Remove {
			continue
		}
		version := o.version()
		if version <= last {
			o.Fatalf("%+v took the version from %d to %d", op, last, version)
		}
		last = version
	}
	o.guard(atVersion(last-1), rados.ErrNewer)
	o.guard(atVersion(last+1), rados.ErrOlder)
	o.write(rados.WriteOp{Guards: guards(atVersion(last)), Data: []byte("b")}, nil)
	o.write(rados.WriteOp{Guards: guards(atVersion(last)), Remove: true}, rados.ErrNewer)
	o.write(rados.WriteOp{Guards: guards(atVersion(o.version())), Remove: true}, nil)
}

// counter has several writers raise one number under a guard. No step may be
// lost, and no reader may see one part of a write without the others.
func counter(o *object) {
	const writers, steps = 8, 10
	set := func(n int) *rados.WriteOp {
		text := strconv.Itoa(n)
		return &rados.WriteOp{Data: []byte(strings.Repeat(text, 2000)), SetXattrs: pairs("n", text), SetRows: pairs("n", text)}
	}
	step := func() error {
		res, err := o.store.Read(o.Context(), o.name, &rados.ReadOp{Length: 8000, Xattrs: true, Rows: []string{"n"}})
		if err != nil {
			return err
		}
		text := string(res.Xattrs["n"])
		n, err := strconv.Atoi(text)
		if err != nil || string(res.Rows["n"]) != text || string(res.Data) != strings.Repeat(text, 2000) {
			return errors.New("a read saw part of a write")
		}
		op := set(n + 1)
		op.Guards = guards(cmpRow("n", rados.EQ, text))
		return o.store.Write(o.Context(), o.name, op)
	}
	o.write(*set(0), nil)
	var wg sync.WaitGroup
	for range writers {
		wg.Go(func() {
			for done := 0; done < steps; {
				if err := step(); err == nil {
					done++
				} else if !errors.Is(err, rados.ErrGuard) {
					o.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	final := set(writers * steps)
	o.holds(string(final.Data), final.SetXattrs, final.SetRows)
}
