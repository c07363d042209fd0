package maintenance

import (
	"context"
	"errors"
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
	// slowdown is how many times slower the jobs run on a busy gateway. They never stop, or a
	// store that is always busy would never be maintained.
	slowdown = 4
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
}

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
	t.sampledAt, t.served = t.paidUntil, l.opts.Served()
	r.Holder, r.Running = l.self, true
	if err := t.renew(ctx); err != nil {
		return j.every, err
	}
	return j.every, t.end(ctx, j.pass(ctx, t))
}

// claim is one gateway's hold on a job while it runs a pass. The pass calls its methods from
// one goroutine at a time.
type claim struct {
	loop  *Loop
	job   *job
	row   *row
	count int64

	renewedAt, paidUntil time.Duration
	lost                 error // why the last renewal failed

	sampledAt, served time.Duration
	wasBusy           bool
}

func (t *claim) scope() walk.Scope {
	return walk.Scope{From: t.row.Place, Pace: t.pace, Reached: func(p walk.Place) { t.row.Place, t.row.Count = p, t.count }}
}

func (t *claim) renew(ctx context.Context) error {
	t.row.Renewed, t.renewedAt = t.loop.g.Now(), t.loop.g.Runtime.Uptime()
	return t.row.write(ctx)
}

// busy reports whether requests filled half of the last second or so.
func (t *claim) busy() bool {
	if now := t.loop.g.Runtime.Uptime(); now-t.sampledAt >= time.Second {
		served := t.loop.opts.Served()
		t.wasBusy, t.sampledAt, t.served = served-t.served >= (now-t.sampledAt)/2, now, served
	}
	return t.wasBusy
}

// pace sleeps as needed to keep a pass to the rate. It also renews the claim, which saves the
// pass's position.
func (t *claim) pace(ctx context.Context, bytes int64) error {
	runtime, renewEvery := t.loop.g.Runtime, t.job.claimLife()/4
	cost := time.Duration(max(bytes, opCost)) * time.Second / time.Duration(t.loop.opts.Rate)
	if t.busy() {
		cost *= slowdown
	}
	t.paidUntil = max(t.paidUntil, runtime.Uptime()-minSleep) + cost
	for t.lost == nil {
		if runtime.Uptime()-t.renewedAt >= renewEvery {
			t.lost = t.renew(ctx)
		}
		debt := t.paidUntil - runtime.Uptime()
		if debt < minSleep {
			break
		}
		if err := runtime.Sleep(ctx, min(debt, renewEvery)); err != nil {
			return err
		}
	}
	return errors.Join(t.lost, ctx.Err())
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
		r.state = state{IdleSince: r.g.Now(), Finished: r.g.Now(), Result: t.count}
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
