package maintenance

import (
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"example.com/varve/internal/format/meta"
)

// metrics holds the jobs' metrics. The counters say what this gateway has done. The gauges come
// from the jobs' rows, so every gateway shows the same values, whichever did the work.
type metrics struct {
	backlog, damaged            prometheus.Gauge
	finished                    *prometheus.GaugeVec
	reclaimed, signed, findings prometheus.Counter
	expired, failures           *prometheus.CounterVec

	behind    *prometheus.GaugeVec // set from doneUntil at each scrape, so that it grows while a job is stuck
	now       func() meta.Time
	mu        sync.Mutex
	doneUntil map[Name]meta.Time
}

func newMetrics(now func() meta.Time) *metrics {
	gauge := func(name, help string) prometheus.GaugeOpts {
		return prometheus.GaugeOpts{Namespace: "varve", Name: name, Help: help}
	}
	counter := func(name, help string) prometheus.CounterOpts { return prometheus.CounterOpts(gauge(name, help)) }
	return &metrics{
		now: now, doneUntil: map[Name]meta.Time{},
		behind: prometheus.NewGaugeVec(
			gauge("job_backlog_seconds", "How long a job's oldest work may have waited: the time since its last whole pass began."), []string{"task"}),
		backlog: prometheus.NewGauge(gauge("gc_backlog", "Deleted versions and sets of unused parts that the last GC pass left.")),
		damaged: prometheus.NewGauge(gauge("scrub_damaged_versions", "Damaged versions that the last whole scrub left.")),
		finished: prometheus.NewGaugeVec(
			gauge("job_finished_timestamp_seconds", "When a job last finished a pass, on any gateway."), []string{"task"}),
		reclaimed: prometheus.NewCounter(counter("gc_reclaimed_bytes_total", "Bytes that GC has given back.")),
		signed:    prometheus.NewCounter(counter("signed_versions_total", "Versions that the signer has signed.")),
		findings:  prometheus.NewCounter(counter("scrub_findings_total", "Times that the scrubber or the signer met a damaged version or file.")),
		expired:   prometheus.NewCounterVec(counter("lifecycle_actions_total", "What lifecycle rules have done."), []string{"kind"}),
		failures:  prometheus.NewCounterVec(counter("job_failures_total", "Passes that ended with an error."), []string{"task"}),
	}
}

func (m *metrics) show(job Name, s *state) {
	if until := s.doneUntil(); until != 0 {
		m.mu.Lock()
		m.doneUntil[job] = until
		m.mu.Unlock()
	}
	if s.Finished == 0 {
		return
	}
	m.finished.WithLabelValues(string(job)).Set(float64(s.Finished.Std().Unix()))
	if gauge := map[Name]prometheus.Gauge{GC: m.backlog, Scrub: m.damaged}[job]; gauge != nil {
		gauge.Set(float64(s.Result))
	}
}

func (m *metrics) all() []prometheus.Collector {
	return []prometheus.Collector{m.behind, m.backlog, m.damaged, m.finished, m.reclaimed, m.signed, m.findings, m.expired, m.failures}
}

// Describe implements prometheus.Collector.
func (m *metrics) Describe(to chan<- *prometheus.Desc) {
	for _, c := range m.all() {
		c.Describe(to)
	}
}

// Collect implements prometheus.Collector.
func (m *metrics) Collect(to chan<- prometheus.Metric) {
	m.mu.Lock()
	for job, until := range m.doneUntil {
		m.behind.WithLabelValues(string(job)).Set(max(m.now().Sub(until).Seconds(), 0))
	}
	m.mu.Unlock()
	for _, c := range m.all() {
		c.Collect(to)
	}
}
