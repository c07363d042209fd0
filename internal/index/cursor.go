package index

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"strings"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/once"
	"example.com/varve/rados"
)

// Table is one kind of row about keys, with values of type T.
type Table[T any] struct {
	space      space
	summarized bool // the layout's digests may stand in for shards
}

// The tables. Each is in the order of its keys.
var (
	Currents = Table[meta.Version]{space: currents}                   // the head of each key, unless it is a marker
	Listed   = Table[meta.Version]{space: currents, summarized: true} // the same, in fewer reads
	Versions = Table[meta.Version]{space: versions}                   // versions and markers, newest first
	Uploads  = Table[meta.Upload]{space: uploads}                     // oldest first
	PartRows = Table[meta.Part]{space: parts}
	Garbages = Table[Garbage]{space: garbage}
	Journals = Table[struct{}]{space: pending} // the keys that have an untrimmed journal
	Keys     = Table[struct{}]{space: keys}    // the keys that have versions
)

// Cursor reads a table across shards. Its place is a row's name, so it neither
// skips nor repeats a row while shards split and merge. Each page that it reads
// is one moment of one shard.
type Cursor[T any] struct {
	// Sealed is set once the cursor has read a shard of a bucket that is being deleted.
	Sealed bool

	ctx    context.Context
	x      *Index
	bucket meta.BucketID
	Table[T]
	prefix string // of the keys
	scan   rados.Scan
	key    string // the next page is in the shard that owns this
	end    string // no key from here on is wanted; "" for no such bound
	hint   journal.ShardID

	crossed     bool     // it has run off the end of a shard
	afterSparse bool     // and that one was thin
	catalog     *catalog // nil until a digested table is surveyed

	page  []rados.Pair
	row   rados.Pair
	want  int // rows that the caller still expects to use
	ended bool
	err   error
}

// Open returns a cursor before the first key with prefix. Want is how many
// rows the caller expects to read; zero for all.
func (t Table[T]) Open(ctx context.Context, x *Index, bucket meta.BucketID, prefix string, want int) *Cursor[T] {
	if want <= 0 {
		want = 1 << 62
	}
	return &Cursor[T]{
		ctx: ctx, x: x, bucket: bucket, Table: t, prefix: prefix, key: prefix, want: want,
		scan: rados.Scan{Prefix: t.space.before(prefix), Limit: rados.MaxScan},
	}
}

// Of returns a cursor over the rows of one key.
func (t Table[T]) Of(ctx context.Context, x *Index, bucket meta.BucketID, key string) *Cursor[T] {
	c := t.Open(ctx, x, bucket, key, 0)
	c.scan.Prefix, c.end = t.space.row(key, ""), key+"\x00"
	return c
}

// In returns a cursor over the rows of the keys that h owned.
func (t Table[T]) In(ctx context.Context, x *Index, bucket meta.BucketID, h *Header) *Cursor[T] {
	c := t.Open(ctx, x, bucket, "", 0)
	c.seek(h.Low, t.space.before(h.Low))
	c.end, c.hint = h.High, h.ID
	return c
}

// seek moves forwards to just after a row name, which the owner of key has.
func (c *Cursor[T]) seek(key, after string) {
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

// SkipKey moves past all rows of the keys up to key.
func (c *Cursor[T]) SkipKey(key string) { c.seek(key, c.space.row(key, past)) }

// SkipPrefix moves past all keys that start with prefix.
func (c *Cursor[T]) SkipPrefix(prefix string) { c.seek(prefix+past, c.space.before(prefix)+past) }

// SkipVersion moves past key's versions with counters from counter up.
func (c *Cursor[T]) SkipVersion(key string, counter uint64) { c.seek(key, versionRow(key, counter)) }

// ResumeAfter moves a new cursor over Versions past the version of key that ref
// names, and returns the key's head if the cursor may still meet it. An id holds
// its place, so it serves even if its version has gone.
func (c *Cursor[T]) ResumeAfter(key string, ref meta.Ref) (head *meta.Version) {
	if ref.Null {
		c.seek(key, c.space.before(key)) // only the key's row knows the place
	} else {
		c.SkipVersion(key, ref.Counter)
	}
	if c.key != key || !c.wants(key) {
		return nil
	}
	c.want += 16 // for those that turn out to come before the null version
	rows := keyRows(key)
	h, res, err := c.fillFromShard(nil, rows)
	if c.err = once.Definite(err); err != nil {
		return nil
	}
	t := c.x.view(c.ctx, shardRef{c.bucket, h.ID}, h, rows, res)
	row := t.key(key).row
	if c.err = t.err; ref.Null {
		c.SkipVersion(key, row.NullAt)
		c.scan.Limit = rados.MaxScan
	}
	return row.Head
}

// SkipUpload moves past key's uploads with ids up to id.
func (c *Cursor[T]) SkipUpload(key, id string) { c.seek(key, uploads.row(key, escaper.Replace(id))) }

// Next moves to the next row, and reports whether there is one.
func (c *Cursor[T]) Next() bool {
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
func (c *Cursor[T]) fill() error {
	if c.ended = !c.wants(c.key); c.ended {
		return nil
	}
	var listed *layoutHit
	// The digests are worth asking for on the way to a second shard, or if the
	// layout has to be read anyway.
	if _, known := c.x.routes.lookup(c.bucket, c.key); c.summarized && !c.catalog.covers(c.key) && (c.crossed || !known && c.hint == 0) {
		var err error
		if c.catalog, err = c.x.readCatalog(c.ctx, c.bucket, c.key); err != nil {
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

func (c *Cursor[T]) wants(key string) bool {
	return strings.HasPrefix(key, c.prefix) && (c.end == "" || key < c.end)
}

// fillFromShard also reads rows by name, at the same moment.
func (c *Cursor[T]) fillFromShard(listed *layoutHit, rows []string) (*Header, *rados.Result, error) {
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
	c.page, c.Sealed = clip(clip(page.Rows, h.High), c.end), c.Sealed || h.Rules.Sealed
	c.scan.Limit = min(8*c.scan.Limit, rados.MaxScan)
	if n := len(c.page); page.More && n == len(page.Rows) && n > 0 {
		c.scan.After, c.key, c.hint = c.page[n-1].Name, keyOf(c.page[n-1].Name), h.ID
	} else {
		c.cross(h.High, h.Right, h.Sparse())
	}
	return h, res, nil
}

func (c *Cursor[T]) fillFromSummary(d *summary) error {
	if !d.loaded() {
		return c.catalog.load(c.ctx, c.x.store, c.bucket, c.key, cmp.Or(c.end, c.prefix+past), min(max(c.want, 1), rados.MaxScan))
	}
	for _, row := range clip(d.rows, c.end) {
		if row.Name > c.scan.After && strings.HasPrefix(row.Name, c.scan.Prefix) {
			c.page = append(c.page, row)
		}
	}
	d.rows = nil // a long listing must not gather them
	c.cross(d.High, d.Right, true)
	return nil
}

// cross moves to the shard that begins at key; "" is the end of the bucket.
func (c *Cursor[T]) cross(key string, owner journal.ShardID, fromSparse bool) {
	c.scan.After, c.key, c.hint = max(c.scan.After, c.space.before(key)), key, owner
	c.ended, c.crossed, c.afterSparse = key == "", true, fromSparse
}

// Expect tells the cursor how many more rows the caller is likely to read.
func (c *Cursor[T]) Expect(rows int) { c.want = rows }

// Buffered returns how many more rows Next has without reading.
func (c *Cursor[T]) Buffered() int { return len(c.page) }

// Key returns the key of the row that Next moved to.
func (c *Cursor[T]) Key() string { return keyOf(c.row.Name) }

// Value decodes that row into a zero T. A failure ends the cursor.
func (c *Cursor[T]) Value(value *T) {
	if err := codec.DecodeInto(c.row.Value, value); err != nil {
		c.err = fmt.Errorf("the index row of %q: %w", c.Key(), err)
	}
}

// All yields the remaining rows. Check Err afterwards.
func (c *Cursor[T]) All() iter.Seq2[string, *T] {
	return func(yield func(string, *T) bool) {
		for c.Next() {
			value := new(T)
			if c.Value(value); c.err != nil || !yield(c.Key(), value) {
				return
			}
		}
	}
}

// Err returns what ended the cursor early, if anything.
func (c *Cursor[T]) Err() error { return c.err }
