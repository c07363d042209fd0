package index

import (
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
)

// EditHeader writes the first shard's header as edit leaves it, as code with a bug might.
func EditHeader(x Index, bucket journal.BucketID, edit func(*shard.Header)) error {
	return x.(*index).onShard(shardRef{bucket, First}, func(t *txn) error {
		edit(t.edit())
		return nil
	})
}
