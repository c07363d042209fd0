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
	maxCached = 4096
)

type cached struct {
	bucket     *meta.Bucket
	asked      time.Duration // uptime before the read
	refreshing bool
}

type cache struct {
	mu      sync.Mutex
	buckets map[string]*cached
	drops   uint64 // a read that a drop overtakes is not kept
}

func (c *cache) drop(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.drops++
	delete(c.buckets, name)
}

// Cached is Lookup with an answer up to a second old, or with what was last
// known while the buckets object does not answer. A miss is never cached.
func (n *Namespace) Cached(ctx context.Context, name string) (*meta.Bucket, error) {
	c, now := &n.cache, n.rt.Uptime()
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
	c, asked := &n.cache, n.rt.Uptime()
	c.mu.Lock()
	drops := c.drops
	c.mu.Unlock()

	r, err := n.current(ctx, nameRow(name))

	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		if errors.Is(err, meta.ErrNoSuchBucket) {
			delete(c.buckets, name)
		}
		return nil, err
	}
	if c.buckets == nil || len(c.buckets) > maxCached {
		c.buckets = map[string]*cached{}
	}
	if old := c.buckets[name]; drops == c.drops && (old == nil || old.asked <= asked) {
		c.buckets[name] = &cached{bucket: &r.Bucket, asked: asked}
	}
	return &r.Bucket, nil
}
