package shard

import (
	"context"
	"fmt"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/journal"
)

// Rebuilder makes lost shards anew. It alone can use a shard that is being rebuilt, and it
// can read the others too.
type Rebuilder interface {
	Reader
	Gaps(ctx context.Context, bucket meta.BucketID, stored []journal.ShardID) ([]Gap, error)
	Begin(ctx context.Context, b *meta.Bucket, gap *Gap) error
	Restore(ctx context.Context, bucket meta.BucketID, r *Restoration) error
	Finish(ctx context.Context, bucket meta.BucketID, gap Gap) error
}

// Gap is a range of keys that no sound shard owns.
type Gap struct {
	// ID is the shard that the chain leads to, and Right the one where it goes on.
	ID, Right journal.ShardID
	Low, High string
	// Start is the first Seq of the shards that take its place, or zero until there are any.
	Start uint64
	// Leftovers are the shards in the range that a split or merge had left half done, and the
	// Seq of each. Only a lost shard knew whether they own their keys.
	Leftovers []journal.LSN
	// Pages is for the caller to set: the layout's pages that a listing of the store has found.
	// A root that was lost too no longer names them, but may do so again.
	Pages []uint64
}

// Has reports whether key is in the range.
func (g *Gap) Has(key string) bool { return key >= g.Low && (g.High == "" || key < g.High) }

// Start returns the Seq, epoch and floor with which the shards of a bucket's latest rebuild
// begin. No shard takes Span writes, so that is above whatever the lost ones had reached.
func Start(b *meta.Bucket) uint64 { return b.Index.Rebuilds * Span }

// Span is the distance between two Starts.
const Span = 1 << 40

// Restoration is some of what a head knows of its key. Restoring it twice does no harm.
type Restoration struct {
	Key      string
	Versions []meta.Version
	Gone     []uint64 // the counters of versions that the key turns out not to have
	// Summary is set in the last Restoration of the key.
	Summary *KeySummary
}

// KeySummary is the state of a key whose versions have all been restored.
type KeySummary struct {
	Latest, Null    *meta.Version
	Versions        int64
	Counter, NullAt uint64
	Shares          map[meta.InstanceID]int64 // how many versions use each set of tails
	// Marks are the tags that the next roll-forward is to drop, and Links its changes to the head's rows.
	Marks []string
	Links []journal.Link
}

// KeyState is the part of a key's row that tells how long its history is.
type KeyState struct {
	Last     journal.Number `cbor:"1,keyasint"`
	Versions int64          `cbor:"2,keyasint,omitempty"`
	Latest   *meta.Version  `cbor:"3,keyasint,omitempty"`
}

// LostLog is the error for a place in a log that was lost with its shard or segment.
type LostLog struct {
	Until meta.Time
	Class error // what callers test for: to them, it is like a log that has expired
}

func (e *LostLog) Error() string {
	return fmt.Sprintf("the log has a gap: changes up to %s were lost with a part of the index, which has been repaired since", e.Until.Std().Format(time.RFC3339))
}

func (e *LostLog) Unwrap() error { return e.Class }
