// Package gc reclaims space, and finishes the work that crashed gateways have left. Start
// reading at Run.
//
// A routine pass reads the leases (leases.go) and the shards' headers (gc.go), and then only
// the rows and objects that those show to be due (garbage.go). A sweep (sweep.go) also lists the
// whole store, to find what no record refers to: the marks of a gateway that crashed, and writes
// that landed after their lease was removed.
//
// GC removes an instance or a tail in two cases only. Either a commit has declared it garbage,
// or it is an orphan and its writer has been fenced, so that no commit can name it any more
// (orphans.go). Times only decide what is examined, and never whether a removal is safe. So
// passes may run beside writers and each other, with any grace period, and may stop at any
// point.
//
// A damaged index can make live data look like an orphan, so GC checks for signs of damage
// before it removes anything (damage.go), and keeps the data if it finds any. If a check cannot
// finish, a later pass repeats it.
//
// A dry run reports what a real pass would (dryrun.go).
package gc

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// DefaultGrace is long enough for a slow download of a deleted version to finish.
const DefaultGrace = time.Hour

// Options configures a pass.
type Options struct {
	// Grace is how long the tails of a deleted version are kept for running reads, and how long
	// a lease may go without a renewal before GC revokes it.
	Grace  time.Duration
	DryRun bool
	// Full asks for a sweep. Without it, a pass sweeps every 30 days. After a crash it sweeps
	// sooner, as soon as the last sweep is SweepAfterCrash old.
	Full            bool
	SweepAfterCrash time.Duration
	// Pace, if set, is called before each piece of work. It may sleep, or end the pass.
	Pace func(context.Context) error
	// Found, if set, is called for everything that is reclaimed, or would be in a dry run.
	Found func(Finding)
}

// Kind says what a Finding is about. Its values appear in the output of varve gc.
type Kind string

// The kinds.
const (
	Deleted     Kind = "deleted version"
	Parts       Kind = "unused parts"
	Unfinished  Kind = "unfinished write"
	StaleHead   Kind = "unsettled head"
	Bucket      Kind = "deleted bucket"
	OrphanIndex Kind = "stray object"
)

// Finding is one thing that GC reclaims. Fields that are not known are zero.
type Finding struct {
	Kind   Kind
	Bucket meta.BucketID
	Key    string
	Object string
	Bytes  int64
}

// Report sums up a pass.
type Report struct {
	Versions, Parts, Unfinished, Heads, Buckets, OrphanIndexes, Segments int
	Bytes                                                                int64
	// Backlog counts the deleted versions and sets of unused parts that the pass left in place,
	// and BacklogBytes is their size.
	Backlog      int
	BacklogBytes int64
	// Kept and KeptBytes are the part of the backlog that is past its grace period, but was
	// not safe to take. The rest will all be due at Due.
	Kept      int
	KeptBytes int64
	Due       meta.Time
	// WaitingBuckets counts the deleted buckets that stay because some of the backlog is theirs.
	WaitingBuckets int
	Swept          bool
}

type collector struct {
	*gateway.Gateway
	Options
	report  Report
	live    map[meta.InstanceID]bool // instances seen in use; a stale entry is safe, since it only keeps data
	counted map[meta.BucketID]counted
	tails   keyTails // of the last key whose garbage was due
	damage  []error
	// postponed is the error of the first check that could not finish because of concurrent
	// writes. The data in question is kept for a later pass.
	postponed error
	pretended pretence
}

// Run makes one pass. An error in one bucket does not keep it from the other buckets.
func Run(ctx context.Context, g *gateway.Gateway, opts Options) (Report, error) {
	c := &collector{Gateway: g, Options: opts, live: map[meta.InstanceID]bool{}, counted: map[meta.BucketID]counted{}}
	if _, err := g.Format(ctx); err != nil {
		return c.report, err
	}
	err := errors.Join(c.leases(ctx), c.buckets(ctx))
	if ctx.Err() == nil {
		err = errors.Join(err, c.sweepIfDue(ctx))
	}
	if compactor, ok := g.Store.(rados.Compactor); ok && !c.DryRun && ctx.Err() == nil {
		err = errors.Join(err, compactor.Compact(ctx))
	}
	return c.report, errors.Join(append(c.damage, c.postponed, err)...)
}

func (c *collector) pace(ctx context.Context) error {
	if c.Pace == nil {
		return ctx.Err()
	}
	return c.Pace(ctx)
}

// reclaim runs remove unless this is a dry run, and counts the finding.
func (c *collector) reclaim(f Finding, remove func() error) error {
	if !c.DryRun {
		if err := remove(); err != nil {
			return err
		}
	} else if !c.pretended.reclaim(f) {
		return nil
	}
	c.count(f)
	return nil
}

func (c *collector) count(f Finding) {
	r := &c.report
	*map[Kind]*int{
		Deleted: &r.Versions, Parts: &r.Parts, Unfinished: &r.Unfinished, StaleHead: &r.Heads, Bucket: &r.Buckets, OrphanIndex: &r.OrphanIndexes,
	}[f.Kind]++
	r.Bytes += f.Bytes
	if c.Found != nil {
		c.Found(f)
	}
}

func (c *collector) older(t meta.Time, age time.Duration) bool { return c.Now().Sub(t).Abs() >= age }

func (c *collector) markLife() time.Duration { return min(c.Grace, gateway.MarkLife) }

func (c *collector) buckets(ctx context.Context) error {
	records, damage, err := c.Namespace.Sound(ctx)
	if err != nil {
		return err
	}
	for _, row := range damage {
		c.noteDamage(row)
	}
	var failures []error
	for _, r := range records {
		if err := c.pace(ctx); err != nil {
			return err
		}
		if err := c.bucket(ctx, r); err != nil {
			failures = append(failures, fmt.Errorf("bucket %s: %w", r.Name, err))
		}
	}
	if !c.DryRun {
		failures = append(failures, c.Namespace.ForgetNames(ctx), c.Namespace.Tidy(ctx, records))
	}
	return errors.Join(failures...)
}

func (c *collector) bucket(ctx context.Context, r *buckets.Record) (err error) {
	if (r.State != buckets.Active || r.Propagating) && r.State != buckets.Deleted && !c.DryRun {
		err = c.Namespace.Finish(ctx, r, c.markLife())
		if err == nil {
			r, err = c.Namespace.Record(ctx, r.ID)
		}
	}
	switch {
	case errors.Is(err, meta.ErrNoSuchBucket):
		return nil
	case err != nil || r.State == buckets.Creating:
		return err
	case r.State == buckets.Deleted:
		err = c.reclaimBucket(ctx, r)
	default:
		err = c.shards(ctx, r.ID)
		var expired int
		if err == nil && c.DryRun {
			expired, err = c.Index.Expiring(ctx, r.ID, r.Retention())
		} else if err == nil {
			expired, err = c.Index.Maintain(ctx, r.ID, r.Retention(), c.Grace)
		}
		c.report.Segments += expired
	}
	if errors.Is(err, index.ErrMissing) || errors.Is(err, rados.ErrNotFound) {
		if gone, failure := c.Namespace.Gone(ctx, r.ID); gone || failure != nil {
			return failure // nil if the bucket is deleted: another pass is reclaiming it
		}
	}
	return err
}

// shards goes through a bucket's shards. A routine pass does not read the idle ones.
func (c *collector) shards(ctx context.Context, bucket meta.BucketID) error {
	visit := func(h *shard.Header) error { return c.shard(ctx, bucket, h) }
	if c.Full {
		return c.Index.Walk(ctx, bucket, visit)
	}
	chain, err := c.Index.Survey(ctx, bucket)
	for i := 0; i < len(chain) && err == nil; i++ {
		err = visit(chain[i])
	}
	return err
}

// shard recovers the keys whose journals are not trimmed, and collects the garbage that is past
// its grace period. It scans for either only if the header counts some.
func (c *collector) shard(ctx context.Context, bucket meta.BucketID, h *shard.Header) error {
	if h.Counts.Pending > 0 {
		journals := shard.Journals.In(ctx, c.Index, bucket, h)
		for journals.Next() {
			if err := c.recoverJournal(ctx, blob.Owner{Bucket: bucket, Key: journals.Key()}); err != nil {
				return err
			}
		}
		if err := journals.Err(); err != nil {
			return err
		}
	}
	if h.Counts.Garbage == 0 {
		return nil
	}
	return c.garbage(ctx, bucket, h)
}

// reclaimBucket removes what is left of a deleted bucket. Its shards are sealed, so nothing can
// be added meanwhile.
func (c *collector) reclaimBucket(ctx context.Context, r *buckets.Record) error {
	chain, err := c.remainingShards(ctx, r.ID)
	if err != nil {
		return err
	}
	backlog := c.report.Backlog
	for _, h := range chain {
		uploads := shard.Uploads.In(ctx, c.Index, r.ID, h)
		for key, upload := range uploads.All() {
			if err := c.abort(ctx, r.ID, h, key, upload.ID); err != nil {
				return err
			}
		}
		h.Counts.Garbage += h.Counts.Uploads
		if err := errors.Join(uploads.Err(), c.shard(ctx, r.ID, h)); err != nil {
			return err
		}
	}
	if c.report.Backlog > backlog {
		c.report.WaitingBuckets++ // some garbage has to wait, so the shards stay for a later pass
		return nil
	}
	return c.reclaim(Finding{Kind: Bucket, Bucket: r.ID}, func() error {
		if err := c.Index.Destroy(ctx, r.ID, chain); err != nil {
			return err
		}
		return c.Namespace.Forget(ctx, r)
	})
}
