// Package storeformat reads and raises a store's format number. It has no state.
package storeformat

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

const numberXattr, upgradeXattr = "format", "upgrading"

// State is a store's format.
type State struct {
	// Number is the format of new buckets. Releases that do not know it refuse the store.
	Number int
	// Upgrading says that some of the store may still have the format before.
	Upgrading bool
}

// Has reports whether the whole store has that format, or a later one.
func (s State) Has(format int) bool { return s.Number > format || s.Number == format && !s.Upgrading }

// Read fails with rados.ErrNotFound for a store without a number, and with codec.ErrNewer if
// this build does not know it.
func Read(ctx context.Context, store rados.Store) (State, error) {
	res, err := store.Read(ctx, names.Format, &rados.ReadOp{Xattrs: true})
	if err != nil {
		return State{}, err
	}
	return Parse(res.Xattrs)
}

// Parse is Read for the xattrs of the format object.
func Parse(xattrs map[string][]byte) (State, error) {
	number, err := strconv.Atoi(string(xattrs[numberXattr]))
	switch {
	case err != nil || number < 1:
		return State{}, fmt.Errorf("the object %q holds no format number: give Varve a pool, namespace or folder of its own", names.Format)
	case number > codec.Format:
		return State{}, codec.Newer(number)
	}
	return State{Number: number, Upgrading: len(xattrs[upgradeXattr]) > 0}, nil
}

func (s State) xattrs() []rados.Pair {
	xattrs := []rados.Pair{{Name: numberXattr, Value: []byte(strconv.Itoa(s.Number))}}
	if s.Upgrading {
		xattrs = append(xattrs, rados.Pair{Name: upgradeXattr, Value: []byte{1}})
	}
	return xattrs
}

// Create gives a store its first number, unless it has one. It returns what the store has then.
func Create(ctx context.Context, store rados.Store, s State) (State, error) {
	err := store.Write(ctx, names.Format, &rados.WriteOp{Exclusive: true, SetXattrs: s.xattrs()})
	if errors.Is(err, rados.ErrExists) {
		return Read(ctx, store)
	}
	return s, err
}

// BeginUpgrade raises the number by one, if it is still from.
func BeginUpgrade(ctx context.Context, store rados.Store, from int) error {
	return change(ctx, store, from, &rados.WriteOp{SetXattrs: State{Number: from + 1, Upgrading: true}.xattrs()})
}

// FinishUpgrade records that the whole store has that format.
func FinishUpgrade(ctx context.Context, store rados.Store, number int) error {
	return change(ctx, store, number, &rados.WriteOp{RemoveXattrs: []string{upgradeXattr}})
}

// change takes a failed guard for success. The number only rises, so the step has been taken,
// by somebody else or by a repeat of this write.
func change(ctx context.Context, store rados.Store, number int, op *rados.WriteOp) error {
	op.Guards = []rados.Guard{{Kind: rados.CmpXattr, Name: numberXattr, Cmp: rados.EQ, Value: []byte(strconv.Itoa(number))}}
	if err := store.Write(ctx, names.Format, op); !errors.Is(err, rados.ErrGuard) {
		return err
	}
	return nil
}
