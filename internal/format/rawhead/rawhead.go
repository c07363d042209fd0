// Package rawhead names the stored parts of a key's head, and reads and resets a head
// that is too damaged for package olh. docs/format.md describes the parts.
package rawhead

import (
	"context"
	"errors"
	"strconv"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/rados"
)

// The xattrs of a head. A mark's name is MarkPrefix and its tag.
const (
	KeyXattr     = "key"
	VersionXattr = "olh_version"
	TargetXattr  = "head_version"
	CopyXattr    = "copy"
	MarkPrefix   = "pending-modify-"
)

// Marking returns the xattrs that set a mark. They include the key, because setting the
// mark may create the head, and the head's name holds only a hash of the key.
func Marking(key, tag string, made meta.Time) []rados.Pair {
	return []rados.Pair{{Name: KeyXattr, Value: []byte(key)}, {Name: MarkPrefix + tag, Value: []byte(codec.Ordinal(uint64(made)))}}
}

// Key returns the key that a head claims to be of. A missing head claims "".
func Key(ctx context.Context, store rados.Store, object string) (string, error) {
	res, err := store.Read(ctx, object, &rados.ReadOp{Xattrs: true})
	if errors.Is(err, rados.ErrNotFound) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	return string(res.Xattrs[KeyXattr]), nil
}

// Rows visits a head's rows in order. The version of a damaged one is nil.
func Rows(ctx context.Context, store rados.Store, object string, visit func(counter uint64, v *meta.Version) error) error {
	for scan := (rados.Scan{Limit: rados.MaxScan}); ; {
		res, err := store.Read(ctx, object, &rados.ReadOp{Scans: []rados.Scan{scan}})
		if errors.Is(err, rados.ErrNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		for _, row := range res.Pages[0].Rows {
			scan.After = row.Name
			counter, err := strconv.ParseUint(row.Name, 16, 64)
			if err != nil || row.Name != codec.Ordinal(counter) {
				continue // no read asks for it
			}
			v, err := codec.Decode[meta.Version](row.Value)
			if err != nil {
				v = nil
			}
			if err := visit(counter, v); err != nil {
				return err
			}
		}
		if !res.Pages[0].More {
			return nil
		}
	}
}

// Reset marks a damaged head, and removes whatever would block the next roll-forward or
// survive it: the head's olh_version, its copy xattr, and the rows of these counters.
func Reset(ctx context.Context, store rados.Store, object string, marking []rados.Pair, counters []uint64) error {
	op := &rados.WriteOp{SetXattrs: marking, RemoveXattrs: []string{VersionXattr, CopyXattr}}
	for _, counter := range counters {
		op.RemoveRows = append(op.RemoveRows, codec.Ordinal(counter))
	}
	return store.Write(ctx, object, op)
}

// Raise sets the olh_version of a marked head from one Seq to a higher one, so that it refuses
// the roll-forwards in between. It does nothing if the head has another, or has lost the mark.
func Raise(ctx context.Context, store rados.Store, object, tag string, from, to uint64) error {
	seen := rados.Guard{Kind: rados.CmpXattr, Name: VersionXattr, Cmp: rados.EQ}
	op := &rados.WriteOp{SetXattrs: []rados.Pair{{Name: VersionXattr, Value: []byte(codec.Ordinal(to))}}}
	if from == 0 { // it has never been rolled forward, so it has no target yet
		op.SetXattrs = append(op.SetXattrs, rados.Pair{Name: TargetXattr, Value: codec.Encode(&struct{}{})})
	} else {
		seen.Value = []byte(codec.Ordinal(from))
	}
	op.Guards = []rados.Guard{seen, {Kind: rados.CmpXattr, Name: MarkPrefix + tag, Cmp: rados.NE}}
	if err := store.Write(ctx, object, op); !errors.Is(err, rados.ErrGuard) && !errors.Is(err, rados.ErrNotFound) {
		return err
	}
	return nil
}
