package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"example.com/varve/internal/cli/bench"
	"example.com/varve/internal/testing/launch"
)

// A contest is the servers under comparison and what has been measured of them.
type contest struct {
	options
	cluster *launch.Cluster // nil on the embedded store
	varve   *varve
	peer    server
	ours    map[string][]sample // by row
	theirs  map[string][]sample
	faults  map[string]error // by row: the peer's wrong answers
	buckets int
}

// runRound runs a scenario once on each side. The side that goes first alternates.
func (c *contest) runRound(ctx context.Context, s scenario, round int) error {
	s.rows = c.chosen(s)
	if len(s.rows) == 0 || s.huge && round > 0 {
		return nil
	}
	trials := []trial{{c.varve, max(s.gateways, 1), c.ours}}
	switch {
	case s.gateways > 1:
		trials = append(trials, trial{c.varve, 1, c.theirs})
	case !s.huge:
		trials = append(trials, trial{c.peer, 1, c.theirs})
	}
	if round%2 == 1 {
		slices.Reverse(trials)
	}
	for _, t := range trials {
		if err := c.runTrial(ctx, s, t); err != nil {
			return fmt.Errorf("%s: %w", t.server.name(), err)
		}
	}
	return nil
}

// chosen returns the rows of s to run: those asked for, after the PUTs that they depend on.
func (c *contest) chosen(s scenario) []row {
	if s.gateways > 1 && c.cluster == nil {
		return nil
	}
	var rows []row
	for i, r := range s.rows {
		if slices.Contains(c.rows, r.name) {
			if i > 0 && rows == nil {
				rows = append(rows, s.rows[0])
			}
			rows = append(rows, r)
		}
	}
	return rows
}

// A trial is one side's run of a scenario, in one round.
type trial struct {
	server   server
	gateways int
	samples  map[string][]sample
}

func (c *contest) runTrial(ctx context.Context, s scenario, t trial) (err error) {
	w := s.workload
	c.buckets++
	w.Bucket = fmt.Sprintf("bench-%x-%d", time.Now().Unix(), c.buckets)
	w.Objects = max(int(float64(w.Objects)*c.scale), w.Clients)
	if c.cluster == nil && w.Size < 1<<20 {
		w.Objects *= embeddedScale
	}
	defer func() { err = errors.Join(err, t.server.stop()) }()
	w.Target, err = t.server.start(ctx, t.gateways)
	if err != nil {
		return err
	}
	if err := w.Create(ctx); err != nil {
		return err
	}
	for _, r := range s.rows {
		if r.fresh {
			if err := t.server.restart(ctx); err != nil {
				return err
			}
		}
		measured, err := c.measure(ctx, t.server, r, w)
		if t.server == c.peer && errors.Is(err, bench.ErrWrong) {
			c.faults[r.name] = err // which leaves the other rows worth measuring
			continue
		}
		if err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
		t.samples[r.name] = append(t.samples[r.name], measured)
		fmt.Fprintf(os.Stderr, "%-14s %-8s %s\n", r.name, t.server.name(), r.metric.format(measured.value))
	}
	// Our writes count only if they have taken effect. Checking that is not timed.
	switch {
	case t.server == c.peer:
		return nil
	case s.rows[len(s.rows)-1].deletes:
		return w.CheckDeleted(ctx)
	}
	return w.CheckWritten(ctx)
}

// A sample is one measurement of a row.
type sample struct {
	value         float64 // in the row's metric
	p99           float64 // in milliseconds
	reads, writes float64 // RADOS operations for each request
	peakMiB       float64 // of the largest gateway since it started; 0 if unknown
}

// measure times a row's phase together with the roll-forwards that it leaves.
func (c *contest) measure(ctx context.Context, on server, r row, w bench.Workload) (sample, error) {
	before, err := c.operations()
	if err != nil {
		return sample{}, err
	}
	result, err := r.phase(w, ctx)
	if err != nil {
		return sample{}, err
	}
	answered := time.Now()
	if err := on.drain(ctx); err != nil {
		return sample{}, err
	}
	result.Elapsed += time.Since(answered)
	after, err := c.operations()
	if err != nil {
		return sample{}, err
	}
	peak, err := on.peakRSS()
	requests := float64(result.Requests())
	return sample{
		value: r.metric.of(result), p99: milliseconds(result.Quantile(0.99)), peakMiB: float64(peak) / (1 << 20),
		reads: float64(after.Reads-before.Reads) / requests, writes: float64(after.Writes-before.Writes) / requests,
	}, err
}

func (c *contest) operations() (launch.Operations, error) {
	if c.cluster == nil {
		return launch.Operations{}, nil
	}
	return c.cluster.Operations()
}
