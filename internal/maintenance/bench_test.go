package maintenance_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

// Each of these benchmarks is one experiment, whatever b.N is. `make bench-upkeep` runs them, and
// docs/performance.md has the method.

const (
	clients = 32
	rounds  = 3

	small    = 4 << 10
	unsigned = 128 << 10 // a PUT signs up to 64 KiB itself
	tailed   = 2<<20 + 1 // a smaller version never becomes garbage

	expired   = "varve_lifecycle_actions_total"
	reclaimed = "varve_gc_reclaimed_bytes_total"
	signed    = "varve_signed_versions_total"

	expireCurrent = `<LifecycleConfiguration><Rule><ID>all</ID><Filter/><Status>Enabled</Status>
		<Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>`
	expireNoncurrent = `<LifecycleConfiguration><Rule><ID>all</ID><Filter/><Status>Enabled</Status>
		<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration></Rule></LifecycleConfiguration>`
)

func report(b *testing.B, metrics map[string]float64) {
	b.ReportMetric(0, "ns/op")
	for unit, value := range metrics {
		b.ReportMetric(value, unit)
	}
}

// BenchmarkKeepUp alternates between PUTs at full speed and the pass that cleans up after them.
func BenchmarkKeepUp(b *testing.B) {
	for _, c := range []struct {
		name      string
		job       maintenance.Name
		size      int
		lifecycle string
		counter   string
		each      float64 // what the counter gains for a version
		prepare   func(r *rig, bucket *meta.Bucket, keys int)
	}{
		{"lifecycle", maintenance.Lifecycle, small, expireCurrent, expired, 1, nil},
		{"noncurrent", maintenance.Lifecycle, small, expireNoncurrent, expired, 1, (*rig).deleteAll},
		{"gc", maintenance.GC, tailed, "", reclaimed, tailed, (*rig).deleteAll},
		{"sign", maintenance.Sign, unsigned, "", signed, 1, nil},
	} {
		b.Run(c.name, func(b *testing.B) {
			r := newRig(b, newStore(b))
			var putRates, jobRates, ratios []float64
			for round := range rounds {
				bucket := r.addBucket(fmt.Sprint("round-", round), c.lifecycle == expireNoncurrent, c.lifecycle)
				must(b, r.jobs.Pass(b.Context(), c.job)) // from here on, the signer follows the feed
				keys, putRate := r.send(load{clients: clients, lasts: 1500 * time.Millisecond, request: puts(bucket.Name, 0, c.size)})
				if c.prepare != nil {
					c.prepare(r, bucket, keys)
				}
				must(b, r.Drain(b.Context()))

				before, start := r.done(c.counter), time.Now()
				must(b, r.jobs.Pass(b.Context(), c.job), r.Drain(b.Context()))
				jobRate := float64(keys) / time.Since(start).Seconds()
				if done := (r.done(c.counter) - before) / c.each; int(done) != keys {
					b.Fatalf("the pass dealt with %v of %d versions", done, keys)
				}
				putRates, jobRates, ratios = append(putRates, putRate), append(jobRates, jobRate), append(ratios, jobRate/putRate)
			}
			report(b, map[string]float64{"PUT/s": median(putRates), "job/s": median(jobRates), "job/PUT": median(ratios)})
		})
	}
}

// deleteAll deletes the keys that puts wrote.
func (r *rig) deleteAll(bucket *meta.Bucket, keys int) {
	r.inThePast(0, func(g *gateway.Gateway) error {
		deletes := make([]gateway.DeleteInput, keys)
		for i := range deletes {
			deletes[i].Key = gatewaytest.Scattered(i)
		}
		_, errs := g.DeleteMany(r.b.Context(), bucket, deletes)
		return errors.Join(errs...)
	})
}

// BenchmarkBeside runs lifecycle rules on a backlog while PUTs come at a third of full speed.
func BenchmarkBeside(b *testing.B) {
	r := newRig(b, newStore(b))
	r.addBucket("old", false, expireCurrent)
	r.addBucket("new", false, "")
	_, full := r.send(load{clients: clients, lasts: 8 * time.Second, request: puts("old", 0, small)})
	var putRate, jobRate float64
	finished := r.during(func() {
		steady := load{clients: clients, lasts: 3 * time.Second, rate: full / 3, request: puts("new", 0, small)}
		keys, _ := r.send(steady) // the jobs' share takes some turns to grow
		steady.lasts, steady.request = 5*time.Second, puts("new", keys, small)
		before, start := r.done(expired), time.Now()
		_, putRate = r.send(steady)
		jobRate = (r.done(expired) - before) / time.Since(start).Seconds()
	}, maintenance.Lifecycle)
	if len(finished) > 0 {
		b.Log("the backlog ran out, so the job's rate is a lower bound")
	}
	report(b, map[string]float64{"PUT/s": putRate, "job/s": jobRate, "job/PUT": jobRate / putRate})
}

// BenchmarkCost alternates between full load alone, and beside all three jobs with a backlog each.
func BenchmarkCost(b *testing.B) {
	const alone, beside, fill = 2 * time.Second, 5 * time.Second, 3 * time.Second
	for _, method := range []string{http.MethodPut, http.MethodGet} {
		b.Run(method, func(b *testing.B) {
			r := newRig(b, newStore(b))
			r.addBucket("front", true, "")
			r.addBucket("expiring", false, expireCurrent)
			r.addBucket("unsigned", false, "")
			must(b, r.jobs.Pass(b.Context(), maintenance.Sign))
			r.send(load{clients: clients, lasts: fill, request: puts("expiring", 0, small)})
			r.send(load{clients: clients, lasts: fill, request: puts("unsigned", 0, unsigned)})
			r.litter(r.addBucket("garbage", false, ""), fill)

			keys, _ := r.send(load{clients: clients, lasts: time.Second, request: puts("front", 0, small)})
			measure := func(lasts time.Duration) float64 {
				if method == http.MethodGet {
					_, rate := r.send(load{clients: clients, lasts: lasts, request: gets("front", keys)})
					return rate
				}
				more, rate := r.send(load{clients: clients, lasts: lasts, request: puts("front", keys, small)})
				keys += more
				return rate
			}
			var without, with, costs []float64
			before := measure(alone)
			for round := range rounds {
				var rate float64
				finished := r.during(func() { rate = measure(beside) }, maintenance.Lifecycle, maintenance.GC, maintenance.Sign)
				if len(finished) > 0 {
					b.Logf("in round %d, the backlog of %v ran out", round+1, finished)
				}
				must(b, r.Drain(b.Context()))
				after := measure(alone)
				mean := (before + after) / 2 // the store slows as it fills
				without, with, costs, before = append(without, mean), append(with, rate), append(costs, 100*(1-rate/mean)), after
			}
			versions := r.done(expired) + r.done(signed) + r.done(reclaimed)/small
			report(b, map[string]float64{
				"alone/s": median(without), "beside/s": median(with), "%cost": median(costs), "jobs/s": versions / (rounds * beside).Seconds(),
			})
		})
	}
}

// litter makes garbage for a while. Its tails are small, or GC would need gigabytes to stay busy.
func (r *rig) litter(bucket *meta.Bucket, lasts time.Duration) {
	const keys = 256
	r.inThePast(small-1, func(g *gateway.Gateway) error {
		var next atomic.Int64
		start := time.Now()
		return rt.Each(r.Runtime, clients, clients, func(int) (err error) {
			for err == nil && time.Since(start) < lasts {
				_, err = g.Put(r.b.Context(), bucket, gatewaytest.Scattered(int(next.Add(1))%keys), gateway.PutInput{Body: gatewaytest.Body(small)})
			}
			return err
		})
	})
}

// BenchmarkTenants alternates between a store with 10 buckets and users, and one with 10,000.
// The caller owns ten buckets in both. Each round starts a gateway, and a pass of every job.
func BenchmarkTenants(b *testing.B) {
	const own, keys, slots = 10, 256, 4
	tags := []byte(`<Tagging><TagSet><Tag><Key>team</Key><Value>storage</Value></Tag></TagSet></Tagging>`)
	loads := []struct {
		name    string
		clients int
		request
	}{
		{"PUT", clients, puts("own-1", 0, small)},
		{"GET", clients, gets("own-0", keys)},
		{"ListBuckets", clients, func(int, int) (string, string, []byte) { return http.MethodGet, "/", nil }},
		{"settings", own, func(client, _ int) (string, string, []byte) {
			return http.MethodPut, fmt.Sprintf("/own-%d?tagging", client), tags
		}},
	}

	stores := []rados.Store{newStore(b), newStore(b)}
	for i, tenants := range []int{own, 10_000} {
		addOthers(b, stores[i], tenants-1, tenants-own)
		r := newRig(b, stores[i])
		for n := range own {
			bucket := r.addBucket(fmt.Sprint("own-", n), false, "")
			for key := 0; n == 0 && key < keys; key++ {
				_, err := r.Put(b.Context(), bucket, gatewaytest.Scattered(key), gateway.PutInput{
					Body: gatewaytest.Body(small), Attrs: meta.Attrs{ACL: meta.ACL{Owner: caller.Name}},
				})
				must(b, err)
			}
		}
		r.stop()
	}

	ratios := map[string][]float64{}
	for range rounds {
		rates := []map[string]float64{{}, {}}
		for i, store := range stores {
			r := newRig(b, store)
			r.during(func() {
				// Short slots, so that each kind of request meets its part of the background work.
				for range slots {
					for _, l := range loads {
						_, rate := r.send(load{clients: l.clients, lasts: 300 * time.Millisecond, request: l.request})
						rates[i][l.name] += rate
					}
				}
			}, maintenance.Lifecycle, maintenance.GC, maintenance.Sign)
			r.stop()
		}
		for _, l := range loads {
			ratios[l.name] = append(ratios[l.name], rates[0][l.name]/rates[1][l.name])
		}
	}
	metrics := map[string]float64{}
	for name, all := range ratios {
		metrics["x-"+name] = median(all)
	}
	report(b, metrics)
}

// addOthers makes users, and a bucket for most of them. A store makes those one at a time, so they
// are made in memory, and copied.
func addOthers(b *testing.B, store rados.Store, people, buckets int) {
	ctx := b.Context()
	memory, err := embedded.OpenMemory()
	must(b, err)
	defer func() { must(b, memory.Close()) }()
	g, err := gateway.Open(ctx, memory, gateway.Options{})
	must(b, err)
	directory := users.New(memory, g.Runtime)
	for i := range people {
		user, err := directory.Create(ctx, users.Spec{Name: fmt.Sprint("user-", i)})
		if err == nil && i < buckets {
			_, err = g.CreateBucket(ctx, user.Name, meta.Settings{ACL: meta.ACL{Owner: user.Name}})
		}
		must(b, err)
	}
	must(b, g.Close(ctx))

	for cursor, more := "", true; more; more = cursor != "" {
		var objects []string
		objects, cursor, err = memory.List(ctx, cursor, 1024)
		must(b, err, rt.Each(g.Runtime, len(objects), 64, func(i int) error { return copyObject(ctx, memory, store, objects[i]) }))
	}
}

func copyObject(ctx context.Context, from, to rados.Store, object string) error {
	const rowsPerWrite = 512
	res, err := from.Read(ctx, object, &rados.ReadOp{Length: 1 << 20, Xattrs: true})
	if err != nil {
		return err
	}
	op := &rados.WriteOp{Create: true, Data: res.Data}
	for name, value := range res.Xattrs {
		op.SetXattrs = append(op.SetXattrs, rados.Pair{Name: name, Value: value})
	}
	rows, err := names.Rows(ctx, from, object, "")
	for more := true; more && err == nil; more = len(rows) > 0 {
		n := min(len(rows), rowsPerWrite)
		op.SetRows, rows = rows[:n], rows[n:]
		err = to.Write(ctx, object, op)
	}
	return err
}
