// Package index keeps the shards of every bucket: the source of truth about
// its keys, and their journal.
//
// A shard is one object that owns a range of keys. Its header names that range
// and its right neighbour, so the shards of a bucket form a chain, and the
// layout is only a hint of where to enter it. Every write to a shard is
// guarded on the Seq that was read and raises it: a shard has one history, and
// whatever was decided from a read holds when the write lands.
//
// An Index is safe for concurrent use. It has one write in flight to a shard,
// and that write carries everything that was waiting.
package index

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/names"
	"example.com/varve/internal/once"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

// First is the shard that owns a bucket's lowest keys, for as long as it lives.
const First journal.ShardID = 1

var (
	// ErrMissing says that a shard that the chain needs is not there: the
	// bucket has been deleted, or else it is damaged.
	ErrMissing = fmt.Errorf("%w: an index shard is missing", codec.ErrCorrupt)
	// ErrFenced says that a fence was raised after the commit's mark may have
	// been set. Nothing was committed.
	ErrFenced = fmt.Errorf("%w: the commit was fenced", meta.ErrBusy)
)

// Limits sizes shards. The simulator makes them tiny.
type Limits struct {
	ShardRows      int64         // a shard splits above this many rows
	EmptiedRows    int64         // how many emptied keys a shard remembers
	SegmentEntries int           // log entries in a segment
	LayoutRows     int           // rows in a page of the layout
	TrimDelay      time.Duration // how long a trim waits for a commit to carry it
	// CommitBytes is the size at which a log entry takes no further change, and a
	// key's journal no further commit. Zero means the default.
	CommitBytes int
}

// writeBytes is the size at which a write, to a shard or a segment, takes nothing further.
func (l Limits) writeBytes() int { return 32 * l.CommitBytes }

// DefaultLimits keeps a shard at a third of the rows that Ceph warns about, and every
// row under the embedded store's 1 MiB: a journal can reach twice CommitBytes, and one change more.
var DefaultLimits = Limits{
	ShardRows: 1 << 16, EmptiedRows: 1 << 11, SegmentEntries: 256, LayoutRows: 1 << 13, TrimDelay: 200 * time.Millisecond,
	CommitBytes: 384 << 10,
}

// shardRef addresses a shard.
type shardRef struct {
	bucket meta.BucketID
	id     journal.ShardID
}

func (s shardRef) object() string { return names.Shard(s.bucket, uint64(s.id)) }

func (s shardRef) sibling(id journal.ShardID) shardRef { return shardRef{s.bucket, id} }

// Index is one gateway's access to all shards.
type Index struct {
	store  rados.Store
	rt     rt.Runtime
	log    zerolog.Logger
	limits Limits
	self   uint64 // tells this gateway's writes from others'
	tasks  *rt.Tasks
	queue  *rt.Batcher[shardRef, *request]
	routes routes
	// summaries holds the headers seen of thin shards that lack a digest.
	summaries *rt.Batcher[shardRef, *Header]

	mu             sync.Mutex
	trims          map[shardRef][]*request
	flush          rt.Event // fires to send waiting trims at once
	flushing       int
	busy           map[task]bool
	conflictScores map[shardRef]int // recent conflicts, less recent successes

	commits, changes, conflicts, splits, merges atomic.Uint64
	batchSizes                                  [11]atomic.Uint64
}

// New returns an Index whose background work is among tasks.
func New(store rados.Store, runtime rt.Runtime, tasks *rt.Tasks, limits Limits, log zerolog.Logger) *Index {
	limits.CommitBytes = cmp.Or(limits.CommitBytes, DefaultLimits.CommitBytes)
	x := &Index{
		store: store, rt: runtime, log: log, limits: limits, self: runtime.Random(), tasks: tasks,
		trims: map[shardRef][]*request{}, flush: runtime.NewEvent(), busy: map[task]bool{}, conflictScores: map[shardRef]int{},
	}
	x.queue = rt.NewBatcher(tasks, maxBatch, x.run)
	x.summaries = rt.NewBatcher(tasks, maxBatch, x.summarizeWhenQuiet)
	return x
}

func (x *Index) now() meta.Time { return meta.TimeOf(x.rt.Now()) }

// newShardID returns an id that no shard has had. 48 bits keep cursors short,
// and shards are created exclusively in case two draws agree.
func (x *Index) newShardID() journal.ShardID { return journal.ShardID(x.rt.Random()>>16 | 2) }

// Create makes a new bucket's first shard.
func (x *Index) Create(ctx context.Context, bucket meta.BucketID, rules meta.Rules) error {
	return x.create(ctx, shardRef{bucket, First}, &Header{Rules: rules})
}

func (x *Index) create(ctx context.Context, s shardRef, h *Header) error {
	op := &rados.WriteOp{Exclusive: true, SetXattrs: h.xattrs(), SetRows: []rados.Pair{{Name: anchorRow, Value: []byte{1}}}}
	return once.Create(ctx, x.store, x.rt, s.object(), op)
}

// Stats is what an Index has done.
type Stats struct {
	Commits, Changes, Conflicts, Splits, Merges uint64
	// BatchSizes counts the commits of at most 1, 2, 4, ... 1,024 changes.
	BatchSizes [11]uint64
}

// Stats returns the counters.
func (x *Index) Stats() Stats {
	stats := Stats{
		Commits: x.commits.Load(), Changes: x.changes.Load(), Conflicts: x.conflicts.Load(),
		Splits: x.splits.Load(), Merges: x.merges.Load(),
	}
	for i := range x.batchSizes {
		stats.BatchSizes[i] = x.batchSizes[i].Load()
	}
	return stats
}

func (x *Index) countCommit(changes int) {
	if changes > 0 {
		x.commits.Add(1)
		x.changes.Add(uint64(changes))
		x.batchSizes[min(bits.Len(uint(changes-1)), len(x.batchSizes)-1)].Add(1)
	}
}

// task is background work of which one at a time is enough.
type task struct {
	shardRef
	what string
}

// start runs a chore unless it is running. Tidy repeats whatever fails here.
func (x *Index) start(c task, run func(context.Context) error) {
	x.mu.Lock()
	running := x.busy[c]
	x.busy[c] = true
	x.mu.Unlock()
	if running {
		return
	}
	x.tasks.Go(func() {
		if err := run(context.Background()); err != nil && !errors.Is(err, errOvertaken) {
			x.log.Warn().Err(err).Str("shard", c.object()).Msg("postponed: " + c.what)
		}
		x.mu.Lock()
		defer x.mu.Unlock()
		delete(x.busy, c)
	})
}
