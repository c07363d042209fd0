package index

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"sync"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// maxRoutes bounds the cache, whatever the size of the buckets.
const maxRoutes = 1 << 14

// route is what a gateway last saw of a shard.
type route struct {
	low, high string
	id        journal.ShardID
	epoch     Epoch
}

// routes caches where keys were last found. It may be wrong at any time.
type routes struct {
	mu         sync.Mutex
	buckets    map[meta.BucketID][]route // sorted, and not overlapping
	size       int
	epochsSeen uint64
}

// reaching returns the first route that ends after key.
func reaching(known []route, key string) int {
	return sort.Search(len(known), func(i int) bool { return known[i].high == "" || known[i].high > key })
}

func (c *routes) lookup(bucket meta.BucketID, key string) (route, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	known := c.buckets[bucket]
	if i := reaching(known, key); i < len(known) && known[i].low <= key {
		return known[i], true
	}
	return route{}, false
}

// learn records a header that has been read or written, and returns its route.
func (c *routes) learn(bucket meta.BucketID, h *shard.Header) route {
	if h.Into != 0 {
		return route{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.buckets == nil || c.size > maxRoutes {
		c.buckets, c.size = map[meta.BucketID][]route{}, 0
	}
	known := c.buckets[bucket]
	from := reaching(known, h.Low)
	if from < len(known) && known[from].id == h.ID && known[from].high == h.High && known[from].epoch.Number == h.Epoch {
		return known[from]
	}
	to := from
	for to < len(known) && h.Below(known[to].low) {
		to++
	}
	c.epochsSeen++
	r := route{low: h.Low, high: h.High, id: h.ID, epoch: Epoch{Number: h.Epoch, Order: c.epochsSeen}}
	c.buckets[bucket] = slices.Replace(known, from, to, r)
	c.size += 1 - (to - from)
	return r
}

// route returns the shard that probably owns key.
func (x *index) route(ctx context.Context, bucket meta.BucketID, key string) (route, error) {
	if r, ok := x.routes.lookup(bucket, key); ok {
		return r, nil
	}
	h, _, err := x.find(ctx, bucket, key, 0, rados.ReadOp{})
	if err != nil {
		return route{}, once.Definite(err)
	}
	return x.routes.learn(bucket, h), nil
}

func (x *index) Epoch(ctx context.Context, bucket meta.BucketID, key string) (Epoch, error) {
	r, err := x.route(ctx, bucket, key)
	return r.epoch, err
}

// find runs op on the shard that owns key. It starts at hint if that is not
// zero, follows the chain from there, and repairs the layout if that misled it.
func (x *index) find(ctx context.Context, bucket meta.BucketID, key string, hint journal.ShardID, op rados.ReadOp) (*shard.Header, *rados.Result, error) {
	return x.follow(ctx, bucket, key, hint, nil, op)
}

// follow is find for a caller that may have read the layout already. Listed is what that said, or nil.
func (x *index) follow(ctx context.Context, bucket meta.BucketID, key string, hint journal.ShardID, listed *layoutHit, op rados.ReadOp) (*shard.Header, *rados.Result, error) {
	if r, ok := x.routes.lookup(bucket, key); ok && hint == 0 {
		hint = r.id
	}
	var missed journal.ShardID
	for redirects := 0; redirects < maxRedirects; {
		if hint == 0 {
			hit, err := x.lookUpLayout(ctx, bucket, key)
			if err != nil {
				return nil, nil, err
			}
			listed, hint = hit, hit.start(key)
		}
		s := shardRef{bucket, hint}
		h, res, err := x.read(ctx, s, op)
		switch {
		case errors.Is(err, rados.ErrNotFound) && (hint == First || hint == missed):
			return nil, nil, fmt.Errorf("%w: %s", ErrMissing, s.object())
		case errors.Is(err, rados.ErrNotFound) && listed == nil:
			hint = 0
		case errors.Is(err, rados.ErrNotFound):
			// A hint may name a shard that was merged away long ago. Only if the chain
			// from the first shard leads there too has it been lost.
			missed, hint = hint, First
			redirects++
		case err != nil:
			return nil, nil, err
		case h.Move.Yielding():
			// It is being merged, and only its left neighbour knows whether that has happened.
			if err := x.awaitMove(ctx, s); err != nil {
				return nil, nil, err
			}
			redirects++
		case h.Owns(key):
			x.routes.learn(bucket, h)
			if listed != nil && !listed.describes(h) {
				x.repairLayout(ctx, bucket, h, listed)
			}
			return h, res, nil
		case h.Into != 0:
			hint = h.Into
		case key < h.Low:
			hint = First
			redirects++
		default:
			hint = h.Right
		}
	}
	return nil, nil, meta.ErrBusy
}

// Walk visits the shard that owns each part of a bucket, from left to right.
// Ranges may overlap where shards merge during the walk.
func (x *index) Walk(ctx context.Context, bucket meta.BucketID, visit func(*shard.Header) error) error {
	for key, next := "", First; next != 0; {
		h, _, err := x.find(ctx, bucket, key, next, rados.ReadOp{})
		if err != nil {
			return err
		}
		key, next = h.High, h.Right
		if err := visit(h); err != nil {
			return err
		}
	}
	return nil
}

// Shards returns the headers of a bucket's shards, which cover each key once.
func (x *index) Shards(ctx context.Context, bucket meta.BucketID) ([]*shard.Header, error) {
	var chain []*shard.Header
	err := x.Walk(ctx, bucket, func(h *shard.Header) error {
		chain = extend(chain, h)
		return nil
	})
	return chain, err
}

// extend adds the next header of a walk, and drops those of shards that it has absorbed meanwhile.
func extend(chain []*shard.Header, h *shard.Header) []*shard.Header {
	for len(chain) > 0 && chain[len(chain)-1].Low >= h.Low {
		chain = chain[:len(chain)-1]
	}
	return append(chain, h)
}
