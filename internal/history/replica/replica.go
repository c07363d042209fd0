// Package replica keeps a read-only copy of a bucket in another store, or a backup of a whole
// store. Start reading at Replicator.Sync, and then at Backup.Sync, which runs one for each bucket.
//
// A replication notes its position in the source's feed, copies every key (the "first copy"),
// and then replays the feed from that position. Each key is copied as it was at one counter,
// and a record is applied only if the key is at the counter that the record follows, so
// repeating any step does no harm. The checkpoint, which is kept in the target store, therefore
// only saves work. It is written after the work that it covers, and never moves back. A
// replication may be killed at any point, and several may run at once.
//
// If the source's log no longer has the changes that the copy needs, the replication notes a new
// position, compares every key of the two sides (compare.go), and goes on from there.
//
// All of this assumes that the source's history only grows, which is not so if the source is
// put back from a backup. The checkpoint therefore records the newest entry of each of the
// source's logs, and a source that has lost one of them is refused.
//
// A Replicator is not safe for concurrent use.
package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/rt"
)

// These errors end a replication, because trying again does not help. The same goes for
// gateway.ErrDiverged and gateway.ErrNotReplica (the copy has been promoted).
var (
	ErrSourceGone = errors.New("the source bucket has been deleted; its copy is left as it is")
	ErrTargetGone = errors.New("the copy has been deleted")
	ErrUnrelated  = errors.New("the target store has a bucket that is not a copy of this one")
	ErrSameStore  = errors.New("the source and the target are the same store")
)

const (
	width        = 32  // keys, and transfers, at once
	defaultBatch = 512 // keys or changes between checkpoints
	maxRaces     = 32
)

// Status is how far a replication has come. The counts are this Replicator's.
type Status struct {
	Bucket   string // the copy's name
	Phase    Phase
	Versions int64 // versions and delete markers imported by the first copy
	Changes  int64 // replayed from the log, or found by a comparison
	Bytes    int64
	Gaps     int64 // in the source's log, that a comparison has made up for
	// Lag is the age of the oldest change that the copy may lack.
	Lag time.Duration
}

// Replicator copies one bucket, and keeps following it if it is renamed.
type Replicator struct {
	Source, Target *gateway.Gateway
	Bucket         meta.BucketID // in Source
	// Batch is how many keys or changes lie between checkpoints; zero for the default.
	Batch int
	// Report, if set, is called before each batch.
	Report func(Status)

	bound  meta.BucketID // the copy, once it has been seen
	member *member       // nil unless it is part of a backup
	own    counts
	gaps   int64
}

// counts is the work that has been done.
type counts struct{ versions, changes, bytes atomic.Int64 }

func (r *Replicator) tally() *counts {
	if r.member != nil {
		return &r.member.counts
	}
	return &r.own
}

// Sync brings the copy up to the changes that had committed when it was called. It creates the
// copy if there is none. After a failure it can be called again.
func (r *Replicator) Sync(ctx context.Context) (Status, error) {
	began := r.Source.Now()
	for attempt := range maxRaces {
		p := &pass{Replicator: r, transfers: rt.NewGate(r.Target.Runtime, width)}
		if r.member != nil {
			p.transfers = r.member.transfers
		}
		err := p.run(ctx, attempt == 0)
		if err == nil {
			return p.status(began), nil
		} else if !errors.Is(err, errOvertaken) {
			return Status{}, p.explain(ctx, err)
		}
		if err := rt.Backoff(ctx, r.Target.Runtime, 10*time.Millisecond, attempt); err != nil {
			return Status{}, err
		}
	}
	return Status{}, meta.ErrBusy
}

// pass is one attempt at a Sync, from the checkpoint that it found.
type pass struct {
	*Replicator
	source, target *meta.Bucket
	checkpoint
	transfers *rt.Gate
	rescue    rescue
}

func (p *pass) run(ctx context.Context, first bool) error {
	if err := p.attach(ctx); err != nil {
		return err
	}
	// After losing a race for the checkpoint, a pass writes it only when it has made progress.
	// Otherwise two replications could make each other start again for ever.
	if err := p.checkLogEnds(ctx, first); err != nil {
		return err
	}
	checkedAt := p.Revision
	if err := p.mirror(ctx); err != nil {
		return err
	}
	if p.Phase == Copying {
		if err := p.copyAll(ctx); err != nil {
			return err
		}
	}
	if p.Rebuilds != p.target.Index.Rebuilds {
		p.Rebuilds = p.target.Index.Rebuilds
		if err := p.beginComparison(ctx, "the copy's index has been rebuilt, and may lack versions"); err != nil {
			return err
		}
	}
	if p.Resume != "" {
		if err := p.compareAll(ctx); err != nil {
			return err
		}
	}
	if err := p.follow(ctx); errors.Is(err, index.ErrExpired) {
		return cmp.Or(p.beginComparison(ctx, "the source's log lacks changes that the copy needs"), errOvertaken) // start again from the new checkpoint
	} else if err != nil {
		return err
	}
	if p.Revision == checkedAt {
		return nil
	}
	return p.checkLogEnds(ctx, true) // the copy may have changes that were made during the pass
}

// explain returns the cause behind err. For example, deleting the source shows up as a missing
// shard.
func (p *pass) explain(ctx context.Context, err error) error {
	switch gone, failure := p.Source.Namespace.Gone(ctx, p.Bucket); {
	case gone:
		return ErrSourceGone
	case failure != nil && errors.Is(err, index.ErrMissing):
		return failure // it may be a deletion, and not damage
	case errors.Is(err, feed.ErrAhead):
		return fmt.Errorf("%w: %w", gateway.ErrDiverged, err)
	}
	return err
}

// status returns the Status of a copy that may lack the changes made after since.
func (p *pass) status(since meta.Time) Status {
	done := p.tally()
	return Status{
		Bucket: p.target.Name, Phase: p.phase(), Lag: max(p.Source.Now().Sub(since), 0),
		Versions: done.versions.Load(), Changes: done.changes.Load(), Bytes: done.bytes.Load(), Gaps: p.gaps,
	}
}

func (p *pass) report(since meta.Time) {
	if p.Report != nil {
		p.Report(p.status(since))
	}
}

func (p *pass) full(n int) bool { return full(n, p.Batch) }

func full(n, batch int) bool {
	if batch > 0 {
		return n >= batch
	}
	return n >= defaultBatch
}
