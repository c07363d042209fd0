package olh

import (
	"context"
	"errors"
	"strconv"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/meta"
	"example.com/varve/rados"
)

// Key returns the key that a head claims, however damaged the rest of it is.
// A missing head claims "".
func (h Head) Key(ctx context.Context) (string, error) {
	res, err := h.store.Read(ctx, h.object, &rados.ReadOp{Xattrs: true})
	if errors.Is(err, rados.ErrNotFound) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	return string(res.Xattrs[keyXattr]), nil
}

// Links visits the head's rows in order. One that is damaged has no Version.
func (h Head) Links(ctx context.Context, visit func(Link) error) error {
	for scan := (rados.Scan{Limit: rados.MaxScan}); ; {
		res, err := h.store.Read(ctx, h.object, &rados.ReadOp{Scans: []rados.Scan{scan}})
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
			link := Link{Counter: counter}
			if v, err := codec.Decode[meta.Version](row.Value); err == nil {
				link.Version = v
			}
			if err := visit(link); err != nil {
				return err
			}
		}
		if !res.Pages[0].More {
			return nil
		}
	}
}

// Reset marks a damaged head, and takes away what would refuse or outlive the
// next roll-forward: its olh_version, and the rows of these counters.
func (h Head) Reset(ctx context.Context, mark Mark, counters []uint64) error {
	op := &rados.WriteOp{
		SetXattrs: []rados.Pair{
			{Name: keyXattr, Value: []byte(h.key)},
			{Name: markPrefix + mark.Tag, Value: []byte(codec.Ordinal(uint64(mark.Made)))},
		},
		RemoveXattrs: []string{versionXattr, copyXattr},
	}
	for _, counter := range counters {
		op.RemoveRows = append(op.RemoveRows, codec.Ordinal(counter))
	}
	return h.store.Write(ctx, h.object, op)
}
