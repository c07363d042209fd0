package stall

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

// object is one watched object. All times are uptimes.
type object struct {
	name  string
	store rados.Store
	rt    rt.Runtime
	log   zerolog.Logger

	mu   sync.Mutex
	rows *rowCopy
	// The object counts as silent while a read that was sent after its last answer is
	// pending or has timed out. Writes do not count, because they can be slow while reads
	// still work.
	answers    uint64
	pending    int
	unanswered bool
	since      time.Duration // when the silence began
	answered   rt.Event      // fires at the next answer; made by its first waiter

	warned, warnedOfAge bool // in this silence
	staleReads          uint64
}

// silence returns how long the object has been silent. The caller holds o.mu.
func (o *object) silence() time.Duration {
	if o.pending == 0 && !o.unanswered {
		return 0
	}
	return o.rt.Uptime() - o.since
}

// hanging returns how long the object has been silent, but zero if no read is pending. If
// it is not zero, the caller need not send a read of its own, because the pending one will
// end the silence.
func (o *object) hanging() time.Duration {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.pending == 0 {
		return 0
	}
	return o.silence()
}

func (o *object) status() Status {
	o.mu.Lock()
	defer o.mu.Unlock()
	status := Status{Object: o.name, StaleReads: o.staleReads}
	if silence := o.silence(); silence >= staleAfter || o.unanswered {
		status.Stalled = silence
	}
	return status
}

// read sends a read, and learns from its outcome.
func (o *object) read(ctx context.Context, op *rados.ReadOp) (*rados.Result, error) {
	o.mu.Lock()
	sent, answers := o.rt.Uptime(), o.answers
	if o.pending == 0 && !o.unanswered {
		o.since = sent
	}
	o.pending++
	o.mu.Unlock()

	res, err := o.store.Read(ctx, o.name, op)

	o.mu.Lock()
	defer o.mu.Unlock()
	counted := answers == o.answers
	if counted {
		o.pending--
	}
	switch {
	case err == nil:
		o.rows.noteRead(op, res, sent, o.rt.Uptime())
		o.endSilence()
	case ctx.Err() != nil: // The caller has left, which says nothing about the object.
	case errors.Is(err, rados.ErrUnavailable):
		o.unanswered = o.unanswered || counted
		o.warn(err)
	case errors.Is(err, rados.ErrNotFound):
		o.rows.clear()
		o.endSilence()
	default: // Damage is an answer too.
		o.endSilence()
	}
	return res, err
}

// endSilence notes an answer. The caller holds o.mu.
func (o *object) endSilence() {
	if o.warned {
		o.log.Info().Dur("stalled", o.rt.Uptime()-o.since).Msg("a store-wide object answers again")
	}
	o.answers++
	o.pending, o.unanswered, o.warned, o.warnedOfAge = 0, false, false, false
	if o.answered != nil {
		o.answered.Fire()
		o.answered = nil
	}
}

// warn logs a silence once. The caller holds o.mu.
func (o *object) warn(cause error) {
	if o.warned || o.pending == 0 && !o.unanswered {
		return
	}
	o.warned = true
	if o.rows.window == 0 {
		o.log.Warn().Err(cause).Msg("a store-wide object does not answer; refusing the requests that need it")
		return
	}
	o.log.Warn().Err(cause).Dur("window", o.rows.window).Msg("a store-wide object does not answer; serving from what was last known")
}

func (o *object) write(ctx context.Context, op *rados.WriteOp) error {
	sent := o.rt.Uptime()
	err := o.store.Write(ctx, o.name, op)
	if err == nil {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.rows.noteWrite(op, sent, o.rt.Uptime())
	}
	return err
}

// admit refuses a call to an object that has long been silent. It first waits
// a moment, because placement groups that come back together answer in any order.
func (o *object) admit() error {
	o.mu.Lock()
	if o.pending == 0 || o.silence() < refuseAfter {
		o.mu.Unlock()
		return nil
	}
	if o.answered == nil {
		o.answered = o.rt.NewEvent()
	}
	answered := o.answered
	o.mu.Unlock()
	if answered.WaitFor(staleAfter) {
		return nil
	}
	return o.refusal()
}

func (o *object) refusal() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.warn(nil)
	return fmt.Errorf("%w: %s: %w", rados.ErrUnavailable, o.name, ErrStalled)
}

// readOrUseCopy reads rows, or takes them from the copy if the object does not answer in
// time. In that case the read continues in the background until the store's own timeout
// ends it.
func (o *object) readOrUseCopy(ctx context.Context, op *rados.ReadOp) (*rados.Result, error) {
	if o.hanging() >= staleAfter {
		if res := o.fromCopy(op); res != nil {
			return res, nil
		}
		if err := o.admit(); err != nil {
			return nil, err
		}
	}

	var res *rados.Result
	var err error
	silent, done := o.hanging(), o.rt.NewEvent()
	own := &rados.ReadOp{Rows: slices.Clone(op.Rows), Scans: slices.Clone(op.Scans)} // the caller may use op again
	o.rt.Go(func() {
		res, err = o.read(context.WithoutCancel(ctx), own)
		done.Fire()
	})
	for _, wait := range []time.Duration{staleAfter, max(refuseAfter-staleAfter-silent, 0)} {
		ended := done.WaitFor(wait)
		if ended && !errors.Is(err, rados.ErrUnavailable) {
			return res, err
		}
		if known := o.fromCopy(op); known != nil {
			return known, nil
		}
		if ended {
			return nil, err
		}
	}
	return nil, o.refusal()
}

// fromCopy answers op from the copy, or returns nil.
func (o *object) fromCopy(op *rados.ReadOp) *rados.Result {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := o.rt.Uptime()
	res := o.rows.answer(op, now)
	o.warn(nil)
	if res != nil {
		o.staleReads++
	} else if o.rows.expired(now) && !o.warnedOfAge {
		o.warnedOfAge = true
		o.log.Error().Msg("what was last known of a store-wide object is too old; refusing the requests that need it")
	}
	return res
}
