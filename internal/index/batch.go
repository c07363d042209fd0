package index

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

const (
	maxBatch = 512
	// maxConflicts bounds the races that one batch may lose, and maxDetours how
	// often one job may be sent elsewhere or told to wait.
	maxConflicts, maxDetours = 200, 64
	// A lost reply is chased this often, or for this long.
	settleTries, settleTime = 8, 15 * time.Second
)

var (
	errMoved  = errors.New("the key belongs to another shard")
	errFrozen = errors.New("the shard is being handed over")
	// errOvertaken ends maintenance that somebody else has finished or undone.
	errOvertaken = fmt.Errorf("%w: the shard changed meanwhile", meta.ErrBusy)
)

// job is one caller's share of a write to a shard.
type job struct {
	// A job for a key runs on the shard that owns it, and waits while that is
	// frozen. A pinned job runs where it is sent, and must look for itself.
	key    string
	pinned bool
	rows   []string // worth reading with the header
	// apply may run more than once. It changes nothing if it returns an error.
	apply func(*txn) error

	err  error
	done rt.Event // nil for a trim, which nobody waits for
}

// on runs a job on one shard.
func (x *Index) on(s shard, j *job) error {
	j.done = x.rt.NewEvent()
	x.queue.Add(s, j)
	j.done.Wait()
	return j.err
}

// pin runs apply on one shard, whatever its state.
func (x *Index) pin(s shard, apply func(*txn) error) error {
	return x.on(s, &job{pinned: true, apply: apply})
}

// do runs a job on the shard that owns its key.
func (x *Index) do(ctx context.Context, bucket meta.BucketID, j *job) error {
	for range maxDetours {
		r, err := x.route(ctx, bucket, j.key)
		if err != nil {
			return err
		}
		switch err = x.on(shard{bucket, r.id}, j); {
		case errors.Is(err, errMoved), errors.Is(err, rados.ErrNotFound):
			_, _, err = x.find(ctx, bucket, j.key, r.id, rados.ReadOp{})
		case errors.Is(err, errFrozen):
			err = x.thaw(ctx, shard{bucket, r.id})
		default:
			return err
		}
		if err != nil {
			// Whatever became of that write, it was not this job's.
			return definite(err)
		}
	}
	return meta.ErrBusy
}

// definite turns an unknown outcome of some other write into a plain failure.
func definite(err error) error {
	if errors.Is(err, rados.ErrUnknown) {
		return fmt.Errorf("%w: %s", rados.ErrUnavailable, err.Error())
	}
	return err
}

// run writes a batch of jobs, with the trims that wait for the shard.
func (x *Index) run(s shard, jobs []*job) {
	ctx := context.Background()
	var t *txn
	var err error
	jobs = append(x.takeTrims(s), jobs...)
	for attempt := range maxConflicts {
		if t, err = x.attempt(ctx, s, jobs); !errors.Is(err, rados.ErrGuard) {
			break
		}
		err = meta.ErrBusy
		x.conflicts.Add(1)
		x.noteFight(s, 1)
		_ = rt.Backoff(ctx, x.rt, time.Millisecond, min(attempt, 3)) // ctx never ends
		jobs = append(jobs, x.queue.Steal(s, maxBatch-len(jobs))...)
	}
	if errors.Is(err, rados.ErrUnavailable) || errors.Is(err, rados.ErrUnknown) {
		// While the store is away, each batch must not add its own timeout.
		for _, j := range x.queue.Steal(s, 1<<30) {
			x.answer(s, j, definite(err))
		}
	}
	if err == nil && t.changed {
		x.afterWrite(t)
	}
	for _, j := range jobs {
		if err != nil {
			j.err = err
		}
		x.answer(s, j, j.err)
	}
}

func (x *Index) answer(s shard, j *job, err error) {
	if j.err = err; j.done != nil {
		j.done.Fire()
	} else if errors.Is(err, errMoved) || errors.Is(err, errFrozen) {
		x.tasks.Go(func() { _ = x.do(context.Background(), s.bucket, j) }) // GC repeats a lost trim
	}
}

// attempt reads the shard, decides every job, and writes. If another gateway
// wrote in between, it fails with rados.ErrGuard and nothing has happened.
func (x *Index) attempt(ctx context.Context, s shard, jobs []*job) (*txn, error) {
	var rows []string
	for _, j := range jobs {
		rows = append(rows, j.rows...)
	}
	slices.Sort(rows)
	t, err := x.begin(ctx, s, slices.Compact(rows))
	if err != nil {
		return nil, err
	}
	for _, j := range jobs {
		switch {
		case !j.pinned && !t.head.Owns(j.key):
			j.err = errMoved
		case !j.pinned && t.head.Move.frozen():
			j.err = errFrozen
		default:
			j.err = j.apply(t)
		}
		if t.err != nil {
			return nil, t.err
		}
	}
	if !t.changed {
		return t, nil
	}
	if t.outdatesDigest() {
		if t.withdraw(); t.err != nil {
			return nil, t.err
		}
	}
	op, mine := t.finish()
	if err = x.store.Write(ctx, s.object(), op); errors.Is(err, rados.ErrUnknown) {
		err = x.settle(ctx, s, op, mine, err)
	}
	return t, err
}

// settle finds out what became of a write whose reply was lost. Sending it
// again either lands it, or shows that the shard has moved on, so that it can
// no longer land; then the stamps tell whose write did.
func (x *Index) settle(ctx context.Context, s shard, op *rados.WriteOp, mine stamp, lost error) error {
	deadline := x.rt.Uptime() + settleTime
	for try := 0; try < settleTries && x.rt.Uptime() < deadline; try++ {
		err := x.store.Write(ctx, s.object(), op)
		if err == nil {
			return nil
		}
		if errors.Is(err, rados.ErrGuard) {
			if h, _, err := x.read(ctx, s, rados.ReadOp{}); err == nil {
				switch {
				case h.hasStamp(mine):
					return nil
				case h.Forgotten < mine.seq():
					return rados.ErrGuard
				}
				return lost
			}
		}
		_ = rt.Backoff(ctx, x.rt, 10*time.Millisecond, try) // ctx never ends
	}
	return lost
}

// afterWrite starts whatever upkeep a write has made due.
func (x *Index) afterWrite(t *txn) {
	s, h := t.shard, t.head
	x.routes.learn(s.bucket, h)
	x.countCommit(len(t.entry.Records))
	if h.Log.Closed > h.Log.Archived {
		x.start(chore{s, "archiving the log"}, func(ctx context.Context) error { return x.archive(ctx, s) })
	}
	if h.thin() && h.Digest == 0 {
		x.digestLater(s.bucket, h)
	}
	if len(t.entry.Records) == 0 || h.Move != nil && !x.overdue(h.Move) {
		return
	}
	hot := t.entry.Records[0].Key
	fought := x.noteFight(s, -1) && h.Counts.Rows > x.limits.ShardRows/8
	switch {
	case (fought || h.Counts.Rows > x.limits.ShardRows) && !h.Single():
		x.start(chore{s, "moving rows"}, func(ctx context.Context) error { return x.splitBusy(ctx, s, hot) })
	case t.entry.Records[0].Kind == journal.Removed && x.drained(h) && (h.Counts.held() == 0 || h.Seq%16 == 0):
		x.start(chore{s, "moving rows"}, func(ctx context.Context) error { return x.mergeAround(ctx, s) })
	}
}

// noteFight scores a conflict or a success, and reports once when conflicts
// have outnumbered successes for a while.
func (x *Index) noteFight(s shard, score int) bool {
	const enough = 64
	x.mu.Lock()
	defer x.mu.Unlock()
	total := x.fights[s] + score
	fought := score < 0 && total >= enough
	if x.fights[s] = total; total <= 0 || fought {
		delete(x.fights, s)
	}
	return fought
}
