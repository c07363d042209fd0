package maintenance

import "github.com/prometheus/client_golang/prometheus"

// metrics holds the jobs' metrics. The counters say what this gateway has done. The gauges come
// from the jobs' rows, so every gateway shows the same values, whichever did the work.
type metrics struct {
	backlog, damaged            prometheus.Gauge
	finished                    *prometheus.GaugeVec
	reclaimed, signed, findings prometheus.Counter
	expired, failures           *prometheus.CounterVec
}

func newMetrics() *metrics {
	gauge := func(name, help string) prometheus.GaugeOpts {
		return prometheus.GaugeOpts{Namespace: "varve", Name: name, Help: help}
	}
	counter := func(name, help string) prometheus.CounterOpts { return prometheus.CounterOpts(gauge(name, help)) }
	return &metrics{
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
	if s.Finished == 0 {
		return
	}
	m.finished.WithLabelValues(string(job)).Set(float64(s.Finished.Std().Unix()))
	if gauge := map[Name]prometheus.Gauge{GC: m.backlog, Scrub: m.damaged}[job]; gauge != nil {
		gauge.Set(float64(s.Result))
	}
}

func (m *metrics) all() []prometheus.Collector {
	return []prometheus.Collector{m.backlog, m.damaged, m.finished, m.reclaimed, m.signed, m.findings, m.expired, m.failures}
}

// Describe implements prometheus.Collector.
func (m *metrics) Describe(to chan<- *prometheus.Desc) {
	for _, c := range m.all() {
		c.Describe(to)
	}
}

// Collect implements prometheus.Collector.
func (m *metrics) Collect(to chan<- prometheus.Metric) {
	for _, c := range m.all() {
		c.Collect(to)
	}
}
