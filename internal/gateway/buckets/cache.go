package buckets

import (
	"context"
	"errors"
	"sync"
	"time"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/meta"
)

const (
	// cacheLife is how old a bucket's settings may be when a request uses them.
	cacheLife = time.Second
	// The cache holds cacheBudget bytes, of which one owner's buckets take at most ownerBudget.
	// A bucket that does not fit is not kept, so no entry is ever evicted before it expires.
	cacheBudget   = 128 << 20
	ownerBudget   = 16 << 20
	entryOverhead = 512
)

type cached struct {
	bucket     *meta.Bucket
	documents  documentsRef
	size       int
	asked      time.Duration // uptime before the read
	refreshing bool
}

// flight stands for the reads of one name that are under way.
type flight struct {
	readers int
	drops   uint64 // a read that a drop overtakes is not kept
}

type cache struct {
	mu      sync.Mutex
	buckets map[string]*cached
	flights map[string]*flight
	used    int
	usedBy  map[string]int // by owner
	swept   time.Duration
}

func newCache() *cache {
	return &cache{buckets: map[string]*cached{}, flights: map[string]*flight{}, usedBy: map[string]int{}}
}

func (c *cache) drop(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f := c.flights[name]; f != nil {
		f.drops++
	}
	c.remove(name)
}

// documents returns the documents that r names, if the cache has them. They never change, so an
// entry of any age will do.
func (c *cache) documents(r *Record) (documents, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	hit := c.buckets[r.Name]
	if hit == nil || hit.documents != r.Documents {
		return documents{}, false
	}
	return documentsOf(&hit.bucket.Settings), true
}

// remove, put and sweep are called with c.mu held.
func (c *cache) remove(name string) {
	old := c.buckets[name]
	if old == nil {
		return
	}
	owner := old.bucket.ACL.Owner
	delete(c.buckets, name)
	c.used -= old.size
	c.usedBy[owner] -= old.size
	if c.usedBy[owner] == 0 {
		delete(c.usedBy, owner)
	}
}

func (c *cache) put(r *Record, asked time.Duration) {
	if old := c.buckets[r.Name]; old != nil && old.asked > asked {
		return
	}
	c.remove(r.Name)
	c.sweep(asked)
	// Only the bucket is copied, so that the entry does not hold on to the stored form.
	size := entryOverhead + len(r.stored) + r.Documents.Size + r.overflow.pieces*pieceSize
	entry := &cached{bucket: new(r.Bucket), documents: r.Documents, size: size, asked: asked}
	if owner := r.ACL.Owner; c.used+entry.size <= cacheBudget && c.usedBy[owner]+entry.size <= ownerBudget {
		c.buckets[r.Name] = entry
		c.used += entry.size
		c.usedBy[owner] += entry.size
	}
}

// sweep removes what has expired, at most once in an entry's life.
func (c *cache) sweep(now time.Duration) {
	if now-c.swept < cacheLife {
		return
	}
	c.swept = now
	for name, entry := range c.buckets {
		if now-entry.asked >= cacheLife {
			c.remove(name)
		}
	}
}

// Cached is Lookup with an answer up to a second old, or with what was last
// known while the buckets object does not answer. A miss is never cached.
func (n *Namespace) Cached(ctx context.Context, name string) (*meta.Bucket, error) {
	c, now := n.cache, n.rt.Uptime()
	c.mu.Lock()
	hit := c.buckets[name]
	if hit == nil || now-hit.asked >= cacheLife {
		c.mu.Unlock()
		return n.Lookup(stall.AllowStale(ctx), name)
	}
	// A busy bucket is read again before it expires, by one request for all.
	refresh := now-hit.asked > cacheLife/2 && !hit.refreshing
	hit.refreshing = hit.refreshing || refresh
	c.mu.Unlock()
	if refresh {
		n.tasks.Go(func() { _, _ = n.Lookup(stall.AllowStale(context.WithoutCancel(ctx)), name) }) // on failure, the entry expires
	}
	return hit.bucket, nil
}

// Lookup returns the bucket that has a name.
func (n *Namespace) Lookup(ctx context.Context, name string) (*meta.Bucket, error) {
	if len(name) > maxName {
		return nil, meta.ErrNoSuchBucket
	}
	c, asked := n.cache, n.rt.Uptime()
	c.mu.Lock()
	f := c.flights[name]
	if f == nil {
		f = &flight{}
		c.flights[name] = f
	}
	f.readers++
	drops := f.drops
	c.mu.Unlock()

	r, err := n.current(ctx, nameRow(name))

	c.mu.Lock()
	defer c.mu.Unlock()
	f.readers--
	if f.readers == 0 {
		delete(c.flights, name)
	}
	if err != nil {
		if errors.Is(err, meta.ErrNoSuchBucket) {
			c.remove(name)
		}
		return nil, err
	}
	if drops == f.drops {
		c.put(r, asked)
	}
	return &r.Bucket, nil
}
