package main

import (
	"context"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"example.com/varve/internal/cli/bench"
)

// A scenario is the rows that share a bucket. Its first row fills the bucket.
type scenario struct {
	workload bench.Workload
	rows     []row
	gateways int  // if above 1, it is compared with Varve with one gateway
	huge     bool // run only when asked for, once, and without a peer
}

// A row is one line of the table.
type row struct {
	name, title    string
	phase          phase
	metric         metric
	ceph, embedded float64 // the ratios aimed at; 0 if there is none
	fresh          bool    // the gateway is restarted first
	deletes        bool    // it leaves the bucket without keys
}

// embeddedScale multiplies the small objects of a run without Ceph, which would otherwise be too short to time.
const embeddedScale = 4

func workload(keys bench.Keys, objects int, size int64, clients int) bench.Workload {
	return bench.Workload{Versioned: true, Keys: keys, Objects: objects, Size: size, Clients: clients}
}

var (
	put = bench.Workload.Put
	get = bench.Workload.Get
)

type phase func(bench.Workload, context.Context) (bench.Result, error)

// repeated lengthens a listing, which by itself ends in a third of a second.
func repeated(once phase) phase {
	return func(w bench.Workload, ctx context.Context) (total bench.Result, _ error) {
		for range 4 {
			r, err := once(w, ctx)
			if err != nil {
				return r, err
			}
			total.Elapsed, total.Entries = total.Elapsed+r.Elapsed, total.Entries+r.Entries
			total.Latencies = append(total.Latencies, r.Latencies...)
		}
		slices.Sort(total.Latencies)
		return total, nil
	}
}

var scenarios = []scenario{
	{workload: workload(bench.Scattered, 3000, 4<<10, 32), rows: []row{
		{name: "put", title: "PUT, distinct keys", phase: put, metric: requestRate, ceph: 3, embedded: 1.5},
		{name: "get", title: "GET, fresh gateway", phase: get, metric: requestRate, ceph: 2, embedded: 3, fresh: true},
		{name: "list", title: "ListObjectsV2", phase: repeated(bench.Workload.List), metric: entryRate, ceph: 4, embedded: 5},
		{name: "list-versions", title: "ListObjectVersions", phase: repeated(bench.Workload.ListVersions), metric: entryRate, ceph: 4, embedded: 5},
		{name: "delete", title: "DELETE (adds a marker)", phase: bench.Workload.Delete, metric: requestRate, ceph: 2.5, deletes: true},
	}},
	{workload: workload(bench.OneKey, 640, 4<<10, 32), rows: []row{
		{name: "hot", title: "PUT, all on one key", phase: put, metric: requestRate, ceph: 5},
	}},
	{workload: workload(bench.Scattered, 300, 4<<10, 1), rows: []row{
		{name: "single-put", title: "One client: median PUT", phase: put, metric: latency, ceph: 2},
		{name: "single-get", title: "One client: median GET", phase: get, metric: latency, ceph: 2},
	}},
	{workload: bench.Workload{Keys: bench.Scattered, Objects: 3000, Size: 4 << 10, Clients: 32}, rows: []row{
		{name: "unversioned", title: "PUT, unversioned bucket", phase: put, metric: requestRate, ceph: 1.2},
	}},
	{workload: workload(bench.Ascending, 3000, 4<<10, 32), gateways: 4, rows: []row{
		{name: "gateways", title: "PUT, ascending keys: 4 gateways against our own 1", phase: put, metric: requestRate, ceph: 0.8},
	}},
	{workload: workload(bench.Scattered, 16, 32<<20, 4), rows: []row{
		{name: "large-put", title: "PUT, 32 MiB, 4 clients", phase: put, metric: throughput, ceph: 1.2},
		{name: "large-get", title: "GET, 32 MiB, 4 clients", phase: get, metric: throughput, ceph: 1.2},
	}},
	{workload: workload(bench.Scattered, 1, 5<<30, 1), huge: true, rows: []row{
		{name: "huge-put", title: "PUT, 5 GiB, once", phase: put, metric: throughput},
		{name: "huge-get", title: "GET, 5 GiB, once", phase: get, metric: throughput},
	}},
}

func rowNames(withHuge bool) []string {
	var names []string
	for _, s := range scenarios {
		for _, r := range s.rows {
			if withHuge || !s.huge {
				names = append(names, r.name)
			}
		}
	}
	return names
}

// A metric is the figure by which a row is judged.
type metric struct {
	unit, layout  string
	of            func(bench.Result) float64
	lowerIsBetter bool
}

var (
	requestRate = rate("/s", func(r bench.Result) float64 { return float64(r.Requests()) })
	entryRate   = rate(" entries/s", func(r bench.Result) float64 { return float64(r.Entries) })
	throughput  = rate(" MiB/s", func(r bench.Result) float64 { return float64(r.Bytes) / (1 << 20) })
	latency     = metric{" ms", "#,###.##", func(r bench.Result) float64 { return milliseconds(r.Quantile(0.5)) }, true}
)

func rate(unit string, amount func(bench.Result) float64) metric {
	return metric{unit, "#,###.", func(r bench.Result) float64 { return amount(r) / r.Elapsed.Seconds() }, false}
}

func (m metric) format(value float64) string { return humanize.FormatFloat(m.layout, value) + m.unit }

// ratio is how many times better ours is than theirs.
func (m metric) ratio(ours, theirs float64) float64 {
	if m.lowerIsBetter {
		return theirs / ours
	}
	return ours / theirs
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
