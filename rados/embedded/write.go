package embedded

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
	"example.com/varve/rados/internal/check"
)

// write is a WriteOp on its way into a batch.
type write struct {
	keys keyspace
	key  string // of the record
	op   *rados.WriteOp
	data value // op.Data, if it has a file of its own
}

func (p *pool) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	if err := check.Write(ctx, name, op); err != nil {
		return err
	}
	if err := checkRows(op); err != nil {
		return err
	}
	if err := p.enter(); err != nil {
		return err
	}
	defer p.store.leave()
	w := &write{keys: p.keys, key: p.keys.record(name), op: op}
	req := &request{stage: w.stage, size: check.Size(op), class: classOf(op)}
	if len(op.Data) <= maxShared {
		return p.store.submit(req)
	}

	// Large data is written to its own file before the request joins the queue, so that it
	// delays no other writer.
	release, err := p.store.space.reserve(len(op.Data))
	if err != nil {
		return err
	}
	file, err := p.store.values.create(op.Data)
	release()
	if err != nil {
		return err
	}
	w.data = value{File: file, Length: len(op.Data)}
	req.size, req.class = req.size-len(op.Data), metadata
	err = p.store.submit(req)
	if !errors.Is(err, rados.ErrUnknown) {
		p.store.values.finish(file, err == nil)
	}
	return err
}

func checkRows(op *rados.WriteOp) error {
	for _, row := range op.SetRows {
		if len(row.Name) > maxRowName {
			return fmt.Errorf("%w: %d bytes for a row", rados.ErrNameTooLong, len(row.Name))
		} else if len(row.Value) >= maxValue {
			return fmt.Errorf("%w: %d bytes in a row", rados.ErrTooLarge, len(row.Value))
		}
	}
	return nil
}

func classOf(op *rados.WriteOp) class {
	switch {
	case op.Data != nil:
		return payload
	case check.Creates(op):
		return metadata
	}
	return removal
}

// stage adds the write to b, or fails and leaves b as it was.
func (w *write) stage(b *batch) error {
	op := w.op
	r, err := fetch[record](b, w.key)
	switch {
	case errors.Is(err, codec.ErrCorrupt) && op.Remove && len(op.Guards) == 0:
		b.delete(w.key) // what it pointed to is lost, but the name is free again
		return nil
	case err != nil:
		return err
	case r == nil && (len(op.Guards) > 0 || !check.Creates(op)):
		return rados.ErrNotFound
	case r == nil:
		r = new(record)
	default:
		if err := checkGuards(b, w.keys, r, op.Guards); err != nil {
			return err
		} else if op.Exclusive {
			return rados.ErrExists
		}
	}
	if op.Remove {
		return w.remove(b, r)
	} else if !check.Creates(op) && len(op.RemoveXattrs)+len(op.RemoveRows) == 0 {
		return nil
	}
	if recordSize(r, op) >= maxValue {
		return fmt.Errorf("%w: the object has too many xattrs", rados.ErrTooLarge)
	}
	r.Version = b.nextVersion(w.keys)
	w.changeValues(b, r)
	w.changeRows(b, r)
	b.set(w.key, codec.Encode(r))
	return nil
}

// recordSize is an upper bound on the size of r's encoding after op.
func recordSize(r *record, op *rados.WriteOp) int {
	const overhead = 32
	size := max(maxInline, len(r.Data.Inline)) + 2*overhead
	if len(op.SetXattrs) == 0 {
		return size // the xattrs do not grow, and their last check left room for any inline data
	}
	for _, x := range r.Xattrs {
		size += overhead + len(x.Name) + len(x.Value.Inline)
	}
	for _, x := range op.SetXattrs {
		size += overhead + len(x.Name) + min(len(x.Value), maxInline)
	}
	return size
}

func (w *write) changeValues(b *batch, r *record) {
	if w.data.File != 0 {
		b.free(r.Data)
		r.Data = b.count(w.data)
	} else if w.op.Data != nil {
		b.free(r.Data)
		r.Data = b.put(w.key, w.op.Data)
	}
	for _, x := range w.op.SetXattrs {
		i, found := r.find(x.Name)
		if !found {
			r.Xattrs = slices.Insert(r.Xattrs, i, xattr{Name: x.Name})
		}
		b.free(r.Xattrs[i].Value)
		r.Xattrs[i].Value = b.put(w.key, x.Value)
	}
	for _, name := range w.op.RemoveXattrs {
		if i, found := r.find(name); found {
			b.free(r.Xattrs[i].Value)
			r.Xattrs = slices.Delete(r.Xattrs, i, i+1)
		}
	}
}

func (w *write) changeRows(b *batch, r *record) {
	if r.Omap == 0 {
		if len(w.op.SetRows) == 0 {
			return
		}
		r.Omap = r.Version
	}
	omap := w.keys.rows(r)
	for _, row := range w.op.SetRows {
		b.set(omap+row.Name, append([]byte{}, row.Value...))
	}
	for _, name := range w.op.RemoveRows {
		if len(name) <= maxRowName {
			b.delete(omap + name)
		}
	}
}

func (w *write) remove(b *batch, r *record) error {
	if r.Omap != 0 {
		omap := w.keys.rows(r)
		var rows []string
		err := b.base.walk(omap, omap, func(key, _ []byte) bool {
			rows = append(rows, string(key))
			return true
		})
		if err != nil {
			return err
		}
		for key := range b.changes {
			if strings.HasPrefix(key, omap) {
				rows = append(rows, key)
			}
		}
		for _, key := range rows {
			b.delete(key)
		}
	}
	for _, v := range r.values() {
		b.free(*v)
	}
	b.delete(w.key)
	return nil
}
