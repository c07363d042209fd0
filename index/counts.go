package index

import (
	"context"
	"errors"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// countsOf returns what one row adds to the counts. A nil value is no row.
func countsOf(row string, value []byte) (c shard.Counts, err error) {
	if value == nil {
		return c, nil
	}
	c.Rows = 1
	var v meta.Version
	switch space(row[:1]) {
	case currents:
		err = codec.DecodeInto(value, &v)
		c.Objects, c.Bytes = 1, v.Size
	case versions:
		err = codec.DecodeInto(value, &v)
		if v.Marker {
			c.Markers = 1
		} else {
			c.Versions, c.VersionBytes = 1, v.Size
		}
	case parts:
		var part meta.Part
		err = codec.DecodeInto(value, &part)
		c.UploadBytes = part.Blob.Size
	case uploads:
		c.Uploads = 1
	case pending:
		c.Pending = 1
	case garbage:
		c.Garbage = 1
	case emptied:
		c.Emptied = 1
	default:
	}
	return c, err
}

// Recount sums up a shard's rows, and returns the header that they go with. It
// fails with meta.ErrBusy if the shard is written to meanwhile.
func (x *index) Recount(ctx context.Context, bucket meta.BucketID, id journal.ShardID) (*shard.Header, shard.Counts, error) {
	var sum shard.Counts
	s := shardRef{bucket, id}
	h, _, err := x.read(ctx, s, rados.ReadOp{})
	if err != nil || h.Into != 0 {
		return h, sum, err
	}
	err = x.scanKeyed(ctx, s, h.Low, h.High, atSeq(h.Seq), func(rows []rados.Pair) error {
		for _, row := range rows {
			weight, err := countsOf(row.Name, row.Value)
			if err != nil {
				return err
			}
			sum.Add(weight, 1)
		}
		return nil
	})
	if errors.Is(err, rados.ErrGuard) {
		err = meta.ErrBusy
	}
	return h, sum, err
}

// scanKeyed visits a shard's rows about the keys from low up to high, a page
// at a time, whether or not the shard owns them.
func (x *index) scanKeyed(ctx context.Context, s shardRef, low, high string, guards []rados.Guard, visit func([]rados.Pair) error) error {
	// Most spaces are short or empty, so ask for the start of all at once.
	op := &rados.ReadOp{Guards: guards}
	for _, sp := range keyedSpaces {
		op.Scans = append(op.Scans, rados.Scan{Prefix: string(sp), After: sp.before(low), Limit: rados.MaxScan})
	}
	for len(op.Scans) > 0 {
		res, err := x.store.Read(ctx, s.object(), op)
		if err != nil {
			return err
		}
		var unfinished []rados.Scan
		for i, page := range res.Pages {
			rows := clip(page.Rows, high)
			if len(rows) == 0 {
				continue
			}
			if scan := op.Scans[i]; page.More && len(rows) == len(page.Rows) {
				scan.After = rows[len(rows)-1].Name
				unfinished = append(unfinished, scan)
			}
			if err := visit(rows); err != nil {
				return err
			}
		}
		op.Scans = unfinished
	}
	return nil
}

// clip drops the rows about keys from high on. A split leaves those in the source for a while.
func clip(rows []rados.Pair, high string) []rados.Pair {
	if high == "" {
		return rows
	}
	bound := escaper.Replace(high)
	for len(rows) > 0 && rows[len(rows)-1].Name[1:] >= bound {
		rows = rows[:len(rows)-1]
	}
	return rows
}
