package buckets_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/storeformat"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

// buckets_test.go calls the namespace directly, and is the place to start. The other tests
// drive it through a gateway.
var (
	must, wantError    = gatewaytest.Must, gatewaytest.WantError
	tinyBucket, oneKey = gatewaytest.TinyBucket, gatewaytest.OneKey
)

// clock moves only when somebody sleeps, and then at once.
type clock struct {
	rt.Runtime
	elapsed time.Duration
}

func (c *clock) Now() time.Time        { return time.Unix(1e9, 0).Add(c.elapsed) }
func (c *clock) Uptime() time.Duration { return c.elapsed }

func (c *clock) Sleep(_ context.Context, d time.Duration) error {
	c.elapsed += d
	return nil
}

// NewEvent returns an event that is waited for in full, because no time passes meanwhile.
func (c *clock) NewEvent() rt.Event { return timeless{c.Runtime.NewEvent()} }

type timeless struct{ rt.Event }

func (e timeless) WaitFor(time.Duration) bool {
	e.Wait()
	return true
}

// fixture is one gateway's Namespace.
type fixture struct {
	*buckets.Namespace
	t     *testing.T
	store rados.Store
	clock *clock
	index index.Index
}

func newNamespace(t *testing.T) *fixture { return namespaceOf(t, meta.Format) }

func namespaceOf(t *testing.T, format int) *fixture {
	store, err := embedded.OpenMemory()
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	must(t, buckets.Init(t.Context(), store))
	_, err = storeformat.Create(t.Context(), store, storeformat.State{Number: format})
	must(t, err)
	x := index.New(store)
	t.Cleanup(func() { must(t, x.Drain(context.Background())) })
	return (&fixture{t: t, store: store, clock: &clock{Runtime: rt.System()}, index: x}).another()
}

func (n *fixture) shards() shard.Index { return n.index.(shard.Index) }

// another returns the Namespace of another gateway.
func (n *fixture) another() *fixture { return n.over(n.shards()) }

func (n *fixture) over(x shard.Index) *fixture {
	other := *n
	other.Namespace = buckets.New(n.store, n.clock, rt.NewTasks(n.clock), x)
	return &other
}

// unreachable is an index to which no change of rules gets through.
type unreachable struct{ shard.Index }

func (unreachable) Propagate(context.Context, meta.BucketID, meta.Rules) error {
	return rados.ErrUnavailable
}

func named(name string) meta.Bucket { return meta.Bucket{Rules: meta.Rules{Name: name}} }

func (n *fixture) create(name string) *meta.Bucket {
	n.t.Helper()
	b, err := n.Create(n.t.Context(), named(name))
	must(n.t, err)
	return b
}

// put commits a delete marker, which is enough to keep a bucket from being deleted.
func (n *fixture) put(b *meta.Bucket) error {
	_, err := n.index.Commit(n.t.Context(), b.ID, &index.Commit{Key: "key", Epoch: &index.Epoch{}, Tag: "mark", Decide: func(k index.Key) error {
		k.Add(meta.Version{Marker: true}, "tester")
		return nil
	}})
	return err
}

func (n *fixture) wantNames(want ...string) {
	n.t.Helper()
	all, err := n.List(n.t.Context())
	must(n.t, err)
	if !slices.EqualFunc(all, want, func(b *meta.Bucket, name string) bool { return b.Name == name }) {
		n.t.Errorf("the buckets are %+v, want %q", all, want)
	}
}

func enableVersioning(b *meta.Bucket) error {
	b.Versioning = meta.Enabled
	return nil
}

func (n *fixture) wantVersioningInEveryShard(b *meta.Bucket) {
	n.t.Helper()
	chain, err := n.shards().Shards(n.t.Context(), b.ID)
	must(n.t, err)
	for _, h := range chain {
		if h.Rules.Versioning != meta.Enabled {
			n.t.Errorf("the shard from %q has the rules %+v", h.Low, h.Rules)
		}
	}
}
