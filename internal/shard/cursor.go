package shard

import (
	"cmp"
	"context"
	"fmt"
	"iter"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/rados"
)

// Kind is a kind of row about keys.
type Kind uint8

// The kinds. docs/format.md describes each.
const (
	CurrentRows Kind = iota + 1
	VersionRows
	UploadRows
	PartRows
	GarbageRows
	JournalRows
	KeyRows
	EmptiedRows
	ShareRows
)

// Selection says which rows a cursor reads.
type Selection struct {
	Kind       Kind
	Summarized bool    // the layout's summaries may stand in for shards
	Prefix     string  // of the keys
	Exact      bool    // only the key that is Prefix
	Within     *Header // if set, only the keys that this shard owned
	Want       int     // how many rows the caller expects to read; zero for all
}

// Rows reads rows of one kind across shards, in the order of their keys. Its place is a
// row's name, so it neither skips nor repeats a row while shards split and merge. Each
// page that it reads is one moment of one shard.
type Rows interface {
	// Next moves to the next row, and reports whether there is one.
	Next() bool
	// Key and Row return the row that Next moved to.
	Key() string
	Row() rados.Pair
	// Err returns what ended the cursor early, if anything.
	Err() error
	// Sealed reports whether it has read a shard of a bucket that is being deleted.
	Sealed() bool

	// SkipKey moves past all rows of the keys up to key.
	SkipKey(key string)
	// SkipPrefix moves past all keys that start with prefix.
	SkipPrefix(prefix string)
	// SkipVersion moves past key's versions with counters from counter up.
	SkipVersion(key string, counter uint64)
	// SkipUpload moves past key's uploads with ids up to id.
	SkipUpload(key, id string)
	// ResumeAfter moves a new cursor over versions past the one that ref names, even if
	// that has been removed. It returns the key's latest version if it may still meet it.
	ResumeAfter(key string, ref meta.Ref) (latest *meta.Version)

	// Expect says how many more rows the caller is likely to read.
	Expect(rows int)
	// Buffered returns how many more rows Next has without reading.
	Buffered() int
}

// Table is the rows of one kind, whose values are of type T.
type Table[T any] struct {
	Kind       Kind
	Summarized bool
}

// The tables.
var (
	Currents  = Table[meta.Version]{Kind: CurrentRows}                   // each key's latest version, unless it is a delete marker
	Listed    = Table[meta.Version]{Kind: CurrentRows, Summarized: true} // the same, in fewer reads
	Versions  = Table[meta.Version]{Kind: VersionRows}                   // versions and delete markers, newest first
	Uploads   = Table[meta.Upload]{Kind: UploadRows}                     // oldest first
	Parts     = Table[meta.Part]{Kind: PartRows}
	Discarded = Table[Garbage]{Kind: GarbageRows}
	Journals  = Table[struct{}]{Kind: JournalRows} // the keys that have an untrimmed journal
	Keys      = Table[KeyState]{Kind: KeyRows}     // the keys that have versions
)

// Open returns a cursor before the first key with prefix. Want is how many rows the
// caller expects to read; zero for all.
func (t Table[T]) Open(ctx context.Context, x Reader, bucket meta.BucketID, prefix string, want int) *Cursor[T] {
	return &Cursor[T]{Rows: x.Rows(ctx, bucket, Selection{Kind: t.Kind, Summarized: t.Summarized, Prefix: prefix, Want: want})}
}

// Of returns a cursor over the rows of one key.
func (t Table[T]) Of(ctx context.Context, x Reader, bucket meta.BucketID, key string) *Cursor[T] {
	return &Cursor[T]{Rows: x.Rows(ctx, bucket, Selection{Kind: t.Kind, Summarized: t.Summarized, Prefix: key, Exact: true})}
}

// In returns a cursor over the rows of the keys that h owned.
func (t Table[T]) In(ctx context.Context, x Reader, bucket meta.BucketID, h *Header) *Cursor[T] {
	return &Cursor[T]{Rows: x.Rows(ctx, bucket, Selection{Kind: t.Kind, Summarized: t.Summarized, Within: h})}
}

// Cursor is Rows with their values decoded.
type Cursor[T any] struct {
	Rows
	undecodable error
}

// Next moves to the next row, and reports whether there is one.
func (c *Cursor[T]) Next() bool { return c.undecodable == nil && c.Rows.Next() }

// Value decodes that row into a zero T. A failure ends the cursor.
func (c *Cursor[T]) Value(value *T) {
	if err := codec.DecodeInto(c.Row().Value, value); err != nil {
		c.undecodable = fmt.Errorf("the index row of %q: %w", c.Key(), err)
	}
}

// All yields the remaining rows. Check Err afterwards.
func (c *Cursor[T]) All() iter.Seq2[string, *T] {
	return func(yield func(string, *T) bool) {
		for c.Next() {
			value := new(T)
			c.Value(value)
			if c.undecodable != nil || !yield(c.Key(), value) {
				return
			}
		}
	}
}

// Err returns what ended the cursor early, if anything.
func (c *Cursor[T]) Err() error { return cmp.Or(c.undecodable, c.Rows.Err()) }
