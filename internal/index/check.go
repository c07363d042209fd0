package index

import (
	"context"
	"strings"

	"example.com/varve/internal/meta"
)

// Sharers returns, by the text of their id, how many versions of a key are
// counted as using each set of tails that more than one does.
func (x *Index) Sharers(ctx context.Context, bucket meta.BucketID, key string) (map[string]int64, error) {
	counts := map[string]int64{}
	cursor := Table[shareRow]{space: shares}.Of(ctx, x, bucket, key)
	for _, share := range cursor.All() {
		counts[strings.TrimPrefix(cursor.row.Name, shares.row(key, ""))] = share.Others + 1
	}
	return counts, cursor.Err()
}

// Unlisted reports whether the layout has no readable row for the range of a
// shard at rest. A row that is only out of date is a hint like any other.
func (x *Index) Unlisted(ctx context.Context, bucket meta.BucketID, h *Header) (bool, error) {
	if h.Move != nil || h.Left != nil || h.Into != 0 {
		return false, nil
	}
	hit, err := x.consultLayout(ctx, bucket, justBelow(h.High))
	return err == nil && hit.Shard == 0 && !hit.describes(h), err
}
