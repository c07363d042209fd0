// Package check refuses malformed operations, so that every backend refuses
// the same ones with the same error. It has no state.
package check

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"example.com/varve/rados"
)

// Context fails with rados.ErrUnavailable if ctx has ended.
func Context(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("%w: %w", rados.ErrUnavailable, err)
	}
	return nil
}

// Read checks a read of the named object.
func Read(ctx context.Context, name string, op *rados.ReadOp) error {
	if op.Offset < 0 || op.Length < 0 {
		return invalid("a negative offset or length")
	}
	for _, scan := range op.Scans {
		if scan.Limit < 0 || hasNUL(scan.After) || hasNUL(scan.Prefix) {
			return invalid("a scan with a negative limit, or a NUL in its start or prefix")
		}
	}
	return common(ctx, name, op.Guards)
}

// Write checks a write to the named object.
func Write(ctx context.Context, name string, op *rados.WriteOp) error {
	if op.Remove && (Creates(op) || len(op.RemoveXattrs)+len(op.RemoveRows) > 0) {
		return invalid("a removal combined with other changes")
	}
	if size := Size(op); size > rados.MaxWrite {
		return fmt.Errorf("%w: %d bytes in one write", rados.ErrTooLarge, size)
	}
	for _, xattr := range op.SetXattrs {
		if err := checkName("an xattr", xattr.Name, rados.MaxXattrName); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(op.RemoveXattrs, hasNUL) {
		return invalid("a NUL in the name of an xattr")
	}
	return common(ctx, name, op.Guards)
}

// List checks a listing.
func List(ctx context.Context, limit int) error {
	if limit <= 0 {
		return invalid("a listing needs a positive limit")
	}
	return Context(ctx)
}

// Creates reports whether op creates an object that is missing.
func Creates(op *rados.WriteOp) bool {
	return op.Create || op.Exclusive || op.Data != nil || len(op.SetXattrs)+len(op.SetRows) > 0
}

// Size is the number of bytes that op carries.
func Size(op *rados.WriteOp) int {
	size := len(op.Data)
	for _, pairs := range [][]rados.Pair{op.SetXattrs, op.SetRows} {
		for _, pair := range pairs {
			size += len(pair.Name) + len(pair.Value)
		}
	}
	for _, row := range op.RemoveRows {
		size += len(row)
	}
	return size
}

func common(ctx context.Context, name string, guards []rados.Guard) error {
	if err := checkName("an object", name, rados.MaxObjectName); err != nil {
		return err
	}
	for i := range guards {
		if !validGuard(&guards[i]) {
			return invalid(fmt.Sprintf("guard %d has a kind, name, comparison, value or version that is not allowed", i))
		}
	}
	return Context(ctx)
}

func validGuard(guard *rados.Guard) bool {
	switch guard.Kind {
	case rados.AssertExists:
		return true
	case rados.AssertVersion:
		return guard.Version != 0
	case rados.CmpXattr:
		return guard.Cmp >= rados.EQ && guard.Cmp <= rados.LTE && !hasNUL(guard.Name)
	case rados.CmpOmap:
		// An OSD orders rows' values as C chars, whose sign depends on its CPU.
		ascii := !slices.ContainsFunc(guard.Value, func(b byte) bool { return b >= utf8.RuneSelf })
		return guard.Cmp == rados.EQ || ascii && (guard.Cmp == rados.GT || guard.Cmp == rados.LT)
	}
	return false
}

func checkName(of, name string, limit int) error {
	if len(name) > limit {
		return fmt.Errorf("%w: %d bytes for %s, which may have %d", rados.ErrNameTooLong, len(name), of, limit)
	}
	if name == "" || hasNUL(name) {
		return invalid("the name of " + of + " is empty or holds a NUL")
	}
	return nil
}

func hasNUL(s string) bool { return strings.IndexByte(s, 0) >= 0 }

func invalid(what string) error { return fmt.Errorf("%w: %s", rados.ErrInvalid, what) }
