// Package gateway holds the operations of the object store: put, get, list, delete and the
// rest. It is the only place that ties the index, the heads and the instances together. Start
// reading at runSteps in protocol.go, which is the write protocol, and then at get.go.
// recover.go finishes what a crashed writer has left. Subpackage buckets keeps the buckets'
// names and settings, and lease tells GC which writes may be unfinished.
//
// Operations on one key are linearizable across gateways. One that fails has
// changed nothing, unless the error is rados.ErrUnknown. Other errors are those
// of package meta, codec.ErrCorrupt, rados.ErrNoSpace and rados.ErrUnavailable,
// and whatever a Body or a Check returned.
//
// A Gateway is safe for concurrent use, and keeps nothing that the store lacks.
package gateway

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/index"
	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// RenewEvery is how often a gateway that writes renews its lease.
const RenewEvery = 2 * time.Second

// Options configures a Gateway. The zero value is right for production.
type Options struct {
	Runtime rt.Runtime
	Log     zerolog.Logger
	// Stalls is the watch that the store's calls go through, if there is one.
	Stalls *stall.Store
	// The simulator makes these sizes tiny, to meet their edges often.
	Limits  shard.Limits
	Chunk   int
	MinPart int64
	// Format is that of a new store, for tests of older ones.
	Format int
}

// Gateway is one stateless gateway.
type Gateway struct {
	Layers
	minPart int64
	leases  *lease.Holder
	stalls  *stall.Store // may be nil
	tasks   *rt.Tasks

	changes  *rt.Relay[blob.Owner, *change]
	forwards *rt.Batcher[blob.Owner, *forward]
	backlog  *rt.Gate // a place for each roll-forward that is still to do
	pending  atomic.Int64
	changing atomic.Int64 // keys between their mark and their commit

	mu      sync.Mutex
	helping map[blob.Owner]bool
}

// Index is the index with the operations that only Varve's own packages use.
type Index interface {
	index.Index
	shard.Index
}

// openKey is a key during its commit, with the operations that only Varve's own packages use.
type openKey interface {
	index.Key
	shard.Key
}

// Layers is the parts that a gateway is made of. Maintenance jobs read through them, but
// change keys only through the gateway's own operations.
type Layers struct {
	Store     rados.Store
	Runtime   rt.Runtime
	Log       zerolog.Logger
	Index     Index
	Instances *blob.Store
	Namespace *buckets.Namespace
}

// Open checks the store's format number, or sets up an empty store. The caller
// closes the store after the gateway.
func Open(ctx context.Context, store rados.Store, opts Options) (*Gateway, error) {
	runtime := opts.Runtime
	if runtime == nil {
		runtime = rt.System()
	}
	tasks := rt.NewTasks(runtime)
	x := index.New(store, func(o *shard.Options) {
		*o = shard.Options{Runtime: runtime, Tasks: tasks, Limits: opts.Limits, Log: opts.Log}
	}).(Index)
	g := &Gateway{
		Layers: Layers{
			Store: store, Runtime: runtime, Log: opts.Log, Index: x,
			Instances: blob.New(store, runtime, cmp.Or(opts.Chunk, blob.DefaultChunk)),
			Namespace: buckets.New(store, runtime, tasks, x),
		},
		minPart: cmp.Or(opts.MinPart, meta.MinPartSize), leases: lease.NewHolder(store, runtime, RenewEvery), tasks: tasks,
		backlog: rt.NewGate(runtime, maxBacklog), helping: map[blob.Owner]bool{}, stalls: opts.Stalls,
	}
	g.changes = rt.NewRelay(tasks, maxChanges, g.runBatch)
	g.forwards = rt.NewBatcher(tasks, maxBacklog, g.rollForwardLatest)
	if err := g.openFormat(ctx, cmp.Or(opts.Format, meta.Format)); err != nil {
		return nil, err
	}
	return g, nil
}

// Close drains background work until ctx ends. Whatever is left then is
// finished by other gateways.
func (g *Gateway) Close(ctx context.Context) error {
	return errors.Join(g.Drain(ctx), g.leases.Close(ctx))
}

// Drain waits until roll-forwards and trims are done.
func (g *Gateway) Drain(ctx context.Context) error { return g.Index.Drain(ctx) } // it shares g.tasks

// Stats is what a gateway has done since it was opened.
type Stats struct {
	shard.Stats
	PendingRollForwards int
}

// Stats returns the gateway's counters.
func (g *Gateway) Stats() Stats {
	return Stats{Stats: g.Index.Stats(), PendingRollForwards: int(g.pending.Load())}
}

// Now returns the time on the gateway's clock.
func (l *Layers) Now() meta.Time { return meta.TimeOf(l.Runtime.Now()) }

// explain turns the error about a missing shard into meta.ErrNoSuchBucket if the bucket has
// been deleted. Otherwise the shard was lost, and the error stands.
func (g *Gateway) explain(ctx context.Context, bucket meta.BucketID, err error) error {
	if errors.Is(err, index.ErrMissing) {
		if gone, failure := g.Namespace.Gone(ctx, bucket); failure != nil {
			return failure
		} else if gone {
			return meta.ErrNoSuchBucket
		}
	}
	return err
}
