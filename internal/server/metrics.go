package server

import (
	"context"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/gateway"
	"example.com/varve/rados"
)

// metrics is what /metrics shows. Users rely on the names, so they must not
// change. They are listed in docs/commands.md.
type metrics struct {
	registry   *prometheus.Registry
	requests   *prometheus.CounterVec
	latency    *prometheus.HistogramVec
	operations *prometheus.CounterVec
}

func newMetrics() *metrics {
	m := &metrics{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "varve_requests_total", Help: "S3 requests answered.",
		}, []string{"operation", "status"}),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "varve_request_duration_seconds", Help: "Time from an S3 request's headers to the end of its answer.",
			Buckets: prometheus.ExponentialBuckets(0.00025, 2, 18), // to half a minute
		}, []string{"operation"}),
		operations: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "varve_rados_operations_total", Help: "Operations that this gateway sent to the store.",
		}, []string{"kind"}),
	}
	m.registry.MustRegister(m.requests, m.latency, m.operations,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *metrics) observe(operation string, status int, elapsed time.Duration) {
	m.requests.WithLabelValues(operation, strconv.Itoa(status)).Inc()
	m.latency.WithLabelValues(operation).Observe(elapsed.Seconds())
}

// watch adds the gateway's own counters, which are read at each scrape.
func (m *metrics) watch(gw *gateway.Gateway) {
	m.registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		stats := gw.Stats()
		value := func(name, help string, kind prometheus.ValueType, n uint64) {
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), kind, float64(n))
		}
		value("varve_commit_conflicts_total", "Commits that lost a race for their shard, and were tried again.",
			prometheus.CounterValue, stats.Conflicts)
		value("varve_shard_splits_total", "Index shards split.", prometheus.CounterValue, stats.Splits)
		value("varve_shard_merges_total", "Index shards merged.", prometheus.CounterValue, stats.Merges)
		value("varve_pending_roll_forwards", "Keys whose committed changes have not yet reached their heads.",
			prometheus.GaugeValue, uint64(stats.PendingRollForwards))
		out <- batchSizes(stats)
	}))
}

// watchStalls adds the state of the store-wide objects.
func (m *metrics) watchStalls(store *stall.Store) {
	stalled := prometheus.NewDesc("varve_stalled_seconds", "How long a store-wide object has not answered; 0 while it does.", []string{"object"}, nil)
	stale := prometheus.NewDesc("varve_stale_reads_total", "Reads of a store-wide object that were answered from what was last known.", []string{"object"}, nil)
	m.registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		for _, status := range store.Status() {
			out <- prometheus.MustNewConstMetric(stalled, prometheus.GaugeValue, status.Stalled.Seconds(), status.Object)
			out <- prometheus.MustNewConstMetric(stale, prometheus.CounterValue, float64(status.StaleReads), status.Object)
		}
	}))
}

func batchSizes(stats gateway.Stats) prometheus.Metric {
	buckets, commits := map[float64]uint64{}, uint64(0)
	for i, n := range stats.BatchSizes {
		commits += n
		buckets[float64(uint64(1)<<i)] = commits
	}
	desc := prometheus.NewDesc("varve_commit_batch_size", "Changes in one commit to a shard.", nil, nil)
	return prometheus.MustNewConstHistogram(desc, max(commits, stats.Commits), float64(stats.Changes), buckets)
}

// countOperations returns store with a count of its operations.
func (m *metrics) countOperations(store rados.Store) rados.Store {
	return &countedStore{
		Store:  store,
		reads:  m.operations.WithLabelValues("read"),
		writes: m.operations.WithLabelValues("write"),
		lists:  m.operations.WithLabelValues("list"),
	}
}

type countedStore struct {
	rados.Store
	reads, writes, lists prometheus.Counter
}

func (s *countedStore) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	s.reads.Inc()
	return s.Store.Read(ctx, name, op)
}

func (s *countedStore) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	s.writes.Inc()
	return s.Store.Write(ctx, name, op)
}

func (s *countedStore) List(ctx context.Context, cursor string, limit int) ([]string, string, error) {
	s.lists.Inc()
	return s.Store.List(ctx, cursor, limit)
}
