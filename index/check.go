package index

import (
	"bytes"
	"context"
	"slices"
	"strings"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// Sharers returns the sets of tails that several versions of a key use, by the text of their
// id, with how many versions are counted as using each.
func (x *index) Sharers(ctx context.Context, bucket meta.BucketID, key string) (map[string]int64, error) {
	counts := map[string]int64{}
	cursor := shard.Table[shareRow]{Kind: shard.ShareRows}.Of(ctx, x, bucket, key)
	for _, share := range cursor.All() {
		counts[strings.TrimPrefix(cursor.Row().Name, shares.row(key, ""))] = share.Others + 1
	}
	return counts, cursor.Err()
}

// Unlisted reports whether the layout has no readable row for a shard that is not being split
// or merged. A row that is merely out of date does not count, since rows are hints.
func (x *index) Unlisted(ctx context.Context, bucket meta.BucketID, h *shard.Header) (bool, error) {
	if h.Move != nil || h.Cleanup != nil || h.Into != 0 {
		return false, nil
	}
	hit, err := x.lookUpLayout(ctx, bucket, shard.JustBelow(h.High))
	return err == nil && hit.Shard == 0 && !hit.describes(h), err
}

// FalseSummaries compares every summary that a listing would use with the shards.
func (x *index) FalseSummaries(ctx context.Context, bucket meta.BucketID) (found []shard.FalseSummary, err error) {
	for key := ""; ; {
		c, err := x.readCatalog(ctx, bucket, key)
		if err != nil {
			return nil, err
		}
		for _, d := range slices.Clone(c.entries) {
			if wrong, err := x.isFalse(ctx, bucket, c, d); err != nil {
				return nil, err
			} else if wrong {
				found = append(found, shard.FalseSummary{Object: names.Layout(bucket, c.hit.page), Low: d.Low, High: d.High})
			}
		}
		if c.until == descriptorRows.ending("") {
			return found, nil
		}
		key = keyOf(c.until)
	}
}

func (x *index) isFalse(ctx context.Context, bucket meta.BucketID, c *catalog, d *summary) (bool, error) {
	if err := c.load(ctx, x.store, bucket, d.Low, d.High, 1); err != nil || !d.Complete {
		return false, err // listings replace one that they cannot read
	}
	defer func() { d.rows = nil }()
	h, _, err := x.find(ctx, bucket, d.Low, 0, rados.ReadOp{})
	if err != nil {
		return false, once.Definite(err)
	}
	var rows []rados.Pair
	cursor := shard.Currents.In(ctx, x, bucket, h)
	for len(rows) <= d.Objects && cursor.Next() {
		rows = append(rows, cursor.Row())
	}
	same := slices.EqualFunc(rows, d.rows, func(a, b rados.Pair) bool { return a.Name == b.Name && bytes.Equal(a.Value, b.Value) })
	if cursor.Err() != nil || same && h.Low == d.Low && h.High == d.High && h.Summary != 0 && h.SummaryPage == c.hit.page {
		return false, cursor.Err()
	}
	// The shard may have changed after the summary was read, but then it removed the summary
	// first. So the summary is false only if it is still there.
	again, err := x.readCatalog(ctx, bucket, d.Low)
	if err != nil {
		return false, err
	}
	return slices.ContainsFunc(again.entries, func(now *summary) bool { return now.Nonce == d.Nonce }), nil
}

// DropSummary removes a summary. That is safe at any time.
func (x *index) DropSummary(ctx context.Context, d shard.FalseSummary) error {
	return x.store.Write(ctx, d.Object, summaryRemoval(d.High))
}
