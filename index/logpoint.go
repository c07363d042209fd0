package index

import (
	"context"
	"errors"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// Lost reports whether a log lacks w's entry although that has not expired. If the whole shard
// is gone, it reports false: when a store is put back to before a split, the parent shard's
// log shows the loss.
func (x *index) Lost(ctx context.Context, bucket meta.BucketID, w shard.LogPoint) (bool, error) {
	_, entries, err := x.Log(ctx, bucket, journal.LSN{Shard: w.LSN.Shard, Seq: w.LSN.Seq - 1})
	if errors.Is(err, ErrExpired) || errors.Is(err, rados.ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return len(entries) == 0 || entries[0].Seq != w.LSN.Seq || entries[0].Time != w.Time && w.Time != 0, nil
}
