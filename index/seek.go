package index

import (
	"context"
	"fmt"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// Seek returns a place in a shard's log from which all entries later than since can be read.
// It reads only the rows that list the segments.
func (x *index) Seek(ctx context.Context, bucket meta.BucketID, id journal.ShardID, since meta.Time) (journal.LSN, error) {
	place, _, err := x.seek(ctx, shardRef{bucket, id}, since)
	return place, err
}

// seek is Seek that also counts the segments before the place.
func (x *index) seek(ctx context.Context, s shardRef, since meta.Time) (place journal.LSN, skipped int, err error) {
	place.Shard = s.id
	for {
		scan := rados.Scan{Prefix: string(segments), After: segments.at(place.Seq), Limit: rados.MaxScan}
		_, res, err := x.read(ctx, s, rados.ReadOp{Scans: []rados.Scan{scan}})
		if err != nil {
			return place, skipped, err
		}
		page := res.Pages[0]
		for _, row := range page.Rows {
			catalog, err := codec.Decode[segmentRow](row.Value)
			if err != nil {
				return place, skipped, fmt.Errorf("%s: %w", s.object(), err)
			} else if catalog.Newest > since {
				return place, skipped, nil
			}
			place.Seq = seqOf(row.Name)
			skipped++
		}
		if !page.More || len(page.Rows) == 0 {
			return place, skipped, nil
		}
	}
}
