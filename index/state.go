package index

import (
	"cmp"
	"context"
	"errors"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// shardRef addresses a shard.
type shardRef struct {
	bucket meta.BucketID
	id     journal.ShardID
}

func (s shardRef) object() string { return names.Shard(s.bucket, uint64(s.id)) }

func (s shardRef) sibling(id journal.ShardID) shardRef { return shardRef{s.bucket, id} }

// index implements Index and shard.Index. It has one write in flight to a shard, and
// that write carries everything that was waiting.
type index struct {
	store  rados.Store
	rt     rt.Runtime
	log    zerolog.Logger
	limits shard.Limits
	self   uint64 // tells this gateway's writes from others'
	tasks  *rt.Tasks
	queue  *rt.Batcher[shardRef, *request]
	routes routes
	idle   idleCache
	// rebuilder lets it use the shards that are being rebuilt.
	rebuilder bool
	// summaries holds the headers seen of sparse shards that lack a summary.
	summaries *rt.Batcher[shardRef, *shard.Header]

	mu             sync.Mutex
	trims          map[shardRef][]*request
	flush          rt.Event // fires to send waiting trims at once
	draining       int
	busy           map[task]bool
	conflictScores map[shardRef]int // recent conflicts, less recent successes

	commits, changes, conflicts, splits, merges atomic.Uint64
	batchSizes                                  [11]atomic.Uint64
}

var _ shard.Index = (*index)(nil)

func newIndex(store rados.Store, opts shard.Options) *index {
	limits := cmp.Or(opts.Limits, shard.DefaultLimits)
	limits.CommitBytes = cmp.Or(limits.CommitBytes, shard.DefaultLimits.CommitBytes)
	limits.IdleShards = cmp.Or(limits.IdleShards, shard.DefaultLimits.IdleShards)
	x := &index{
		store: store, rt: opts.Runtime, log: opts.Log, limits: limits, self: opts.Runtime.Random(), tasks: opts.Tasks,
		trims: map[shardRef][]*request{}, flush: opts.Runtime.NewEvent(), busy: map[task]bool{}, conflictScores: map[shardRef]int{},
	}
	x.queue = rt.NewBatcher(x.tasks, maxBatch, x.run)
	x.summaries = rt.NewBatcher(x.tasks, maxBatch, x.summarizeWhenQuiet)
	return x
}

func (x *index) now() meta.Time { return meta.TimeOf(x.rt.Now()) }

// Stats returns the counters.
func (x *index) Stats() shard.Stats {
	stats := shard.Stats{
		Commits: x.commits.Load(), Changes: x.changes.Load(), Conflicts: x.conflicts.Load(),
		Splits: x.splits.Load(), Merges: x.merges.Load(),
	}
	for i := range x.batchSizes {
		stats.BatchSizes[i] = x.batchSizes[i].Load()
	}
	return stats
}

func (x *index) countCommit(changes int) {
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

// start runs a task unless it is running. Maintain repeats whatever fails here.
func (x *index) start(c task, run func(context.Context) error) {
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
