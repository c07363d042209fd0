// Package maintenance schedules a gateway's background jobs: garbage collection, lifecycle
// rules, signing and scrubbing. Start reading at Loop.Run. The work itself is in the
// subpackages, which the commands also call directly:
//
//   - gc reclaims space, and finishes what crashed gateways have left.
//   - expiry applies the buckets' lifecycle rules.
//   - signer stores the SHA-256 of each new version.
//   - scrub reads every version's bytes to find damage, and can repair them from a replica.
//   - fsck checks the store's structure, and repairs what is derived from the index. It runs
//     only as a command.
//   - salvage builds a sound store from a damaged embedded one. It too runs only as a command.
//   - walk iterates over buckets and versions for the others, with pacing and resuming.
//
// One run of a job is called a pass. Each job has a row in the jobs object, which says when it
// last finished, how far its current pass has come, and which gateway has claimed it
// (claim.go). The claim only avoids duplicate work: two passes of the same job are safe side by
// side. A gateway that shuts down saves its position, so that another can resume there. One
// that crashes loses at most the work since it last renewed its claim.
//
// The jobs of one gateway share a governor (governor.go), which gives them the capacity that
// requests leave, and a small part of it when they leave none.
package maintenance

import (
	"cmp"
	"context"
	"time"

	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/expiry"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/signer"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/rados"
)

// The defaults.
const (
	// DefaultRate is so high that the governor alone sets the pace.
	DefaultRate       = 4 << 30
	DefaultScrubEvery = 7 * 24 * time.Hour
	defaultSignEvery  = time.Minute
	// defaultScrubRate replaces DefaultRate for scrub, which has no writes to keep up with.
	defaultScrubRate = 32 << 20
)

// signWidth is how many versions the signer works on at once.
const signWidth = 32

// Name names a job.
type Name string

// The jobs.
const (
	GC        Name = "gc"
	Lifecycle Name = "lifecycle"
	Sign      Name = "sign"
	Scrub     Name = "scrub"
)

// Options configures the background work. For every field except Grace, zero means the default.
type Options struct {
	Grace                 time.Duration // as in gc.Options
	Day                   time.Duration // of lifecycle rules
	SignEvery, ScrubEvery time.Duration
	// Rate is the bytes that each job may read in a second. An operation counts as 64 KiB.
	Rate int64
	// Load, if set, returns what the gateway has served so far. The jobs give way to it.
	Load func() Load
}

// job is a pass and its schedule.
type job struct {
	name  Name
	every time.Duration // from the end of a pass to the start of the next
	// delayFirst makes a new store wait for one interval before the first pass too.
	delayFirst bool
	pass       func(context.Context, *claim) error
}

// Loop runs the jobs on one gateway. It is a prometheus.Collector.
type Loop struct {
	*metrics
	g    *gateway.Gateway
	opts Options
	self uint64

	governor *governor
}

// New returns a Loop that is not yet running.
func New(g *gateway.Gateway, opts Options) *Loop {
	opts.Rate = cmp.Or(opts.Rate, DefaultRate)
	if opts.Load == nil {
		opts.Load = func() Load { return Load{} }
	}
	return &Loop{
		metrics: newMetrics(g.Now), g: g, opts: opts, self: g.Runtime.Random() | 1,
		governor: newGovernor(opts.Load, g.Runtime.Uptime()),
	}
}

func (l *Loop) rate(job Name) int64 {
	if job == Scrub && l.opts.Rate == DefaultRate {
		return defaultScrubRate
	}
	return l.opts.Rate
}

func (l *Loop) jobs() []*job {
	return []*job{
		{name: GC, every: min(max(l.opts.Grace/4, time.Second), 5*time.Minute), pass: l.collect},
		{name: Lifecycle, every: cmp.Or(l.opts.Day, lifecycle.Day) / 4, pass: l.expire},
		{name: Sign, every: cmp.Or(l.opts.SignEvery, defaultSignEvery), pass: l.sign},
		{name: Scrub, every: cmp.Or(l.opts.ScrubEvery, DefaultScrubEvery), delayFirst: true, pass: l.scrub},
	}
}

// Run runs the jobs until ctx ends. It returns once every running pass has saved its position
// and released its claim.
func (l *Loop) Run(ctx context.Context) {
	tasks := rt.NewTasks(l.g.Runtime)
	for _, j := range l.jobs() {
		tasks.Go(func() { l.repeat(ctx, j) })
	}
	tasks.Idle().Wait()
}

func (l *Loop) collect(ctx context.Context, t *claim) error {
	report, err := gc.Run(ctx, l.g, gc.Options{
		Grace: l.opts.Grace, SweepAfterCrash: max(l.opts.Grace, time.Minute),
		Pace:  func(ctx context.Context) error { return t.pace(ctx, 0) },
		Found: func(f gc.Finding) { l.reclaimed.Add(float64(f.Bytes)) },
	})
	t.count = int64(report.Backlog)
	return err
}

func (l *Loop) expire(ctx context.Context, t *claim) error {
	_, err := expiry.Run(ctx, l.g, expiry.Options{Scope: t.scope(), Day: l.opts.Day, Found: func(a expiry.Action) error {
		l.expired.WithLabelValues(string(a.Kind)).Inc()
		l.g.Log.Debug().Str("bucket", a.Bucket).Str("key", a.Key).Str("id", a.ID).Str("rule", a.Rule).Msg("expired: " + string(a.Kind))
		return nil
	}})
	return err
}

func (l *Loop) sign(ctx context.Context, t *claim) error {
	scope := t.scope()
	scope.Width, scope.Bare = signWidth, true
	_, err := signer.Run(ctx, l.g, signer.Options{Scope: scope, Found: l.reportDamage, Signed: l.signed.Inc})
	return err
}

func (l *Loop) scrub(ctx context.Context, t *claim) error {
	_, err := scrub.Run(ctx, l.g, scrub.Options{Scope: t.scope(), Sign: true, Found: func(f scrub.Finding) error {
		t.count++
		return l.reportDamage(f)
	}, FoundFile: func(f rados.DamagedFile) error {
		l.findings.Inc()
		l.g.Log.Error().Str("error", f.Detail).Str("file", f.Name).Msg("a file of the store is damaged")
		return nil
	}})
	return err
}

func (l *Loop) reportDamage(f scrub.Finding) error {
	l.findings.Inc()
	l.g.Log.Error().Err(f.Damage).Str("bucket", f.Bucket).Str("key", f.Key).Str("version_id", f.VersionID).Msg("a version is damaged")
	return nil
}
