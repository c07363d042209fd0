package gateway_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

// Each of these benchmarks is one experiment, whatever b.N is: use -benchtime 1x.
var (
	benchKeys     = flag.Int("keys", 100_000, "keys that BenchmarkFill puts in one bucket")
	benchRows     = flag.Int("rows", int(shard.DefaultLimits.ShardRows), "rows of the shard that BenchmarkSplit splits")
	benchVersions = flag.Int("versions", 100_000, "versions of BenchmarkHistory's long key")
)

const (
	benchWriters = 64
	benchSize    = 256 // small, so that the index is what is measured
	benchSamples = 101
	benchPages   = 5001 // enough to outlast one compaction of the store
)

// rig is a gateway on a real store, with one versioned bucket.
type rig struct {
	*gateway.Gateway
	b      *testing.B
	bucket *meta.Bucket
}

// onEachStore runs an experiment on disk and, in a build with the tag ceph, on Ceph.
func onEachStore(b *testing.B, run func(*testing.B, rados.Store)) {
	b.Run("embedded", func(b *testing.B) { run(b, openStore(b, b.TempDir())) })
	if !backend.CephBuiltIn {
		return
	}
	b.Run("ceph", func(b *testing.B) {
		pool := os.Getenv("VARVE_TEST_POOL")
		if pool == "" || os.Getenv("CEPH_CONF") == "" {
			b.Fatal("this needs CEPH_CONF and VARVE_TEST_POOL; scripts/ceph-cluster starts a cluster")
		}
		store := openStore(b, "ceph://"+pool+"/bench-"+rand.Text())
		b.Cleanup(func() { empty(b, store) })
		run(b, store)
	})
}

func openStore(b *testing.B, spec string) rados.Store {
	store, err := backend.Open(b.Context(), spec, backend.Options{CephUser: os.Getenv("VARVE_TEST_USER")})
	must(b, err)
	b.Cleanup(func() { must(b, store.Close()) })
	return store
}

func empty(b *testing.B, store rados.Store) {
	ctx := context.Background()
	for cursor, more := "", true; more; more = cursor != "" {
		objects, next, err := store.List(ctx, cursor, 1024)
		must(b, err, rt.Each(rt.System(), len(objects), benchWriters, func(i int) error { return names.Remove(ctx, store, objects[i]) }))
		cursor = next
	}
}

// newRig makes the bucket unless it is there.
func newRig(b *testing.B, store rados.Store, bucket string, limits shard.Limits) *rig {
	ctx := b.Context()
	g, err := gateway.Open(ctx, store, gateway.Options{Limits: limits})
	must(b, err)
	if made, err := g.CreateBucket(ctx, bucket, meta.Settings{}); !errors.Is(err, meta.ErrBucketExists) {
		must(b, err)
		must(b, g.SetVersioning(ctx, made, meta.Enabled))
	}
	r := &rig{Gateway: g, b: b}
	r.bucket, err = g.FreshBucket(ctx, bucket)
	must(b, err)
	return r
}

func (r *rig) close() { must(r.b, r.Close(r.b.Context())) }

func (r *rig) put(key string) (*gateway.Outcome, error) {
	body := gateway.Body{Reader: bytes.NewReader(make([]byte, benchSize)), Size: benchSize}
	return r.Put(r.b.Context(), r.bucket, key, gateway.PutInput{Body: body})
}

// fill puts the keys numbered from up to to, and returns how many it did in a
// second, background work included.
func (r *rig) fill(from, to int, key func(int) string) float64 {
	start := time.Now()
	must(r.b, rt.Each(r.Runtime, to-from, benchWriters, func(i int) error {
		_, err := r.put(key(from + i))
		return err
	}), r.Drain(r.b.Context()))
	return float64(to-from) / time.Since(start).Seconds()
}

func (r *rig) info() *gateway.BucketInfo {
	info, err := r.Info(r.b.Context(), r.bucket)
	must(r.b, err)
	return info
}

// timings are in milliseconds.
type timings []float64

func (t *timings) since(start time.Time) { *t = append(*t, time.Since(start).Seconds()*1000) }

func (t timings) median() float64 { return slices.Sorted(slices.Values(t))[len(t)/2] }

func liveHeapMiB() float64 {
	runtime.GC()
	runtime.GC() // the first only demotes what is in sync.Pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// BenchmarkFill fills one bucket, and measures it at a tenth of its size and in
// full. A PUT rate is that of the second half of the way there, splits included.
// The heap is the process's, so with the embedded store it holds Badger's
// caches; the gateway's own part is what closing it frees.
//
// A store slows as it fills, whatever its buckets are like. So a control, a second
// bucket of a tenth of the size, is measured last.
func BenchmarkFill(b *testing.B) {
	for _, order := range gatewaytest.KeyOrders {
		b.Run(order.Name, func(b *testing.B) {
			onEachStore(b, func(b *testing.B, store rados.Store) {
				smallRate, smallPage := grow(b, store, "box", 0, *benchKeys/10, order.Key, "tenth")
				rate, page := grow(b, store, "box", *benchKeys/10, *benchKeys, order.Key, "full")
				controlRate, controlPage := grow(b, store, "control", 0, *benchKeys/10, order.Key, "control")
				b.ReportMetric(smallRate/rate, "put-slowdown")
				b.ReportMetric(page/smallPage, "page-slowdown")
				b.ReportMetric(controlRate/rate, "put-against-control")
				b.ReportMetric(page/controlPage, "page-against-control")
			})
		})
	}
}

func grow(b *testing.B, store rados.Store, bucket string, from, to int, key func(int) string, label string) (rate, page float64) {
	r := newRig(b, store, bucket, shard.DefaultLimits)
	r.fill(from, to/2, key)
	rate = r.fill(to/2, to, key)

	var pages timings
	for i := range benchPages {
		start := time.Now()
		list, err := r.List(b.Context(), r.bucket, gateway.ListInput{After: key(i * to / benchPages), Limit: min(1000, to/2)})
		must(b, err)
		if list.Truncated {
			pages.since(start)
		}
	}
	info := r.info()
	if info.Objects != int64(to) {
		b.Fatalf("the bucket has %d objects, want %d", info.Objects, to)
	}
	heap := liveHeapMiB()
	r.close()
	b.ReportMetric(heap-liveHeapMiB(), label+"-gateway-MiB")
	b.ReportMetric(heap, label+"-heap-MiB")
	b.ReportMetric(rate, label+"-puts/s")
	b.ReportMetric(pages.median(), label+"-page-ms")
	b.ReportMetric(float64(len(info.Shards)), label+"-shards")
	return rate, pages.median()
}

// BenchmarkSplit reports the slowest PUT to a full shard while it splits, and
// in as long a time afterwards. The writers use the splitting gateway, or another.
func BenchmarkSplit(b *testing.B) {
	limits := shard.DefaultLimits
	limits.ShardRows = math.MaxInt32 // the only split is the one asked for
	for _, through := range []string{"same", "other"} {
		b.Run(through, func(b *testing.B) {
			onEachStore(b, func(b *testing.B, store rados.Store) {
				splitter := newRig(b, store, "box", limits)
				defer splitter.close()
				writer := splitter
				if through == "other" {
					writer = newRig(b, store, "box", limits)
					defer writer.close()
				}
				keys := *benchRows / gatewaytest.RowsPerKey
				writer.fill(0, keys, scattered)

				var err error
				start := time.Now()
				during := writer.slowestPut(keys, func() { _, err = splitter.Split(b.Context(), splitter.bucket, "") })
				took := time.Since(start)
				must(b, err)
				b.ReportMetric(during, "longest-put-ms")
				b.ReportMetric(writer.slowestPut(keys, func() { time.Sleep(took) }), "longest-put-after-ms")
				b.ReportMetric(took.Seconds()*1000, "split-ms")
			})
		})
	}
}

// slowestPut keeps a few writers overwriting keys for as long as beside runs.
func (r *rig) slowestPut(keys int, beside func()) float64 {
	var stop atomic.Bool
	var next atomic.Int64
	var writers sync.WaitGroup
	puts, errs := make([]timings, 8), make([]error, 8)
	for w := range puts {
		writers.Go(func() {
			for more := true; more; more = errs[w] == nil && !stop.Load() {
				start := time.Now()
				_, errs[w] = r.put(scattered(int(next.Add(1)) % keys))
				puts[w].since(start)
			}
		})
	}
	beside()
	stop.Store(true)
	writers.Wait()
	must(r.b, errs...)
	return slices.Max(slices.Concat(puts...))
}

// BenchmarkHistory alternates between a key with ten versions and one with
// very many, and reports medians. A page is ten versions, the most that both have.
func BenchmarkHistory(b *testing.B) {
	onEachStore(b, func(b *testing.B, store rados.Store) {
		short, long := newRig(b, store, "short", shard.DefaultLimits), newRig(b, store, "long", shard.DefaultLimits)
		defer short.close()
		defer long.close()
		short.fill(0, 10, oneKey)
		long.fill(0, *benchVersions, oneKey)

		var few, many keyTimings
		for range benchSamples {
			short.visit("key", &few)
			long.visit("key", &many)
		}
		for i, op := range []string{"put", "page", "get"} {
			b.ReportMetric(few[i].median(), op+"-ten-ms")
			b.ReportMetric(many[i].median(), op+"-many-ms")
			b.ReportMetric(many[i].median()/few[i].median(), op+"-slowdown")
		}
	})
}

// keyTimings are those of a PUT, a page of versions and a GET.
type keyTimings [3]timings

// visit leaves the key with the versions that it had.
func (r *rig) visit(key string, times *keyTimings) {
	ctx, start := r.b.Context(), time.Now()
	out, err := r.put(key)
	times[0].since(start)
	must(r.b, err, r.Drain(ctx))

	start = time.Now()
	_, listErr := r.ListVersions(ctx, r.bucket, gateway.ListInput{Prefix: key, Limit: 10})
	times[1].since(start)

	start = time.Now()
	_, getErr := r.Get(ctx, r.bucket, key, "")
	times[2].since(start)

	_, err = r.Delete(ctx, r.bucket, gateway.DeleteInput{Key: key, VersionID: out.VersionID})
	must(r.b, listErr, getErr, err, r.Drain(ctx))
}

// BenchmarkIdle reports the medians of a GC pass and a poll of the feed, on a bucket whose shards
// have not changed for a while. The shards are so small that they are never merged.
func BenchmarkIdle(b *testing.B) {
	for _, shards := range []int{20, 1000} {
		b.Run(fmt.Sprint(shards), func(b *testing.B) {
			onEachStore(b, func(b *testing.B, store rados.Store) { idlePasses(b, store, shards) })
		})
	}
}

func idlePasses(b *testing.B, store rados.Store, shards int) {
	ctx, limits := b.Context(), shard.DefaultLimits
	limits.ShardRows = 8
	r := newRig(b, store, "idle", limits)
	defer r.close()
	for i := range shards {
		_, err := r.put(gatewaytest.Ascending(i))
		must(b, err, r.Drain(ctx))
		if i > 0 {
			_, err = r.Split(ctx, r.bucket, gatewaytest.Ascending(i))
			must(b, err)
		}
	}
	time.Sleep(3 * time.Second) // until the shards count as idle
	cursor, err := feed.Now(ctx, r.Index, r.bucket.ID)
	must(b, err)
	var passes, polls timings
	for range benchSamples {
		start := time.Now()
		_, err := gc.Run(ctx, r.Gateway, gc.Options{Grace: gc.DefaultGrace})
		passes.since(start)
		start = time.Now()
		must(b, err, cursor.Read(ctx, r.Index, func(feed.Change) error { return nil }))
		polls.since(start)
	}
	b.ReportMetric(float64(len(r.info().Shards)), "shards")
	b.ReportMetric(passes.median(), "gc-ms")
	b.ReportMetric(polls.median(), "poll-ms")
}
