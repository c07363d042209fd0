package embedded

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
)

const (
	copyWidth = 32 // writes at once, which share their syncs
	omapSize  = 8
)

// copier reassembles objects from Badger's keys, and writes them to a new store. Records
// sort before rows, so each object is known before its rows are read.
type copier struct {
	source *damagedStore
	target *Store
	copied func(int64)
	writes *errgroup.Group

	owners map[string]string // maps the key prefix of an object's rows to its name
	unread map[fileID]int    // how many values could not be read

	omap string // the key prefix of the rows being collected
	rows []rados.Pair
	size int
}

func copyObjects(ctx context.Context, source *damagedStore, target *Store, copied func(int64)) error {
	c := &copier{source: source, target: target, copied: copied, owners: map[string]string{}, unread: map[fileID]int{}}
	c.writes, ctx = errgroup.WithContext(ctx)
	c.writes.SetLimit(copyWidth)
	var err error
	for key, data := range source.live() {
		switch key[:1] {
		case recordPrefix:
			err = c.record(ctx, key, data)
		case rowPrefix:
			c.row(ctx, key, data)
		}
		if err != nil || ctx.Err() != nil {
			break
		}
	}
	c.flushRows(ctx)
	interrupted := ctx.Err()
	writeErr := c.writes.Wait()
	if err := errors.Join(err, source.failure, writeErr); err != nil {
		return err
	}
	if interrupted != nil {
		return interrupted
	}
	source.reportRefusal()
	for _, file := range slices.Sorted(maps.Keys(c.unread)) {
		source.report(Damage{File: file.path(), Detail: fmt.Sprintf("it is missing, too short or unreadable for %d of its values", c.unread[file])})
	}
	return nil
}

func (c *copier) write(ctx context.Context, namespace []byte, name string, op *rados.WriteOp, size int) {
	if c.copied != nil {
		c.copied(int64(size))
	}
	c.writes.Go(func() error { return c.target.Namespace(string(namespace)).Write(ctx, name, op) })
}

func (c *copier) record(ctx context.Context, key string, data []byte) error {
	namespace, name := cutFrame([]byte(key[len(recordPrefix):]))
	r, err := codec.Decode[record](data)
	if err != nil {
		c.source.report(Damage{Detail: fmt.Sprintf("the record of the object %q is damaged", name)})
		return nil
	}
	if r.Omap != 0 {
		c.owners[newKeyspace(string(namespace)).rows(r)] = string(name)
	}
	op := &rados.WriteOp{Create: true}
	op.Data, err = c.value(r.Data)
	if err != nil {
		return err
	}
	size := len(op.Data)
	for _, x := range r.Xattrs {
		value, err := c.value(x.Value)
		if err != nil {
			return err
		} else if value != nil {
			op.SetXattrs, size = append(op.SetXattrs, rados.Pair{Name: x.Name, Value: value}), size+len(value)
		}
	}
	c.write(ctx, namespace, string(name), op, size)
	return nil
}

// value returns the bytes of v, or nil if they are lost.
func (c *copier) value(v value) ([]byte, error) {
	data, err := c.source.contents(v)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) || badSector(err) {
		c.unread[v.File]++
		return nil, nil
	}
	return nonNil(data), err
}

func (c *copier) row(ctx context.Context, key string, data []byte) {
	_, rest := cutFrame([]byte(key[len(rowPrefix):]))
	if len(rest) < omapSize {
		return
	}
	name := rest[omapSize:]
	if omap := key[:len(key)-len(name)]; omap != c.omap || c.size >= maxBatchBytes {
		c.flushRows(ctx)
		c.omap = omap
	}
	c.rows, c.size = append(c.rows, rados.Pair{Name: string(name), Value: data}), c.size+changeSize(key, data)
}

func (c *copier) flushRows(ctx context.Context) {
	if len(c.rows) == 0 {
		return
	}
	namespace, omap := cutFrame([]byte(c.omap[len(rowPrefix):]))
	name, ok := c.owners[c.omap]
	if !ok {
		name = fmt.Sprintf("%s%x", StrayRows, omap)
	}
	c.write(ctx, namespace, name, &rados.WriteOp{SetRows: c.rows}, c.size)
	c.rows, c.size = nil, 0
}
