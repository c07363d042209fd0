package index

import (
	"context"
	"errors"
	"slices"
	"sort"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// catalog is the summaries from some key on, as one read of the layout found them. It is not
// shared between listings, since a summary is only known to be true at the moment when it is
// read.
type catalog struct {
	hit     *layoutHit
	until   string     // it says nothing of rows from this name on
	entries []*summary // in order
}

// summary is a descriptor and, once loaded, the rows that it stands for.
type summary struct {
	descriptorRow
	rows []rados.Pair
}

func (d *summary) loaded() bool { return len(d.rows) == d.Objects }

// readCatalog looks key up in the layout, and reads the descriptors from there on.
func (x *index) readCatalog(ctx context.Context, bucket meta.BucketID, key string) (*catalog, error) {
	hit, err := x.lookUpLayout(ctx, bucket, key, rados.Scan{Prefix: string(descriptorRows), After: descriptorRows.before(key), Limit: rados.MaxScan})
	if err != nil {
		return nil, err
	}
	c := &catalog{hit: hit, until: descriptorRows.ending("")}
	if hit.pageEnd != "" {
		c.until = string(descriptorRows) + hit.pageEnd[1:]
	}
	for _, row := range hit.extra.Rows {
		if d := new(summary); codec.DecodeInto(row.Value, &d.descriptorRow) == nil && d.Complete {
			c.entries = append(c.entries, d)
		}
		if hit.extra.More {
			c.until = row.Name
		}
	}
	return c, nil
}

func (c *catalog) covers(key string) bool { return c != nil && descriptorRows.before(key) < c.until }

// from returns the summaries that end after key.
func (c *catalog) from(key string) []*summary {
	return c.entries[sort.Search(len(c.entries), func(i int) bool { return c.entries[i].High == "" || c.entries[i].High > key }):]
}

// find returns the summary of the shard that owns key, or nil.
func (c *catalog) find(key string) *summary {
	if rest := c.from(key); len(rest) > 0 && rest[0].Low <= key {
		return rest[0]
	}
	return nil
}

// load reads enough summaries for want rows from key on, but none that begins at
// or after end. It forgets those that have been removed or damaged.
func (c *catalog) load(ctx context.Context, store rados.Store, bucket meta.BucketID, key, end string, want int) error {
	var asked []*summary
	op := &rados.ReadOp{}
	for _, d := range c.from(key) {
		if want <= 0 || d.Low >= end {
			break
		} else if !d.loaded() {
			asked, op.Rows = append(asked, d), append(op.Rows, summaryRows.ending(d.High))
		}
		if d.Low > key { // some of the first one's rows are behind
			want -= d.Objects
		}
	}
	res, err := store.Read(ctx, names.Layout(bucket, c.hit.page), op)
	if errors.Is(err, rados.ErrNotFound) {
		res = &rados.Result{}
	} else if err != nil {
		return err
	}
	for i, d := range asked {
		var row summaryRow
		if codec.DecodeInto(res.Rows[op.Rows[i]], &row) != nil || row.Nonce != d.Nonce || len(row.Names) != d.Objects || len(row.Values) != d.Objects {
			d.Complete = false
			continue
		}
		for j, name := range row.Names {
			d.rows = append(d.rows, rados.Pair{Name: name, Value: row.Values[j]})
		}
	}
	c.entries = slices.DeleteFunc(c.entries, func(d *summary) bool { return !d.Complete })
	return nil
}
