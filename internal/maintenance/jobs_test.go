package maintenance

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

func metric(w *gatewaytest.Site, l *Loop, name string) (sum float64) {
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(l)
	families, err := registry.Gather()
	w.Must(err)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			if family.GetName() == "varve_"+name {
				sum += m.GetGauge().GetValue() + m.GetCounter().GetValue()
			}
		}
	}
	return sum
}

func TestEveryJobRuns(t *testing.T) {
	w := gatewaytest.New(t)
	kept, brief := w.AddBucket("kept", meta.Enabled), w.AddBucket("brief", meta.Unversioned)
	w.Must(w.Configure(t.Context(), brief, func(s *meta.Settings) error {
		s.Lifecycle = "<LifecycleConfiguration><Rule><ID>all</ID><Filter/><Status>Enabled</Status>" +
			"<Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>"
		return nil
	}))
	w.Fill(brief, "k", 2*gatewaytest.Chunk)
	w.Fill(kept, "sound", 2*gatewaytest.Chunk)
	w.Lose(names.Instance(w.Fill(kept, "damaged", 10).Instance))

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	opts := Options{Grace: time.Hour, Day: time.Second, SignEvery: time.Second, ScrubEvery: time.Hour}
	one, two := New(w.Gateway, opts), New(w.Another(nil).Gateway, opts)
	running.Go(func() { one.Run(ctx) })
	running.Go(func() { two.Run(ctx) })
	await := func(name string, least float64, step time.Duration) {
		for deadline := time.Now().Add(time.Minute); metric(w, one, name)+metric(w, two, name) < least; time.Sleep(5 * time.Millisecond) {
			if w.Clock.Advance(step); time.Now().After(deadline) {
				t.Fatalf("%s never came to %v", name, least)
			}
		}
	}
	await("signed_versions_total", 1, 0)
	await("lifecycle_actions_total", 1, time.Second)
	await("gc_backlog", 1, 2*time.Second)
	await("gc_reclaimed_bytes_total", 2*gatewaytest.Chunk, time.Minute)
	await("scrub_damaged_versions", 2, time.Minute) // on both gateways
	await("scrub_findings_total", 1, 0)
	if failures := metric(w, one, "job_failures_total") + metric(w, two, "job_failures_total"); failures != 0 {
		t.Errorf("%v passes failed", failures)
	}
}

// pair is two gateways, and a job whose passes do what the test says.
type pair struct {
	*gatewaytest.Site
	one, two *Loop
}

func newPair(t *testing.T) pair {
	w := gatewaytest.New(t)
	return pair{w, New(w.Gateway, Options{}), New(w.Another(nil).Gateway, Options{})}
}

// runIfDue reports whether the loop ran pass.
func (p pair) runIfDue(ctx context.Context, l *Loop, pass func(*claim) error) (ran bool, err error) {
	_, err = l.runIfDue(ctx, &job{name: Scrub, every: time.Hour, pass: func(_ context.Context, t *claim) error {
		ran = true
		return pass(t)
	}})
	return ran, err
}

func (p pair) runs(l *Loop, want bool, pass func(*claim) error) {
	p.T.Helper()
	if ran, err := p.runIfDue(p.T.Context(), l, pass); ran != want || err != nil {
		p.T.Errorf("ran %t, %v; want %t", ran, err, want)
	}
}

func nothing(*claim) error { return nil }

var halfway = walk.Place{Bucket: 1, Key: "k"}

func reachHalfway(t *claim) {
	t.count++
	t.scope().Reached(halfway)
	t.count++ // beyond the place, so the next gateway counts it
}

func fromHalfway(t *claim) error {
	if from := t.scope().From; from != halfway || t.count != 1 {
		return fmt.Errorf("resumed at %+v with the count %d", from, t.count)
	}
	return nil
}

func TestOneGatewayAtATime(t *testing.T) {
	p := newPair(t)
	p.runs(p.one, true, func(*claim) error {
		p.runs(p.two, false, nothing)
		return nil
	})
	reads, writes := p.Pool.Reads.Load(), p.Pool.Writes.Load()
	p.runs(p.two, false, nothing)
	reads, writes = p.Pool.Reads.Load()-reads, p.Pool.Writes.Load()-writes
	if reads != 1 || writes != 0 {
		t.Errorf("a job that is not due cost %d reads and %d writes", reads, writes)
	}
	p.Clock.Advance(time.Hour)
	p.runs(p.two, true, nothing)
	p.Clock.Advance(-24 * time.Hour)
	p.runs(p.one, true, nothing)
}

func TestAPassIsHandedOn(t *testing.T) {
	for _, cause := range []error{context.Canceled, rados.ErrUnavailable} {
		p := newPair(t)
		ctx, stop := context.WithCancel(t.Context())
		_, err := p.runIfDue(ctx, p.one, func(t *claim) error {
			if reachHalfway(t); errors.Is(cause, context.Canceled) {
				stop()
			}
			return cause
		})
		if stop(); !errors.Is(err, cause) {
			t.Errorf("%v, want %v", err, cause)
		}
		p.runs(p.two, true, fromHalfway)
		p.runs(p.one, false, nothing)
		if damaged := metric(p.Site, p.one, "scrub_damaged_versions"); damaged != 1 {
			t.Errorf("the result is %v", damaged)
		}
	}
}

func TestASilentHolderLosesTheJob(t *testing.T) {
	p := newPair(t)
	_, err := p.runIfDue(t.Context(), p.one, func(held *claim) error {
		reachHalfway(held)
		held.renewedAt -= time.Hour
		p.Must(held.pace(t.Context(), 0))
		p.Clock.Advance(held.job.claimLife())
		p.runs(p.two, true, fromHalfway)
		held.renewedAt -= time.Hour
		return held.pace(t.Context(), 0)
	})
	if !errors.Is(err, errClaimLost) {
		t.Errorf("the first gateway went on: %v", err)
	}
}

func TestDamageEndsAPass(t *testing.T) {
	p := newPair(t)
	if _, err := p.runIfDue(t.Context(), p.one, func(*claim) error { return codec.ErrCorrupt }); !errors.Is(err, codec.ErrCorrupt) {
		t.Error(err)
	}
	p.runs(p.one, false, nothing)
}

// stopwatch is a clock that advances only when something sleeps.
type stopwatch struct {
	rt.Runtime
	slept time.Duration
}

func (s *stopwatch) Uptime() time.Duration { return s.slept }

func (s *stopwatch) Sleep(_ context.Context, d time.Duration) error {
	s.slept += d
	return nil
}

func TestTheRate(t *testing.T) {
	for given, want := range map[int64]int{0: defaultScrubRate, 1 << 20: 1 << 20, 64 << 20: 64 << 20} {
		p := newPair(t)
		watch := &stopwatch{Runtime: p.Clock}
		p.Runtime = watch
		p.runs(New(p.Gateway, Options{Rate: given}), true, func(held *claim) (err error) {
			for range want / opCost {
				err = errors.Join(err, held.pace(t.Context(), 0), held.pace(t.Context(), 9*opCost))
			}
			return err
		})
		if (watch.slept - 10*time.Second).Abs() > 100*time.Millisecond {
			t.Errorf("with the rate %d, ten seconds' worth took %v", given, watch.slept)
		}
	}
}

func TestTheBacklogGrowsUntilAPassEnds(t *testing.T) {
	p := newPair(t)
	wantBacklog := func(l *Loop, want time.Duration) {
		t.Helper()
		if got := metric(p.Site, l, "job_backlog_seconds"); int(got) != int(want.Seconds()) {
			t.Errorf("the backlog is %v s, want %v", got, want)
		}
	}
	p.runs(p.one, true, func(*claim) error {
		p.Clock.Advance(time.Minute)
		wantBacklog(p.one, time.Minute)
		return nil
	})
	p.Clock.Advance(time.Hour)
	_, err := p.runIfDue(t.Context(), p.one, func(*claim) error { return rados.ErrUnavailable })
	gatewaytest.WantError(t, "the pass", err, rados.ErrUnavailable)
	p.Clock.Advance(10 * time.Minute)
	wantBacklog(p.one, 71*time.Minute)

	p.runs(p.two, true, nothing) // it resumes, so what came due since the failed attempt may be left
	p.runs(p.one, false, nothing)
	wantBacklog(p.one, 10*time.Minute)
	wantBacklog(p.two, 10*time.Minute)
}

func TestAJobWithADamagedRowStartsAfresh(t *testing.T) {
	p := newPair(t)
	p.runs(p.one, true, nothing)
	for _, junk := range []string{"junk", ""} {
		p.runs(p.two, false, nothing)
		row := p.Rows(names.Jobs, names.JobRows)[0]
		p.Change(names.Jobs, rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: []byte(junk)}}})
		p.runs(p.two, true, nothing)
	}
}
