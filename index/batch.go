package index

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/rt"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

const (
	maxBatch = 512
	// maxConflicts bounds the races that one batch may lose, and maxRedirects how
	// often one request may be sent elsewhere or told to wait.
	maxConflicts, maxRedirects = 200, 64
)

var (
	errMoved  = errors.New("the key belongs to another shard")
	errFrozen = errors.New("the shard is being handed over")
	// errOvertaken ends maintenance that somebody else has finished or undone.
	errOvertaken = fmt.Errorf("%w: the shard changed meanwhile", meta.ErrBusy)
)

// spaceUse decides whether a full cluster takes a write. It does if one of the requests
// frees space, or if none takes any.
type spaceUse uint8

const (
	upkeep spaceUse = iota // it finishes or cleans up earlier work, which removals may wait for
	takesSpace
	freesSpace
)

// request is one caller's share of a write to a shard.
type request struct {
	// A request for a key runs on the shard that owns it, and waits while that is frozen.
	// A direct request runs on the shard that it is sent to, whatever state that is in.
	key    string
	direct bool
	rows   []string // read with the header, since apply will need them
	// apply may run more than once. It changes nothing if it returns an error.
	apply func(*txn) error
	use   spaceUse

	err  error
	done rt.Event // nil for a trim, which nobody waits for
}

// on runs a request on one shard.
func (x *index) on(s shardRef, j *request) error {
	j.done = x.rt.NewEvent()
	x.queue.Add(s, j)
	j.done.Wait()
	return j.err
}

// onShard runs apply on one shard, whatever its state.
func (x *index) onShard(s shardRef, apply func(*txn) error) error {
	return x.on(s, &request{direct: true, apply: apply})
}

// do runs a request on the shard that owns its key.
func (x *index) do(ctx context.Context, bucket meta.BucketID, j *request) error {
	for range maxRedirects {
		r, err := x.route(ctx, bucket, j.key)
		if err != nil {
			return err
		}
		err = x.on(shardRef{bucket, r.id}, j)
		switch {
		case errors.Is(err, rados.ErrUnknown):
			return err // it may have applied, even if the shard has gone since
		case errors.Is(err, errMoved), errors.Is(err, rados.ErrNotFound):
			_, _, err = x.find(ctx, bucket, j.key, r.id, rados.ReadOp{})
		case errors.Is(err, errFrozen):
			err = x.awaitMove(ctx, shardRef{bucket, r.id})
		default:
			return err
		}
		if err != nil {
			// If a write's outcome is unknown here, that write did not carry this request.
			return once.Definite(err)
		}
	}
	return meta.ErrBusy
}

// run writes a batch of requests, with the trims that wait for the shard.
func (x *index) run(s shardRef, requests []*request) {
	b := &batch{x: x, ref: s, waiting: append(x.takeTrims(s), requests...)}
	for len(b.waiting) > 0 {
		t, err := b.write(context.Background())
		if errors.Is(err, rados.ErrUnavailable) || errors.Is(err, rados.ErrUnknown) {
			// If the store does not answer, fail the waiting batches too, so that each does
			// not wait for a timeout of its own.
			b.waiting = append(b.waiting, x.queue.Steal(s, 1<<30)...)
		}
		if err == nil && t.changed {
			x.afterWrite(t)
		}
		decided := b.waiting[:b.decided]
		b.waiting = b.waiting[b.decided:]
		for _, j := range decided {
			x.answer(s, j, cmp.Or(err, j.err))
		}
		if err != nil {
			for _, j := range b.waiting {
				x.answer(s, j, once.Definite(err))
			}
			return
		}
	}
}

func (x *index) answer(s shardRef, j *request, err error) {
	j.err = err
	if j.done != nil {
		j.done.Fire()
	} else if errors.Is(err, errMoved) || errors.Is(err, errFrozen) {
		x.tasks.Go(func() { _ = x.do(context.Background(), s.bucket, j) }) // GC repeats a lost trim
	}
}

// batch is the requests that wait for one shard.
type batch struct {
	x       *index
	ref     shardRef
	waiting []*request
	decided int  // how many of the first requests the last attempt covered
	next    *txn // a view that is newer than the last attempt, or nil
}

// write commits the first requests with one write, and starts again whenever another
// gateway has written first.
func (b *batch) write(ctx context.Context) (*txn, error) {
	for conflicts := range maxConflicts {
		t, err := b.attempt(ctx, conflicts)
		if !errors.Is(err, rados.ErrGuard) {
			return t, err
		}
		b.x.conflicts.Add(1)
		b.x.noteConflict(b.ref, 1)
		if b.next == nil {
			b.backOff(ctx, conflicts)
		}
	}
	return nil, meta.ErrBusy
}

// backOff waits after a conflict, and takes in the requests that have come meanwhile.
func (b *batch) backOff(ctx context.Context, conflicts int) {
	_ = rt.Backoff(ctx, b.x.rt, time.Millisecond, min(conflicts, 3)) // ctx never ends
	b.waiting = append(b.waiting, b.x.queue.Steal(b.ref, maxBatch-len(b.waiting))...)
}

// read starts a txn, with the rows that the requests are known to need.
func (b *batch) read(ctx context.Context) (*txn, error) {
	var rows []string
	for _, j := range b.waiting {
		rows = append(rows, j.rows...)
	}
	slices.Sort(rows)
	return b.x.begin(ctx, b.ref, slices.Compact(rows))
}

// attempt reads the shard, decides requests, and writes. If another gateway wrote in
// between, it fails with rados.ErrGuard and nothing has happened.
func (b *batch) attempt(ctx context.Context, conflicts int) (t *txn, err error) {
	t, b.next, b.decided = b.next, nil, 0
	if t == nil {
		t, err = b.read(ctx)
		if err != nil {
			return nil, err
		}
	}
	b.decide(t)
	if t.changed && t.outdatesSummary() {
		t.removeSummary()
	}
	if t.changed {
		t.endIdle()
	}
	if t.err != nil || !t.changed {
		return t, t.err
	}
	op, mine := t.finish()
	if t.err != nil {
		return t, t.err
	}
	op.Frees = t.use != takesSpace
	write := once.Write{Object: b.ref.object(), Op: op, Resend: true}
	// The read that tells a repeated write from a conflict also starts the next
	// attempt, so a conflict costs no further operation.
	write.Check = func(ctx context.Context) (outcome once.Outcome, err error) {
		b.backOff(ctx, conflicts)
		b.next, err = b.read(ctx)
		if err != nil {
			return once.Forgotten, err
		}
		return b.next.header.Outcome(mine), nil
	}
	return t, write.Do(ctx, b.x.store, b.x.rt)
}

// decide applies requests to t, in order, until it is large enough for one write.
func (b *batch) decide(t *txn) {
	for _, j := range b.waiting {
		if t.err != nil || t.full() {
			return
		}
		switch {
		case !j.direct && !t.header.Owns(j.key):
			j.err = errMoved
		case !j.direct && t.header.Move.IsFrozen():
			j.err = errFrozen
		default:
			j.err = j.apply(t)
			t.use = max(t.use, j.use)
		}
		b.decided++
	}
}

// afterWrite starts whatever upkeep a write has made due.
func (x *index) afterWrite(t *txn) {
	s, h := t.ref, t.header
	x.routes.learn(s.bucket, h)
	x.countCommit(len(t.entry.Records))
	if h.Log.Closed > h.Log.Archived {
		x.start(task{s, "archiving the log"}, func(ctx context.Context) error { return x.archive(ctx, s) })
	}
	if h.Sparse() && h.Summary == 0 {
		x.summarizeLater(s.bucket, h)
	}
	if len(t.entry.Records) == 0 || h.Move != nil && !x.overdue(h.Move) {
		return
	}
	hot := t.entry.Records[0].Key
	contended := x.noteConflict(s, -1)
	contended = contended && h.Counts.Rows > x.limits.ShardRows/8
	switch {
	case (contended || h.Counts.Rows > x.limits.ShardRows) && !h.Single():
		x.start(task{s, "moving rows"}, func(ctx context.Context) error { return x.splitBusy(ctx, s, hot) })
	case t.entry.Records[0].Kind == journal.Removed && x.shrunk(h) && (h.Counts.Held() == 0 || h.Seq%16 == 0):
		x.start(task{s, "moving rows"}, func(ctx context.Context) error { return x.mergeAround(ctx, s) })
	}
}

// noteConflict scores a conflict or a success, and reports once when conflicts
// have outnumbered successes for a while.
func (x *index) noteConflict(s shardRef, score int) bool {
	const enough = 64
	x.mu.Lock()
	defer x.mu.Unlock()
	total := x.conflictScores[s] + score
	contended := score < 0 && total >= enough
	x.conflictScores[s] = total
	if total <= 0 || contended {
		delete(x.conflictScores, s)
	}
	return contended
}
