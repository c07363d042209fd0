// Package upgrade takes a store from format 1 to format 2 while gateways serve it. Start
// reading at Run.
//
// No step touches a version's bytes, id or place in the log. Each can be repeated, so a run
// that was cut off is finished by another, and several may run at once.
package upgrade

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/storeformat"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/users"
)

const (
	// creationPatience is how long a bucket may take to be made before the upgrade undoes that.
	creationPatience = 2 * time.Second
	// saveEvery is how much work a run that is cut off may lose in one bucket.
	saveEvery = 2 * time.Second
)

// Options configures a run.
type Options struct {
	// Only the Scope's Pace and Width are used.
	walk.Scope
	// Progress, if set, is told of each further stretch of versions that is done.
	Progress func(versions int64)
	// Finished, if set, is called for each bucket that is done.
	Finished func(*meta.Bucket)
}

// Report sums up a run.
type Report struct {
	Buckets, Heads int64 // that it has upgraded
}

// Plan is what an upgrade has left to do.
type Plan struct {
	storeformat.State
	Buckets  int
	Versions int64 // in those buckets, with delete markers
}

// Done reports whether nothing is left.
func (p Plan) Done() bool { return p.Has(meta.Format) && p.Buckets == 0 }

// Prepare finds out what is left. It does not count the versions of a damaged bucket.
func Prepare(ctx context.Context, g *gateway.Gateway) (p Plan, err error) {
	p.State, err = g.Format(ctx)
	if err != nil {
		return p, err
	}
	left, err := outstanding(ctx, g)
	p.Buckets = len(left)
	for _, r := range left {
		if r.State == buckets.Creating {
			continue
		}
		info, err := g.Info(ctx, &r.Bucket)
		if err == nil {
			p.Versions += info.Objects + info.Noncurrent + info.Markers
		} else if !errors.Is(err, meta.ErrNoSuchBucket) && !errors.Is(err, codec.ErrCorrupt) {
			return p, fmt.Errorf("bucket %s: %w", r.Name, err)
		}
	}
	return p, err
}

func outstanding(ctx context.Context, g *gateway.Gateway) ([]*buckets.Record, error) {
	records, err := g.Namespace.Records(ctx)
	return slices.DeleteFunc(records, func(r *buckets.Record) bool { return !r.NeedsUpgrade() }), err
}

type upgrader struct {
	*gateway.Gateway
	Options
	report Report
}

// Run upgrades the store, or finishes an upgrade.
func Run(ctx context.Context, g *gateway.Gateway, opts Options) (Report, error) {
	u := &upgrader{Gateway: g, Options: opts}
	err := u.run(ctx)
	return u.report, err
}

func (u *upgrader) run(ctx context.Context) error {
	if _, err := u.Format(ctx); err != nil {
		return err
	}
	// From here on, release 1 does not open the store, and new buckets have format 2.
	if err := storeformat.BeginUpgrade(ctx, u.Store, meta.Format-1); err != nil {
		return err
	}
	// A gateway of release 1 that is still running now refuses every signed request, once its
	// cache has expired.
	if err := users.New(u.Store, u.Runtime).Upgrade(ctx); err != nil {
		return err
	}
	if err := u.Runtime.Sleep(ctx, users.CacheLife); err != nil {
		return err
	}
	// Buckets may have been made in format 1 until just now, so look until none is left.
	for {
		left, err := outstanding(ctx, u.Gateway)
		if err != nil {
			return err
		} else if len(left) == 0 {
			return storeformat.FinishUpgrade(ctx, u.Store, meta.Format)
		}
		if err := u.buckets(ctx, left); err != nil {
			return err
		}
	}
}

// buckets converts all records and shards before it fills any heads, which takes much longer.
// A bucket that fails does not hold up the others.
func (u *upgrader) buckets(ctx context.Context, records []*buckets.Record) error {
	converted, failures := make([]*meta.Bucket, len(records)), make([]error, len(records))
	err := rt.Each(u.Runtime, len(records), max(u.Width, 1), func(i int) error {
		converted[i], failures[i] = u.convert(ctx, records[i])
		return u.Step(ctx, 0)
	})
	for i := 0; i < len(records) && err == nil; i++ {
		if failures[i] == nil {
			failures[i] = u.backfill(ctx, converted[i])
		}
		failures[i], err = u.explain(ctx, records[i], failures[i]), ctx.Err()
	}
	if err != nil {
		return err
	}
	return errors.Join(failures...)
}

func (u *upgrader) convert(ctx context.Context, r *buckets.Record) (*meta.Bucket, error) {
	if r.State == buckets.Creating {
		if err := u.Runtime.Sleep(ctx, creationPatience); err != nil {
			return nil, err
		}
		if err := u.Namespace.Finish(ctx, r, 0); err != nil {
			return nil, err
		}
	}
	b, err := u.Namespace.Upgrade(ctx, r.ID)
	if err != nil {
		return nil, err
	}
	return &meta.Bucket{ID: b.ID, Salt: b.Salt, Rules: b.Rules, Index: b.Index}, nil // all buckets' documents would not fit in memory
}

// explain names the bucket in an error, and drops one that comes from the bucket's deletion.
func (u *upgrader) explain(ctx context.Context, r *buckets.Record, err error) error {
	if errors.Is(err, index.ErrMissing) {
		if gone, failure := u.Namespace.Gone(ctx, r.ID); gone || failure != nil {
			err = failure
		}
	}
	if err == nil || errors.Is(err, meta.ErrNoSuchBucket) {
		return nil
	}
	return fmt.Errorf("bucket %s: %w", r.Name, err)
}

// backfill gives the heads of a bucket's keys their history, from where an earlier run stopped.
func (u *upgrader) backfill(ctx context.Context, b *meta.Bucket) error {
	if b.Index.Backfill == nil {
		return nil
	}
	keys := shard.Keys.Open(ctx, u.Index, b.ID, "", 0)
	if after := b.Index.Backfill.After; after != "" {
		keys.SkipKey(after)
	}
	for saved := u.Runtime.Uptime(); ; {
		last, err := u.fillSome(ctx, b, keys)
		if err != nil {
			return err
		} else if last == "" {
			break
		}
		if u.Runtime.Uptime()-saved >= saveEvery {
			if err := u.save(ctx, b, &meta.Backfill{After: last}); err != nil {
				return err
			}
			saved = u.Runtime.Uptime()
		}
	}
	if err := u.save(ctx, b, nil); err != nil {
		return err
	}
	u.report.Buckets++
	if u.Finished != nil {
		u.Finished(b)
	}
	return nil
}

// fillSome does the next few keys, and returns the last of them, or "" if there were none.
func (u *upgrader) fillSome(ctx context.Context, b *meta.Bucket, keys *shard.Cursor[shard.KeyState]) (last string, err error) {
	var batch []string
	var seen, versions int64
	for key, state := range keys.All() {
		last, seen, versions = key, seen+1, versions+state.Versions
		// The head of a key that has had one change says all that there is to say.
		if state.Versions > 1 || state.Latest != nil && state.Last.Counter != state.Latest.Counter {
			batch = append(batch, key)
		}
		if len(batch) == u.Batch() || seen == 1<<14 {
			break
		}
	}
	if err := errors.Join(keys.Err(), u.Step(ctx, 0)); err != nil {
		return "", err
	}
	err = rt.Each(u.Runtime, len(batch), max(u.Width, 1), func(i int) error { return u.RewriteHead(ctx, b, batch[i]) })
	if err != nil {
		return "", err
	}
	u.report.Heads += int64(len(batch))
	if u.Progress != nil {
		u.Progress(versions)
	}
	return last, nil
}

// save records how far the heads are done; nil for all. Their roll-forwards may still be under
// way, but those are in the journal, so somebody finishes them.
func (u *upgrader) save(ctx context.Context, b *meta.Bucket, reached *meta.Backfill) error {
	_, err := u.Namespace.EditIndex(ctx, b.ID, func(state *meta.IndexState) {
		if state.Backfill != nil && (reached == nil || reached.After > state.Backfill.After) {
			state.Backfill = reached
		}
	})
	return err
}
