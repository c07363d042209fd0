package index

import (
	"context"
	"fmt"
	"iter"
	"strings"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/rados"
)

// Table is one kind of row about keys, with values of type T.
type Table[T any] struct{ space space }

// The tables. Each is in the order of its keys.
var (
	Currents  = Table[meta.Version]{currents} // the head of each key, unless it is a marker
	Versions  = Table[meta.Version]{versions} // versions and markers, newest first
	Uploads   = Table[meta.Upload]{uploads}   // oldest first
	PartRows  = Table[meta.Part]{parts}
	Discarded = Table[Garbage]{garbage}
	Journals  = Table[struct{}]{pending} // the keys that have an untrimmed journal
	Keys      = Table[struct{}]{keys}    // the keys that have versions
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
	space  space
	prefix string // of the keys
	scan   rados.Scan
	key    string // the next page is in the shard that owns this
	end    string // no key from here on is wanted; "" for no such bound
	hint   journal.ShardID

	vouched           []rados.Pair // the rows of hollow shards, if surveyed
	surveyed, curious bool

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
		ctx: ctx, x: x, bucket: bucket, space: t.space, prefix: prefix, key: prefix, want: want,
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

// SkipUpload moves past key's uploads with ids up to id.
func (c *Cursor[T]) SkipUpload(key, id string) { c.seek(key, uploads.row(key, escaper.Replace(id))) }

// Next moves to the next row, and reports whether there is one.
func (c *Cursor[T]) Next() bool {
	for len(c.page) == 0 && !c.ended && c.err == nil {
		c.err = definite(c.fill())
	}
	if len(c.page) == 0 || c.err != nil {
		return false
	}
	c.row, c.page = c.page[0], c.page[1:]
	c.want--
	return true
}

func (c *Cursor[T]) fill() error {
	if !strings.HasPrefix(c.key, c.prefix) || c.end != "" && c.key >= c.end {
		c.ended = true
		return nil
	}
	if c.space == currents {
		if moved, err := c.passHollow(); moved || err != nil {
			return err
		}
	}
	scan := c.scan
	scan.Limit = min(scan.Limit, max(c.want, 8))
	h, res, err := c.x.find(c.ctx, c.bucket, c.key, c.hint, rados.ReadOp{Scans: []rados.Scan{scan}})
	if err != nil {
		return err
	}
	if s := (shard{c.bucket, h.ID}); c.space == currents && c.x.hollow(h) {
		if h.Hollow == 0 || c.surveyed && len(c.vouched) < rados.MaxScan {
			c.x.start(chore{s, "noting a hollow shard"}, func(ctx context.Context) error { return c.x.vouch(ctx, s, h) })
		}
		c.curious = h.Hollow != 0
	}
	page := res.Pages[0]
	c.page, c.Sealed = clip(clip(page.Rows, h.High), c.end), c.Sealed || h.Rules.Sealed
	c.scan.Limit = min(8*c.scan.Limit, rados.MaxScan)
	if n := len(c.page); page.More && n == len(page.Rows) && n > 0 {
		c.scan.After, c.key, c.hint = c.page[n-1].Name, keyOf(c.page[n-1].Name), h.ID
	} else {
		c.cross(h.High, h.Right)
	}
	return nil
}

// cross moves to the shard that begins at key; "" is the end of the bucket.
func (c *Cursor[T]) cross(key string, owner journal.ShardID) {
	c.scan.After, c.key, c.hint = max(c.scan.After, c.space.before(key)), key, owner
	c.ended = key == ""
}

// passHollow moves past the hollow shards ahead. It asks the layout for them only
// when it has to go there anyway, or has just met one.
func (c *Cursor[T]) passHollow() (moved bool, err error) {
	if _, known := c.x.routes.lookup(c.bucket, c.key); c.curious || !known && c.hint == 0 {
		if c.hint, c.vouched, err = c.x.survey(c.ctx, c.bucket, c.key); err != nil {
			return false, err
		}
		c.surveyed, c.curious = true, false
	}
	key, owner := pastHollow(c.vouched, c.key, c.hint)
	if moved = key != c.key; moved {
		c.cross(key, owner)
	}
	return moved, nil
}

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
