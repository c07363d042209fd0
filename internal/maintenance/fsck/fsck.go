// Package fsck checks the index, the heads, the instances, the counters and the layout against
// each other, and against a listing of the store. checker.run lists the checks in order.
//
// The index is authoritative. Heads, the layout and an instance's attributes are derived from
// it, so a repair writes them again. A user's or a bucket's record is restored from its copy.
// In format 2, lost and damaged shards are rebuilt from the heads (package rebuild). Damage to
// data is only reported. Orphans are removed by a sweep of package gc, and only if the whole
// index is sound, because otherwise they may be the data whose rows were lost.
//
// fsck takes no lock, and may run beside writers and background jobs. Whatever looks wrong is
// read again, and is reported only if no concurrent write can explain it. A key or shard that
// changes during every attempt is counted as busy. Memory use does not grow with the store.
package fsck

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/maintenance/rebuild"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/walk"
)

const (
	// maxAttempts is how often something that keeps changing is read.
	maxAttempts = 5
	// recheckDelay is the wait before checking again, so that an operation of several writes,
	// such as a split, can finish.
	recheckDelay = time.Second
	// maxReported limits how many objects are remembered in order to report each only once.
	maxReported = 1 << 16
)

// Options configures a pass.
type Options struct {
	// Only the Scope's Pace and Width are used. A check always covers the whole store.
	walk.Scope
	Repair bool
	DryRun bool // with Repair: say what it would do
	// Found, if set, is called for each finding. An error ends the pass.
	Found func(Finding) error
}

// Kind says what a finding is about.
type Kind string

// The kinds.
const (
	Record     Kind = "record"     // an unreadable row of a store-wide object; mostly repairable
	Index      Kind = "index"      // a shard, a row, a count, or a bucket's record that is lost
	Log        Kind = "log"        // a bucket's log of changes
	Layout     Kind = "layout"     // repairable
	Head       Kind = "head"       // repairable
	Attributes Kind = "attributes" // of an instance; repairable
	Data       Kind = "data"       // an instance or a tail of a version or an upload
	Lost       Kind = "lost"       // something that a rebuild could not recover
	Orphan     Kind = "orphan"     // an object that nothing refers to
	Foreign    Kind = "foreign"    // not one of Varve's objects, and not a problem
	Policy     Kind = "policy"     // a bucket's policy would be refused if it were set now; a warning, not a problem
)

// Finding is one thing that is wrong. Names that are not known are empty.
type Finding struct {
	Kind                           Kind
	Bucket, Key, VersionID, Object string
	Detail                         string
	// Repaired says that the problem has been repaired, or in a dry run that it would be.
	Repaired bool
}

// Report sums up a pass.
type Report struct {
	Buckets, Shards, Keys, Versions, Objects int64
	// Problems counts all findings except foreign objects and policies, whether they were repaired or not.
	Problems, Repaired int64
	// Busy counts the keys and shards that changed during every attempt to check them.
	Busy int64
	// AwaitingGC counts the unfinished writes and stale heads that GC will clear up by itself.
	// They are not problems.
	AwaitingGC int64
}

type checker struct {
	Options
	g      *gateway.Gateway
	report Report

	names    map[meta.BucketID]string
	unsound  map[meta.BucketID]bool // the buckets with an Index finding; 0 stands for the store-wide objects
	hopeless map[meta.BucketID]bool // those of them with one that no rebuild of a shard repairs
	reported map[string]bool
	// rebuildable has the buckets whose damaged shards a repair rebuilds, and held those shards' findings.
	rebuildable map[meta.BucketID]bool
	held        []heldFinding
	postponed   []postponedHead
	// uncounted says that a shard could not be checked, so it may have lost rows unnoticed.
	uncounted bool
	badRows   map[[2]string]bool // by object and name: reported, and still damaged
	revoked   bool               // a repair has ended a lease, so a sweep is due
}

// Run makes one pass. What is wrong is in the report; an error says that the
// check could not be finished.
func Run(ctx context.Context, g *gateway.Gateway, opts Options) (Report, error) {
	c := &checker{
		Options: opts, g: g,
		names: map[meta.BucketID]string{}, unsound: map[meta.BucketID]bool{}, reported: map[string]bool{}, badRows: map[[2]string]bool{},
		hopeless: map[meta.BucketID]bool{}, rebuildable: map[meta.BucketID]bool{},
	}
	err := c.run(ctx)
	return c.report, err
}

func (c *checker) run(ctx context.Context) error {
	if _, err := c.g.Format(ctx); err != nil {
		return err
	}
	lost, err := c.rebuild(ctx)
	if err != nil || lost.List {
		return err
	}
	if err := c.records(ctx); err != nil {
		return err
	}
	records, err := c.g.Namespace.Records(ctx)
	if badrow.IgnoreCopied(err) != nil {
		c.uncounted = true // a bucket cannot be checked
	}
	switch {
	case badrow.Ignore(err) == nil:
	case errors.Is(err, codec.ErrCorrupt) && c.reported[names.Buckets]:
		return nil
	default:
		return c.damage(ctx, 0, Finding{Kind: Index, Object: names.Buckets}, err)
	}
	if err := c.format(ctx, records); err != nil {
		return err
	}
	for _, r := range records {
		c.names[r.ID] = r.Name
		if r.State == buckets.Active {
			c.report.Buckets++
		}
		if r.State == buckets.Active && !lost.Indexes[r.ID] {
			c.rebuildable[r.ID] = r.Format >= 2 && r.Index.Backfill == nil
			err := c.policy(ctx, r.ID)
			if err == nil {
				err = c.bucket(ctx, r)
			}
			if errors.Is(err, index.ErrMissing) && r.Format < 2 {
				err = fmt.Errorf("%w; %s", err, rebuild.NeedsFormat2)
			}
			if err := c.damage(ctx, r.ID, Finding{Kind: Index}, err); err != nil {
				return err
			}
		}
	}
	if err := c.pool(ctx); err != nil {
		return err
	}
	if err := c.replaceDamaged(ctx); err != nil {
		return err
	}
	if err := c.orphans(ctx); err != nil {
		return err
	}
	if c.revoked && len(c.unsound) == 0 && !c.uncounted {
		return c.sweep(ctx, nil)
	}
	return nil
}

// damage reports err as the finding f if it is about damage. It ignores an error that has been
// reported already or comes from the bucket's deletion, and returns any other.
func (c *checker) damage(ctx context.Context, bucket meta.BucketID, f Finding, err error) error {
	if errors.Is(err, index.ErrMissing) {
		// A missing shard is no damage if the bucket has been deleted. An unreadable record
		// does not count as a deletion.
		if gone, failure := c.g.Namespace.Gone(ctx, bucket); gone || failure != nil && !errors.Is(failure, codec.ErrCorrupt) {
			return failure
		}
	}
	switch {
	case c.known(err):
		return nil
	case errors.Is(err, codec.ErrCorrupt):
		f.Detail = scrub.Detail(err)
		return c.found(bucket, f)
	case errors.Is(err, meta.ErrNoSuchBucket):
		return nil
	}
	return err
}

// tryRepair runs repair if the options ask for it, and reports whether the finding counts as
// repaired.
func (c *checker) tryRepair(repair func() error) (bool, error) {
	if !c.Repair || c.DryRun {
		return c.Repair, nil
	}
	err := repair()
	if errors.Is(err, codec.ErrCorrupt) || errors.Is(err, meta.ErrBusy) {
		return false, nil // the finding stands
	}
	return err == nil, err
}

func (c *checker) found(bucket meta.BucketID, f Finding) error {
	if f.Object != "" && len(c.reported) < maxReported {
		c.reported[f.Object] = true
	}
	if f.Kind == Index {
		c.unsound[bucket] = true
		if c.hold(bucket, f) {
			return nil
		}
		c.hopeless[bucket] = true
	}
	return c.emit(bucket, f)
}

// emit counts a finding, and hands it to the caller.
func (c *checker) emit(bucket meta.BucketID, f Finding) error {
	f.Bucket = c.names[bucket]
	if f.Kind != Foreign && f.Kind != Policy {
		c.report.Problems++
	}
	if f.Repaired {
		c.report.Repaired++
	}
	if c.Found == nil {
		return nil
	}
	return c.Found(f)
}
