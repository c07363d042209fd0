package index

import (
	"cmp"
	"context"
	"iter"
	"strings"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// cursor implements shard.Rows.
type cursor struct {
	ctx        context.Context
	x          *index
	bucket     meta.BucketID
	space      space
	summarized bool
	prefix     string // of the keys
	scan       rados.Scan
	key        string // the next page is in the shard that owns this
	end        string // no key from here on is wanted; "" for no such bound
	hint       journal.ShardID

	crossed     bool     // it has run off the end of a shard
	afterSparse bool     // and that one was sparse
	catalog     *catalog // nil until the layout has been asked for summaries

	page   []rados.Pair
	row    rados.Pair
	want   int // rows that the caller still expects to use
	ended  bool
	sealed bool
	err    error
}

var spaces = map[shard.Kind]space{
	shard.CurrentRows: currents, shard.VersionRows: versions, shard.UploadRows: uploads, shard.PartRows: parts,
	shard.GarbageRows: garbage, shard.JournalRows: pending, shard.KeyRows: keys, shard.EmptiedRows: emptied, shard.ShareRows: shares,
}

// Rows returns a cursor before the first of the selected rows.
func (x *index) Rows(ctx context.Context, bucket meta.BucketID, sel shard.Selection) shard.Rows {
	c := &cursor{ctx: ctx, x: x, bucket: bucket, space: spaces[sel.Kind], summarized: sel.Summarized, prefix: sel.Prefix, key: sel.Prefix, want: sel.Want}
	c.scan = rados.Scan{Prefix: c.space.before(sel.Prefix), Limit: rados.MaxScan}
	if c.want <= 0 {
		c.want = 1 << 62
	}
	if sel.Exact {
		c.scan.Prefix, c.end = c.space.row(sel.Prefix, ""), sel.Prefix+"\x00"
	}
	if h := sel.Within; h != nil {
		c.seek(h.Low, c.space.before(h.Low))
		c.end, c.hint = h.High, h.ID
	}
	return c
}

func (x *index) List(ctx context.Context, bucket journal.BucketID, prefix string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		objects := shard.Listed.Open(ctx, x, bucket, prefix, 0)
		for key, v := range objects.All() {
			if !yield(Object{Key: key, Version: v}, nil) {
				return
			}
		}
		if err := objects.Err(); err != nil {
			yield(Object{}, err)
		}
	}
}

// seek moves forwards to just after a row name, which the owner of key has.
func (c *cursor) seek(key, after string) {
	buffered := len(c.page)
	for len(c.page) > 0 && c.page[0].Name <= after {
		c.page = c.page[1:]
	}
	if after > c.scan.After {
		c.scan.After, c.key, c.hint = after, max(c.key, key), 0
		if buffered > 0 {
			c.scan.Limit = 8 // much of the last page was read in vain
		}
	}
}

func (c *cursor) SkipKey(key string) { c.seek(key, c.space.row(key, past)) }

func (c *cursor) SkipPrefix(prefix string) { c.seek(prefix+past, c.space.before(prefix)+past) }

func (c *cursor) SkipVersion(key string, counter uint64) { c.seek(key, versionRow(key, counter)) }

func (c *cursor) ResumeAfter(key string, ref meta.Ref) (head *meta.Version) {
	if ref.Null {
		c.seek(key, c.space.before(key)) // only the key's row knows the place
	} else {
		c.SkipVersion(key, ref.Counter)
	}
	if c.key != key || !c.wants(key) {
		return nil
	}
	c.want += 16 // versions newer than the null version may have to be skipped
	rows := keyRows(key)
	h, res, err := c.fillFromShard(nil, rows)
	c.err = once.Definite(err)
	if err != nil {
		return nil
	}
	t := c.x.view(c.ctx, shardRef{c.bucket, h.ID}, h, rows, res)
	row := t.key(key).row
	c.err = t.err
	if ref.Null {
		c.SkipVersion(key, row.NullAt)
		c.scan.Limit = rados.MaxScan
	}
	return row.Latest
}

func (c *cursor) SkipUpload(key, id string) { c.seek(key, uploads.row(key, escaper.Replace(id))) }

func (c *cursor) Next() bool {
	for len(c.page) == 0 && !c.ended && c.err == nil {
		c.err = once.Definite(c.fill())
	}
	if len(c.page) == 0 || c.err != nil {
		return false
	}
	c.row, c.page = c.page[0], c.page[1:]
	c.want--
	return true
}

// fill reads the next page, which may be empty.
func (c *cursor) fill() error {
	c.ended = !c.wants(c.key)
	if c.ended {
		return nil
	}
	var listed *layoutHit
	// The summaries are worth asking for on the way to a second shard, or if the
	// layout has to be read anyway.
	if _, known := c.x.routes.lookup(c.bucket, c.key); c.summarized && !c.catalog.covers(c.key) && (c.crossed || !known && c.hint == 0) {
		var err error
		c.catalog, err = c.x.readCatalog(c.ctx, c.bucket, c.key)
		if err != nil {
			return err
		} else if c.hint == 0 && !known {
			listed, c.hint = c.catalog.hit, c.catalog.hit.start(c.key)
		}
	}
	if c.catalog.covers(c.key) {
		if d := c.catalog.find(c.key); d != nil {
			return c.fillFromSummary(d)
		}
	}
	_, _, err := c.fillFromShard(listed, nil)
	return err
}

func (c *cursor) wants(key string) bool {
	return strings.HasPrefix(key, c.prefix) && (c.end == "" || key < c.end)
}

// fillFromShard also reads rows by name, at the same moment.
func (c *cursor) fillFromShard(listed *layoutHit, rows []string) (*shard.Header, *rados.Result, error) {
	scan := c.scan
	scan.Limit = min(scan.Limit, max(c.want, 8))
	h, res, err := c.x.follow(c.ctx, c.bucket, c.key, c.hint, listed, rados.ReadOp{Rows: rows, Scans: []rados.Scan{scan}})
	if err != nil {
		return nil, nil, err
	}
	if h.Sparse() && c.catalog.covers(c.key) && (c.afterSparse || c.catalog.find(h.High) != nil) {
		c.x.summarizeLater(c.bucket, h)
	}
	page := res.Pages[0]
	c.page, c.sealed = clip(clip(page.Rows, h.High), c.end), c.sealed || h.Rules.Sealed
	c.scan.Limit = min(8*c.scan.Limit, rados.MaxScan)
	if n := len(c.page); page.More && n == len(page.Rows) && n > 0 {
		c.scan.After, c.key, c.hint = c.page[n-1].Name, keyOf(c.page[n-1].Name), h.ID
	} else {
		c.cross(h.High, h.Right, h.Sparse())
	}
	return h, res, nil
}

func (c *cursor) fillFromSummary(d *summary) error {
	if !d.loaded() {
		return c.catalog.load(c.ctx, c.x.store, c.bucket, c.key, cmp.Or(c.end, c.prefix+past), min(max(c.want, 1), rados.MaxScan))
	}
	for _, row := range clip(d.rows, c.end) {
		if row.Name > c.scan.After && strings.HasPrefix(row.Name, c.scan.Prefix) {
			c.page = append(c.page, row)
		}
	}
	d.rows = nil // or a long listing would keep them all in memory
	c.cross(d.High, d.Right, true)
	return nil
}

// cross moves to the shard that begins at key; "" is the end of the bucket.
func (c *cursor) cross(key string, owner journal.ShardID, fromSparse bool) {
	c.scan.After, c.key, c.hint = max(c.scan.After, c.space.before(key)), key, owner
	c.ended, c.crossed, c.afterSparse = key == "", true, fromSparse
}

func (c *cursor) Expect(rows int) { c.want = rows }

func (c *cursor) Buffered() int { return len(c.page) }

func (c *cursor) Key() string { return keyOf(c.row.Name) }

func (c *cursor) Err() error { return c.err }

func (c *cursor) Row() rados.Pair { return c.row }

func (c *cursor) Sealed() bool { return c.sealed }
