package radostest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"example.com/varve/rados"
)

// Differential gives two empty stores the same random operations, and requires
// the same answers. between, if set, is called before each step.
func Differential(t *testing.T, seed uint64, steps int, want, got rados.Store, between func(step int)) {
	t.Helper()
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	names := []string{"a", "b", "c"}
	for _, name := range names { // so that every version has one before it
		for _, store := range []rados.Store{want, got} {
			o := &object{t, store, name}
			o.write(rados.WriteOp{Create: true}, nil)
			o.write(rados.WriteOp{Remove: true}, nil)
		}
	}
	for step := range steps {
		if between != nil {
			between(step)
		}
		name, conditions := pick(d, names...), d.guards()
		read, write := d.read(), d.write()
		writing := d.IntN(2) == 0
		var answers [2]answer
		for i, store := range []rados.Store{want, got} {
			o := &object{t, store, name}
			read.Guards, write.Guards = o.resolve(conditions), o.resolve(conditions)
			if writing {
				answers[i] = newAnswer(nil, store.Write(t.Context(), name, write))
			} else {
				answers[i] = newAnswer(store.Read(t.Context(), name, read))
			}
		}
		if diff := difference(answers[1], answers[0]); diff != "" {
			t.Fatalf("seed %d, step %d, writing %t\n%.500s\n%.500s\n(-want +got)\n%.2000s",
				seed, step, writing, fmt.Sprintf("%+v", *read), fmt.Sprintf("%+v", *write), diff)
		}
	}
	o := &object{T: t, store: got}
	o.equal(o.listAll(2, nil), (&object{T: t, store: want}).listAll(2, nil))
}

// answer is what two backends must agree on.
type answer struct {
	Result *rados.Result
	Error  string
}

func newAnswer(res *rados.Result, err error) answer {
	if err == nil {
		if res != nil {
			res.Version = 0
		}
		return answer{Result: res}
	}
	for _, class := range []error{rados.ErrNotFound, rados.ErrExists, rados.ErrGuard, rados.ErrNewer, rados.ErrOlder, rados.ErrInvalid} {
		if errors.Is(err, class) {
			return answer{Error: class.Error()}
		}
	}
	return answer{Error: fmt.Sprintf("unexpected (%p): %v", &err, err)} // equal to no other
}

// resolve turns the versions 0, 1 and 2 into the one before the object's, its
// own, and the next: each backend has its own numbers.
func (o *object) resolve(conditions []rados.Guard) (resolved []rados.Guard) {
	for _, guard := range conditions {
		if guard.Kind == rados.AssertVersion {
			version := uint64(2)
			if res, err := o.store.Read(o.Context(), o.name, &rados.ReadOp{}); err == nil {
				version = res.Version
			}
			guard.Version += version - 1
		}
		resolved = append(resolved, guard)
	}
	return resolved
}

// dice draws from few names and values, so that operations often touch the same ones.
type dice struct{ *rand.Rand }

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

func some[T any](d dice, draw func() T) (list []T) {
	for range pick(d, 0, 0, 1, 2) {
		list = append(list, draw())
	}
	return list
}

func (d dice) xattr() string { return pick(d, "x", "y", "_z") }
func (d dice) row() string   { return pick(d, "p", "p1", "p2", "p\x00", "q", "q1", "\xff") }

func (d dice) value() []byte {
	return pick(d, []byte{}, []byte("10"), []byte("5"), []byte("5\x00"), bytes.Repeat(pick(d, []byte("1"), []byte("z")), 3000))
}

func (d dice) guards() []rados.Guard {
	return some(d, func() rados.Guard {
		return pick(d,
			rados.Guard{Kind: rados.AssertExists},
			atVersion(pick[uint64](d, 0, 1, 1, 1, 2)),
			cmpXattr(d.xattr(), pick(d, rados.EQ, rados.NE, rados.GT, rados.GTE, rados.LT, rados.LTE), string(d.value())),
			cmpRow(d.row(), pick(d, rados.EQ, rados.GT, rados.LT), string(d.value())),
		)
	})
}

func (d dice) read() *rados.ReadOp {
	return &rados.ReadOp{
		Offset: pick(d, 0, 0, 1, 2000), Length: pick(d, 0, 1, 5000, 400_000), Xattrs: d.IntN(4) > 0, Rows: some(d, d.row),
		Scans: some(d, func() rados.Scan {
			return rados.Scan{After: pick(d, "", "", "p", "p1", "q"), Prefix: pick(d, "", "", "p", "q"), Limit: pick(d, 0, 1, 2, 10)}
		}),
	}
}

func (d dice) write() *rados.WriteOp {
	if d.IntN(10) == 0 {
		return &rados.WriteOp{Remove: true}
	}
	op := &rados.WriteOp{
		Create: d.IntN(8) == 0, Exclusive: d.IntN(12) == 0,
		SetXattrs:    some(d, func() rados.Pair { return rados.Pair{Name: d.xattr(), Value: d.value()} }),
		RemoveXattrs: some(d, d.xattr),
		SetRows:      some(d, func() rados.Pair { return rados.Pair{Name: d.row(), Value: d.value()} }),
		RemoveRows:   some(d, d.row),
	}
	if d.IntN(3) == 0 {
		op.Data = Noise(pick[byte](d, 1, 2, 3), pick(d, 0, 10, 4000, 4000, 300_000))
	}
	return op
}
