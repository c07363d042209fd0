package index

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

const (
	// A read of several pages starts one every pageStride rows, which leaves each
	// room for the rows that writers add between the planning and the read.
	pageStride = rados.MaxScan * 5 / 8
	// maxPlanned bounds the bytes of the rows that one read is to cover.
	maxPlanned = 48 << 20
	maxPlans   = 4
)

// Census counts the rows of the shard that owns key. Unlike Recount, it works while the shard
// is written to. It fails with meta.ErrBusy if such a shard is too large for one read.
func (x *index) Census(ctx context.Context, bucket meta.BucketID, key string) (*shard.Census, error) {
	h, _, err := x.find(ctx, bucket, key, 0, rados.ReadOp{})
	if err != nil {
		return nil, once.Definite(err)
	}
	h, found, err := x.Recount(ctx, bucket, h.ID)
	switch {
	case err == nil && h.Owns(key):
		return &shard.Census{Header: h, Found: found}, nil
	case err != nil && !errors.Is(err, meta.ErrBusy) && !errors.Is(err, rados.ErrNotFound):
		return nil, err
	}

	m, err := x.readAtOnce(ctx, bucket, key, nil, string(parts), string(versions))
	if err != nil {
		return nil, err
	}
	c := &shard.Census{Header: m.header}
	for _, row := range m.rows {
		weight, err := countsOf(row.Name, row.Value)
		if err != nil {
			return nil, err
		}
		c.Found.Add(weight, 1)
	}
	return c, nil
}

// VersionsAtOnce returns the versions and markers that a key had rows for at one
// moment, and how many it counted then. It fails with meta.ErrBusy as Census does.
func (x *index) VersionsAtOnce(ctx context.Context, bucket meta.BucketID, key string) (found []meta.Version, counted int64, err error) {
	named := keyRows(key)
	m, err := x.readAtOnce(ctx, bucket, key, named, versions.row(key, ""))
	if err != nil {
		return nil, 0, err
	}
	found = make([]meta.Version, len(m.rows))
	for i, row := range m.rows {
		if err := codec.DecodeInto(row.Value, &found[i]); err != nil {
			return nil, 0, fmt.Errorf("the index row of %q: %w", key, err)
		}
	}
	t := x.view(ctx, shardRef{bucket, m.header.ID}, m.header, named, m.result)
	counted = t.key(key).row.Versions
	return found, counted, t.err
}

// moment is what one read of a shard returned.
type moment struct {
	header *shard.Header
	result *rados.Result
	rows   []rados.Pair // of all pages, each once, and only those that the shard owns
}

// readAtOnce reads the named rows, and all those with the prefixes, from the shard that
// owns key. A scan returns one page, but an operation is atomic however many scans it
// has. So it first finds where pages begin, and then asks for them all together.
func (x *index) readAtOnce(ctx context.Context, bucket meta.BucketID, key string, named []string, prefixes ...string) (*moment, error) {
	op := rados.ReadOp{Rows: named}
	for _, prefix := range prefixes {
		op.Scans = append(op.Scans, rados.Scan{Prefix: prefix, Limit: rados.MaxScan})
	}
	for plans := 0; ; plans++ {
		h, res, err := x.find(ctx, bucket, key, 0, op)
		if err != nil {
			return nil, once.Definite(err)
		}
		if rows, whole := joinPages(op.Scans, res.Pages, h.High); whole {
			return &moment{h, res, rows}, nil
		}
		if plans == maxPlans {
			return nil, fmt.Errorf("%w: %s changes too fast to be checked", meta.ErrBusy, shardRef{bucket, h.ID}.object())
		}
		scans, err := x.planScans(ctx, shardRef{bucket, h.ID}, prefixes)
		if err == nil {
			op.Scans = scans
		} else if !errors.Is(err, rados.ErrNotFound) { // or it has been merged away
			return nil, err
		}
	}
}

// planScans returns scans whose pages would together cover the rows with the prefixes.
func (x *index) planScans(ctx context.Context, s shardRef, prefixes []string) ([]rados.Scan, error) {
	var scans []rados.Scan
	size := 0
	for _, prefix := range prefixes {
		for after, more := "", true; more; {
			scans = append(scans, rados.Scan{Prefix: prefix, After: after, Limit: rados.MaxScan})
			res, err := x.store.Read(ctx, s.object(), &rados.ReadOp{Scans: []rados.Scan{{Prefix: prefix, After: after, Limit: pageStride}}})
			if err != nil {
				return nil, err
			}
			page := res.Pages[0]
			for _, row := range page.Rows {
				after, size = row.Name, size+len(row.Name)+len(row.Value)
			}
			if size > maxPlanned {
				return nil, fmt.Errorf("%w: %s is too large to be checked while it is written to", meta.ErrBusy, s.object())
			}
			more = page.More && len(page.Rows) > 0
		}
	}
	return scans, nil
}

// joinPages returns the rows of the keys below high, unless a page ends before the next
// one begins, or the last with its prefix has more.
func joinPages(scans []rados.Scan, pages []rados.Page, high string) (rows []rados.Pair, whole bool) {
	for i, page := range pages {
		own := page.Rows
		if i+1 < len(scans) && scans[i+1].Prefix == scans[i].Prefix {
			if end := slices.IndexFunc(own, func(row rados.Pair) bool { return row.Name > scans[i+1].After }); end >= 0 {
				own = own[:end]
			}
		}
		if page.More && len(own) == len(page.Rows) {
			return nil, false
		}
		rows = append(rows, clip(own, high)...)
	}
	return rows, true
}
