package index

import (
	"context"
	"errors"
	"hash/fnv"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// The layout says where to enter a bucket's chain of shards. It is a root
// object and, for a very large bucket, one level of pages under it.
//
// A row is named for the end of a range, because scans only run forwards: the first row after
// a key is the one that covers it. These rows are only hints, so they are written without
// guards. Without one, a lookup starts at the first shard and follows the chain.
const (
	rangeRows  space = "b"
	retiredRow space = "a" // in the root: a retired shard that still has a log
)

type layoutRow struct {
	Shard journal.ShardID `cbor:"1,keyasint,omitempty"`
	Low   string          `cbor:"2,keyasint,omitempty"`
	Page  uint64          `cbor:"3,keyasint,omitempty"` // instead of a shard
}

// ending names the layout's row of a kind for the range that ends at high.
func (s space) ending(high string) string {
	if high == "" {
		return string(s) + past + past
	}
	return s.before(high)
}

// layoutHit is what a lookup in the layout found. It found no row if name is empty.
type layoutHit struct {
	layoutRow
	name    string
	page    uint64
	pageEnd string     // the root's row for that page; "" for the root itself
	extra   rados.Page // what a further scan of that page found
}

func (hit *layoutHit) start(key string) journal.ShardID {
	if hit.Shard == 0 || key < hit.Low {
		return First
	}
	return hit.Shard
}

// describes reports whether the layout is right about h. A bucket of one shard
// needs none.
func (hit *layoutHit) describes(h *shard.Header) bool {
	return hit.Shard == h.ID && hit.name == rangeRows.ending(h.High) || hit.name == "" && h.ID == First && h.Right == 0
}

func (x *index) lookUpLayout(ctx context.Context, bucket meta.BucketID, key string, extra ...rados.Scan) (*layoutHit, error) {
	hit := &layoutHit{}
	scan := rados.Scan{Prefix: string(rangeRows), After: rangeRows.before(key), Limit: 1}
	for range 2 {
		res, err := x.store.Read(ctx, names.Layout(bucket, hit.page), &rados.ReadOp{Scans: append([]rados.Scan{scan}, extra...)})
		hit.extra = rados.Page{}
		if err == nil && len(extra) > 0 {
			hit.extra = res.Pages[1]
		}
		if errors.Is(err, rados.ErrNotFound) || err == nil && len(res.Pages[0].Rows) == 0 {
			break
		} else if err != nil {
			return nil, err
		}
		var row layoutRow
		found := res.Pages[0].Rows[0]
		if codec.DecodeInto(found.Value, &row) != nil || row.Page == 0 {
			hit.layoutRow, hit.name = row, found.Name // a damaged row is a wrong hint like any other
			break
		}
		hit.page, hit.pageEnd = row.Page, found.Name
	}
	return hit, nil
}

// repairLayout lists h, and drops the row that was found in its place.
func (x *index) repairLayout(ctx context.Context, bucket meta.BucketID, h *shard.Header, wrong *layoutHit) {
	if wrong.name != "" && wrong.name < rangeRows.ending(h.High) {
		_ = x.store.Write(ctx, names.Layout(bucket, wrong.page), &rados.WriteOp{RemoveRows: []string{wrong.name}}) // a hint
	}
	_ = x.listShard(ctx, bucket, h) // a hint
}

// listShard sets h's row, in the page that a lookup of its last key reaches.
func (x *index) listShard(ctx context.Context, bucket meta.BucketID, h *shard.Header) error {
	hit, err := x.lookUpLayout(ctx, bucket, shard.JustBelow(h.High))
	if err != nil || hit.describes(h) {
		return err
	}
	row := rados.Pair{Name: rangeRows.ending(h.High), Value: codec.Encode(&layoutRow{Shard: h.ID, Low: h.Low})}
	return x.store.Write(ctx, names.Layout(bucket, hit.page), &rados.WriteOp{SetRows: []rados.Pair{row}})
}

// layoutPage returns the range rows of a page, and the pages that they name.
func (x *index) layoutPage(ctx context.Context, bucket meta.BucketID, page uint64) (rows []rados.Pair, pages []uint64, err error) {
	rows, err = names.Rows(ctx, x.store, names.Layout(bucket, page), string(rangeRows))
	for _, row := range rows {
		var decoded layoutRow
		_ = codec.DecodeInto(row.Value, &decoded) // a damaged row names no page
		pages = append(pages, decoded.Page)
	}
	return rows, pages, err
}

// maintainLayout makes the layout list exactly the chain, in pages of a bounded size.
func (x *index) maintainLayout(ctx context.Context, bucket meta.BucketID, chain []*shard.Header) error {
	root, pages, err := x.layoutPage(ctx, bucket, 0)
	if err != nil || len(root) == 0 && len(chain) == 1 {
		return err
	}
	var want []rados.Pair
	for _, h := range chain {
		want = append(want, rados.Pair{Name: rangeRows.ending(h.High), Value: codec.Encode(&layoutRow{Shard: h.ID, Low: h.Low})})
	}
	var used []uint64
	if len(want) > x.limits.LayoutRows {
		want, used, err = x.writePages(ctx, bucket, want)
		if err != nil {
			return err
		}
	}
	if err := x.rewritePage(ctx, bucket, 0, root, want); err != nil {
		return err
	}
	for _, page := range pages {
		if page != 0 && !slices.Contains(used, page) {
			if err := names.Remove(ctx, x.store, names.Layout(bucket, page)); err != nil {
				return err
			}
		}
	}
	return nil
}

// writePages divides rows among pages, and returns the root's rows. Where a page ends depends
// on the hashes of the rows' names, not on their positions. So most pages stay as they are
// when a shard comes or goes.
func (x *index) writePages(ctx context.Context, bucket meta.BucketID, rows []rados.Pair) (root []rados.Pair, pages []uint64, err error) {
	from := 0
	for i, row := range rows {
		hash := fnv.New64a()
		hash.Write([]byte(row.Name))
		page := hash.Sum64() | 1
		if i+1 < len(rows) && i+1-from < x.limits.LayoutRows && page>>1%uint64(max(x.limits.LayoutRows/4, 1)) != 0 {
			continue
		}
		have, _, err := x.layoutPage(ctx, bucket, page)
		if err == nil {
			err = x.rewritePage(ctx, bucket, page, have, rows[from:i+1])
		}
		if err != nil {
			return nil, nil, err
		}
		root = append(root, rados.Pair{Name: row.Name, Value: codec.Encode(&layoutRow{Page: page})})
		pages, from = append(pages, page), i+1
	}
	return root, pages, nil
}

// rewritePage writes the difference between the rows a page has and should have.
func (x *index) rewritePage(ctx context.Context, bucket meta.BucketID, page uint64, have, want []rados.Pair) error {
	stale := map[string]string{}
	for _, row := range have {
		stale[row.Name] = string(row.Value)
	}
	op := &rados.WriteOp{}
	for _, row := range want {
		if stale[row.Name] != string(row.Value) {
			op.SetRows = append(op.SetRows, row)
		}
		delete(stale, row.Name)
	}
	for _, row := range have {
		if _, ok := stale[row.Name]; ok {
			op.RemoveRows = append(op.RemoveRows, row.Name)
		}
	}
	if len(op.SetRows)+len(op.RemoveRows) == 0 {
		return nil
	}
	return x.store.Write(ctx, names.Layout(bucket, page), op)
}

// LayoutPages returns the pages that a bucket's root names.
func (x *index) LayoutPages(ctx context.Context, bucket meta.BucketID) ([]uint64, error) {
	_, pages, err := x.layoutPage(ctx, bucket, 0)
	return slices.DeleteFunc(pages, func(page uint64) bool { return page == 0 }), err
}
