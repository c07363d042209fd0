// Package once sends the writes that must not take effect twice, and tells their
// callers truthfully whether they took effect.
//
// The object layer cannot do that (see rados.Store): librados may resend a write, so a
// write may apply and then report that its own guard failed. A write sent through this
// package must therefore do two things. It changes the value that it is guarded on, so that
// it applies at most once. And it leaves evidence of itself in its object, such as a random
// token. After a failed guard or a lost reply, Write.Do reads that evidence to find out the
// outcome. A write that succeeds costs nothing extra.
//
// Writes that do no harm when they apply twice need none of this. The package has
// no state.
package once

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

// Do gives up finding out an outcome after this many tries, or after this long.
const maxTries, maxTime = 8, 15 * time.Second

// Outcome is what an object's present state says about a write to it.
type Outcome uint8

// The outcomes.
const (
	// Forgotten means that later writes have pushed the evidence out.
	Forgotten Outcome = iota
	// Applied means that the write took effect.
	Applied
	// Superseded means that it did not, and that its guards will never hold again.
	Superseded
	// NotYet means that it did not, but that a copy still in flight could.
	NotYet
)

// Write is one write, and the means to find out what became of it.
type Write struct {
	Object string
	Op     *rados.WriteOp
	// Check reads the object. It is called only when the outcome is in doubt.
	Check func(context.Context) (Outcome, error)
	// Resend sends Op again if its reply is lost. The first copy may then still be
	// in flight after Do has succeeded, so set this only if the guards can never
	// hold a second time, not even after the object has been removed.
	Resend bool
}

// Do returns nil if the write took effect, rados.ErrUnknown if nobody can tell, and
// any other error only if it did not and never will.
func (w Write) Do(ctx context.Context, store rados.Store, runtime rt.Runtime) error {
	answer := store.Write(ctx, w.Object, w.Op)
	replyLost := errors.Is(answer, rados.ErrUnknown)
	if !refused(answer) && (!replyLost || !w.Resend) {
		return answer
	}
	doubt := answer
	if !replyLost {
		doubt = fmt.Errorf("%w: %s refused it (%s), perhaps because it had already applied", rados.ErrUnknown, w.Object, answer.Error())
	}

	deadline := runtime.Uptime() + maxTime
	for try := 0; try < maxTries && runtime.Uptime() < deadline; try++ {
		if try > 0 {
			if err := rt.Backoff(ctx, runtime, 10*time.Millisecond, try-1); err != nil {
				break
			}
		}
		if !refused(answer) {
			// Send the write again. It either applies, or fails its guard, and then the
			// evidence shows whether the first one applied.
			answer = store.Write(ctx, w.Object, w.Op)
			if answer == nil {
				return nil
			} else if !refused(answer) {
				continue
			}
		}
		outcome, err := w.Check(ctx)
		switch {
		case errors.Is(err, rados.ErrNotFound):
			return fmt.Errorf("%w: %w", doubt, err) // the evidence went with the object
		case err != nil:
			continue
		case outcome == Applied:
			return nil
		case outcome == Superseded, outcome == NotYet && !replyLost:
			return answer
		default:
			return doubt
		}
	}
	return doubt
}

// refused reports whether err is a failed guard or a similar refusal, which a resent write
// can get because its first execution succeeded.
func refused(err error) bool {
	if errors.Is(err, rados.ErrUnknown) {
		return false
	}
	for _, class := range []error{rados.ErrGuard, rados.ErrExists, rados.ErrNotFound, rados.ErrNewer, rados.ErrOlder} {
		if errors.Is(err, class) {
			return true
		}
	}
	return false
}

// Definite removes rados.ErrUnknown from err. Use it when the caller's own change has
// certainly not happened, and err comes from some other write, such as a preparatory one.
// Otherwise the change itself would seem to have an unknown outcome.
func Definite(err error) error {
	if !errors.Is(err, rados.ErrUnknown) {
		return err
	}
	class := rados.ErrUnavailable
	if errors.Is(err, rados.ErrNoSpace) {
		class = rados.ErrNoSpace
	}
	return fmt.Errorf("%w: %s", class, strings.TrimPrefix(err.Error(), class.Error()+": "))
}

// Create makes an object exclusively. If the object exists and has op's xattrs, Create
// assumes that its own write made it. So the xattrs must differ from those of any other
// creator.
func Create(ctx context.Context, store rados.Store, runtime rt.Runtime, object string, op *rados.WriteOp) error {
	return Write{Object: object, Op: op, Check: HasXattrs(store, object, op.SetXattrs)}.Do(ctx, store, runtime)
}

// HasXattrs is the Check of a write whose xattrs nobody changes before Do has returned.
func HasXattrs(store rados.Store, object string, xattrs []rados.Pair) func(context.Context) (Outcome, error) {
	return func(ctx context.Context) (Outcome, error) {
		res, err := store.Read(ctx, object, &rados.ReadOp{Xattrs: true})
		if err != nil {
			return Forgotten, err
		}
		for _, xattr := range xattrs {
			if !bytes.Equal(res.Xattrs[xattr.Name], xattr.Value) {
				return NotYet, nil
			}
		}
		return Applied, nil
	}
}

// SwapJobRow changes a row of the jobs object from old, or nil for none, to next. It fails
// with rados.ErrGuard if the row now holds somebody else's value. That value may have
// overwritten next, but for a job this is the same as having lost the race. frees sets
// rados.WriteOp.Frees, for a job that gives space back.
func SwapJobRow(ctx context.Context, store rados.Store, runtime rt.Runtime, row string, old, next []byte, frees bool) error {
	return Write{
		Object: names.Jobs,
		Op:     &rados.WriteOp{Guards: []rados.Guard{names.RowIs(row, old)}, SetRows: []rados.Pair{{Name: row, Value: next}}, Frees: frees},
		Check: func(ctx context.Context) (Outcome, error) {
			res, err := store.Read(ctx, names.Jobs, &rados.ReadOp{Rows: []string{row}})
			if err != nil || !bytes.Equal(res.Rows[row], next) {
				return NotYet, err
			}
			return Applied, nil
		},
	}.Do(ctx, store, runtime)
}

// Trail is the evidence kept in a record that is rewritten many times. It holds a random
// token from each of the latest writes, oldest first.
type Trail []uint64

// With returns the trail that a write with token leaves, of at most limit tokens.
func (t Trail) With(token uint64, limit int) Trail {
	longer := append(slices.Clip(t), token)
	return longer[max(0, len(longer)-limit):]
}

// Outcome returns the outcome of the write that carried token and would have made revision
// mine. t is the trail of the record at revision now.
func (t Trail) Outcome(token, mine, now uint64) Outcome {
	switch later := now - mine; {
	case now < mine:
		return NotYet
	case later >= uint64(len(t)):
		return Forgotten
	case t[uint64(len(t)-1)-later] == token:
		return Applied
	}
	return Superseded
}
