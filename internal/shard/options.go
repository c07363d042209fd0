package shard

import (
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/rt"
)

// Limits sizes shards. The simulator makes them tiny.
type Limits struct {
	ShardRows      int64         // a shard splits above this many rows
	EmptiedRows    int64         // how many keys without versions a shard keeps receipts for
	SegmentEntries int           // log entries in a segment
	LayoutRows     int           // rows in a page of the layout
	TrimDelay      time.Duration // how long a trim waits for a commit to carry it
	// CommitBytes is the size at which a log entry takes no further change, and a
	// key's journal no further commit. Zero means the default.
	CommitBytes int
	// IdleShards is how many shards a bucket needs for the layout to keep copies of idle ones'
	// headers. Zero means the default.
	IdleShards int
}

// WriteBytes is the size at which a write, to a shard or a segment, takes nothing further.
func (l Limits) WriteBytes() int { return 32 * l.CommitBytes }

// DefaultLimits keeps a shard at a third of the rows that Ceph warns about, and every
// row under the embedded store's 1 MiB: a journal can reach twice CommitBytes, and one change more.
var DefaultLimits = Limits{
	ShardRows: 1 << 16, EmptiedRows: 1 << 11, SegmentEntries: 256, LayoutRows: 1 << 13, TrimDelay: 200 * time.Millisecond,
	CommitBytes: 384 << 10, IdleShards: 16,
}

// Options is what index.New makes an index from.
type Options struct {
	Runtime rt.Runtime
	Tasks   *rt.Tasks // the index's background work joins these
	Limits  Limits
	Log     zerolog.Logger
}

// Stats is what an Index has done.
type Stats struct {
	Commits, Changes, Conflicts, Splits, Merges uint64
	// BatchSizes counts the commits of at most 1, 2, 4, ... 1,024 changes.
	BatchSizes [11]uint64
}
