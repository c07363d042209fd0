package maintenance

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/rados"
)

const (
	// maxWait is the longest time between two reads of a job's row.
	maxWait = time.Minute
	// opCost is what an operation counts for, in bytes.
	opCost = 64 << 10
	// minSleep is the shortest sleep. Shorter delays are added up, since each sleep has a cost
	// of its own.
	minSleep = 20 * time.Millisecond
	// handOver is the timeout of the write with which a stopping gateway releases a job.
	handOver = 2 * time.Second
)

var errClaimLost = errors.New("another gateway has taken the job over")

// state is a job's row.
type state struct {
	Holder  uint64    `cbor:"1,keyasint,omitempty"` // zero if nobody has the job
	Renewed meta.Time `cbor:"2,keyasint,omitempty"`
	// IdleSince is when the last pass ended, or when the wait for the first one began.
	IdleSince meta.Time `cbor:"3,keyasint,omitempty"`
	// Running says that a pass has begun. It has reached Place, and Count is its result so far.
	Running bool       `cbor:"4,keyasint,omitempty"`
	Place   walk.Place `cbor:"5,keyasint,omitzero"`
	Count   int64      `cbor:"6,keyasint,omitempty"`
	// Result is the count of the last whole pass: GC's backlog, or damaged versions.
	Result   int64     `cbor:"7,keyasint,omitempty"`
	Finished meta.Time `cbor:"8,keyasint,omitempty"`
	// Began is when the running pass began, and Covers when the last whole one did. Release 1
	// drops both.
	Began  meta.Time `cbor:"9,keyasint,omitempty"`
	Covers meta.Time `cbor:"10,keyasint,omitempty"`
}

// doneUntil returns the time from which the job's work may be undone, or zero if no gateway has
// looked at the job yet.
func (s *state) doneUntil() meta.Time { return cmp.Or(s.Covers, s.IdleSince, s.Began) }

// row is a state, with the stored value that guards its next write.
type row struct {
	state
	g      *gateway.Gateway
	name   string
	stored []byte
	frees  bool // the job gives space back, and so runs on a full cluster too
}

func readRow(ctx context.Context, g *gateway.Gateway, job Name) (*row, error) {
	r := &row{g: g, name: names.JobRows + string(job), frees: job == GC || job == Lifecycle}
	res, err := g.Store.Read(ctx, names.Jobs, &rados.ReadOp{Rows: []string{r.name}})
	if errors.Is(err, rados.ErrNotFound) {
		return r, g.Store.Write(ctx, names.Jobs, &rados.WriteOp{Create: true}) // a guarded write fails if the object does not exist
	} else if err != nil {
		return nil, err
	}
	r.stored = badrow.Value(res.Rows, r.name)
	if r.stored == nil {
		return r, nil
	}
	if err := codec.DecodeInto(r.stored, &r.state); err != nil {
		r.state = state{}
		damage := &badrow.Row{Object: names.Jobs, Name: r.name, Holds: "how far a job has come"}
		g.Log.Error().Err(damage).Str("job", string(job)).Msg("a job starts afresh")
	}
	return r, nil
}

func (r *row) write(ctx context.Context) error {
	value := codec.Encode(&r.state)
	err := once.SwapJobRow(ctx, r.g.Store, r.g.Runtime, r.name, r.stored, value, r.frees)
	if errors.Is(err, rados.ErrGuard) {
		return errClaimLost
	} else if err == nil {
		r.stored = value
	}
	return err
}

// Record stores the result of a whole pass that a command has made, so that the gateways'
// metrics show it and their next pass is postponed.
func Record(ctx context.Context, g *gateway.Gateway, job Name, result int64) error {
	r, err := readRow(ctx, g, job)
	if err != nil {
		return err
	}
	r.state = state{IdleSince: g.Now(), Finished: g.Now(), Result: result}
	if err := r.write(ctx); !errors.Is(err, errClaimLost) {
		return err
	}
	return nil // a gateway is running the job, and will store its own result
}

// claimLife is how long a claim lasts without a renewal, after which another gateway may take
// the job.
func (j *job) claimLife() time.Duration { return min(max(j.every, 10*time.Second), 2*maxWait) }

func (l *Loop) repeat(ctx context.Context, j *job) {
	// Wait a random time first, so that gateways which start together do not all try to claim
	// the job at once.
	wait := time.Duration(l.g.Runtime.Random() % uint64(min(j.every, 5*time.Second)+1))
	for l.g.Runtime.Sleep(ctx, wait) == nil {
		var err error
		wait, err = l.runIfDue(ctx, j)
		if err != nil && ctx.Err() == nil && !errors.Is(err, errClaimLost) {
			l.failures.WithLabelValues(string(j.name)).Inc()
			l.g.Log.Warn().Err(err).Str("job", string(j.name)).Msg("a background job failed, and will run again")
		}
		wait = min(wait, maxWait)
	}
}

// runIfDue runs a pass of a job if one is due and no other gateway has claimed it. It returns
// how long to wait before the next call.
func (l *Loop) runIfDue(ctx context.Context, j *job) (time.Duration, error) {
	r, err := readRow(ctx, l.g, j.name)
	if err != nil {
		return j.every, err
	}
	l.show(j.name, &r.state)
	// A time in the future is treated as if it were that far in the past. Otherwise a gateway
	// with a wrong clock could stop a job for good.
	now := l.g.Now()
	switch idle := now.Sub(r.IdleSince).Abs(); {
	case r.Holder != 0 && r.Holder != l.self && now.Sub(r.Renewed).Abs() < j.claimLife():
		return j.every, nil
	case r.Running:
	case r.IdleSince == 0 && j.delayFirst:
		r.IdleSince = now
		return j.every, r.write(ctx)
	case idle < j.every:
		return j.every - idle, nil
	}

	t := &claim{loop: l, job: j, row: r, count: r.Count, paidUntil: l.g.Runtime.Uptime()}
	r.Holder, r.Running, r.Began = l.self, true, cmp.Or(r.Began, now)
	t.renewedAt = t.paidUntil
	if err := t.renew(ctx); err != nil {
		return j.every, err
	}
	l.show(j.name, &r.state)
	err = t.awaitTurn(ctx)
	if err == nil {
		err = j.pass(ctx, t)
		l.governor.worked(l.g.Runtime.Uptime())
	}
	return j.every, t.end(ctx, err)
}

// claim is one gateway's hold on a job while it runs a pass. Calls of pace may overlap each
// other, but nothing else.
type claim struct {
	loop  *Loop
	job   *job
	row   *row
	count int64

	mu                   sync.Mutex
	renewedAt, paidUntil time.Duration
	renewing             bool
	lost                 error // why the last renewal failed
}

func (t *claim) scope() walk.Scope {
	return walk.Scope{From: t.row.Place, Pace: t.pace, Reached: func(p walk.Place) { t.row.Place, t.row.Count = p, t.count }}
}

func (t *claim) renew(ctx context.Context) error {
	t.row.Renewed = t.loop.g.Now()
	return t.row.write(ctx)
}

func (t *claim) renewEvery() time.Duration { return t.job.claimLife() / 4 }

// renewIfDue returns an error once the claim is lost.
func (t *claim) renewIfDue(ctx context.Context) error {
	now := t.loop.g.Runtime.Uptime()
	t.mu.Lock()
	if t.lost != nil || t.renewing || now-t.renewedAt < t.renewEvery() {
		defer t.mu.Unlock()
		return t.lost
	}
	t.renewing, t.renewedAt = true, now
	t.mu.Unlock()

	err := t.renew(ctx)

	t.mu.Lock()
	defer t.mu.Unlock()
	t.renewing, t.lost = false, err
	return err
}

// pace accounts for a piece of work, and waits until the pass may do it.
func (t *claim) pace(ctx context.Context, bytes int64) error {
	now := t.loop.g.Runtime.Uptime()
	t.loop.governor.worked(now)
	t.mu.Lock()
	t.paidUntil = max(t.paidUntil, now-minSleep) + time.Duration(max(bytes, opCost))*time.Second/time.Duration(t.loop.rate(t.job.name))
	t.mu.Unlock()
	return t.awaitTurn(ctx)
}

// awaitTurn sleeps until both the rate and the governor let the pass go on. It also renews the
// claim, which saves the pass's position.
func (t *claim) awaitTurn(ctx context.Context) error {
	runtime := t.loop.g.Runtime
	t.mu.Lock()
	paidUntil := t.paidUntil
	t.mu.Unlock()
	for {
		if err := t.renewIfDue(ctx); err != nil {
			return errors.Join(err, ctx.Err())
		}
		now := runtime.Uptime()
		delay := paidUntil - now
		if delay < minSleep {
			delay = t.loop.governor.delay(now)
		}
		if delay == 0 {
			return ctx.Err()
		}
		if err := runtime.Sleep(ctx, min(delay, t.renewEvery())); err != nil {
			return err
		}
	}
}

// end releases the claim after a pass that returned err. A pass that failed only because of
// damage counts as finished, since trying again would not help. After any other error, the next
// pass resumes at the saved position.
func (t *claim) end(ctx context.Context, err error) error {
	if t.lost != nil {
		return t.lost
	}
	r := t.row
	r.Holder = 0
	if ctx.Err() == nil && (err == nil || errors.Is(err, codec.ErrCorrupt)) {
		r.state = state{IdleSince: r.g.Now(), Finished: r.g.Now(), Covers: r.Began, Result: t.count}
		t.loop.show(t.job.name, &r.state)
	}
	if ctx.Err() != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), handOver)
		defer cancel()
	}
	failure := r.write(ctx)
	if err == nil {
		return failure
	}
	return err
}
