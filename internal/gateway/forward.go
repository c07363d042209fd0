package gateway

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/varve/internal/index"
	"example.com/varve/internal/instance"
	"example.com/varve/internal/lease"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/olh"
	"example.com/varve/internal/rt"
)

const (
	maxBacklog = 256
	// A reader helps with a mark that its writer should have dropped by now, and
	// anybody fences the writer of one as old as MarkLife.
	helpAfter = time.Second
	MarkLife  = 30 * time.Second
	// maxMarks is how many marks a head may gather before a writer expires them
	// all, however young.
	maxMarks   = 16
	maxHelping = 64
)

// forward is a state to bring a key's head and instances to.
type forward struct {
	state *index.State
	guard string     // a mark that was set before the state was read
	stale []string   // fenced marks to drop as well
	seen  *olh.State // the head on which those were found
	copy  []byte
}

// finish rolls a key forward after its commits. The last state covers the others.
func (g *Gateway) finish(key instance.Owner, batch []*forward) {
	ctx, last := context.Background(), batch[len(batch)-1]
	// Whether it applies or not, the commit's own mark is gone afterwards, and
	// only a roll-forward that covers the commit can have dropped it.
	if _, err := g.rollForward(ctx, key, last); err != nil {
		g.Log.Warn().Err(err).Str("key", key.Key).Msg("left a roll-forward to readers and GC")
	} else {
		g.Index.Trim(key.Bucket, key.Key, last.state)
	}
	g.pending.Add(-int64(len(batch)))
	for range batch {
		g.backlog.Leave()
	}
}

// rollForward is step 5. It reports whether it was this call that set the head.
func (g *Gateway) rollForward(ctx context.Context, key instance.Owner, f *forward) (bool, error) {
	update := &olh.Update{Seq: f.state.Seq, Target: f.state.Target, Copy: f.copy, Guard: f.guard, Tags: f.stale, Seen: f.seen}
	var steps []func() error
	for _, effect := range f.state.Effects {
		update.Tags, update.Links = append(update.Tags, effect.Tag), append(update.Links, effect.Links...)
		for _, id := range effect.Remove {
			steps = append(steps, func() error { return g.Instances.Remove(ctx, id) })
		}
		for _, id := range effect.Hide {
			steps = append(steps, func() error { return g.Instances.MarkDeleted(ctx, id) })
		}
		for _, a := range effect.Attrs {
			steps = append(steps, func() error { return g.Instances.SetAttrs(ctx, a.Instance, effect.Seq, &a.Attrs) })
		}
	}
	// Instances first: without a mark, a read by version id trusts them.
	if err := rt.Each(g.Runtime, len(steps), 16, func(i int) error { return steps[i]() }); err != nil {
		return false, err
	}
	head := olh.Of(g.Store, key.Bucket, key.Key)
	applied, err := head.RollForward(ctx, update)
	if err == nil && update.Target.Head == nil {
		err = head.RemoveIfEmpty(ctx)
	}
	return applied, err
}

// Recover does for a key whatever its writers have left undone. It expires the
// marks that are at least markLife old, and leaves younger ones to their writers.
func (g *Gateway) Recover(ctx context.Context, key instance.Owner, markLife time.Duration) error {
	for range maxAttempts {
		done, err := g.recoverOnce(ctx, key, markLife)
		if err = g.explain(ctx, key.Bucket, err); errors.Is(err, meta.ErrNoSuchBucket) {
			return olh.Of(g.Store, key.Bucket, key.Key).Remove(ctx)
		} else if done || err != nil {
			return err
		}
	}
	return meta.ErrBusy
}

func (g *Gateway) recoverOnce(ctx context.Context, key instance.Owner, markLife time.Duration) (done bool, err error) {
	head := olh.Of(g.Store, key.Bucket, key.Key)
	seen, err := head.Read(ctx, 0)
	if err != nil {
		return false, err
	}
	f := &forward{}
	for _, mark := range seen.Marks {
		if g.age(mark) >= markLife {
			f.stale, f.guard, f.seen = append(f.stale, mark.Tag), mark.Tag, seen
		}
	}
	if len(f.stale) > 0 {
		// After the fence, each of their commits is in the state or never will be.
		if err := g.Index.Fence(ctx, key.Bucket, key.Key); err != nil {
			return false, err
		}
	}
	if f.state, err = g.Index.Read(ctx, key.Bucket, key.Key, meta.Ref{}); err != nil {
		return false, err
	}
	if f.guard == "" {
		f.guard = committedMark(seen, f.state)
	}
	if v := f.state.Target.Head; v.Exists() && instance.FromCopy(seen.Copy, v) != nil {
		f.copy = seen.Copy
	}

	if f.guard != "" {
		done, err = g.rollForward(ctx, key, f)
	} else if err = head.RemoveIfEmpty(ctx); err == nil && len(f.state.Effects) > 0 {
		// An effect whose mark has gone has been applied.
		seen, err = head.Read(ctx, 0)
		done = err == nil && committedMark(seen, f.state) == "" && !seen.Empty()
	} else {
		return true, err
	}
	if done && err == nil && len(f.state.Effects) > 0 {
		g.Index.Trim(key.Bucket, key.Key, f.state)
	}
	return done, err
}

// committedMark returns a mark of the head whose commit is in the journal, or "".
func committedMark(head *olh.State, state *index.State) string {
	for _, mark := range head.Marks {
		if slices.ContainsFunc(state.Effects, func(e index.Effect) bool { return e.Tag == mark.Tag }) {
			return mark.Tag
		}
	}
	return ""
}

// age takes a mark from the future for old too, or a wrong clock would keep it.
func (g *Gateway) age(mark olh.Mark) time.Duration { return g.Now().Sub(mark.Made).Abs() }

func (g *Gateway) anyAsOld(marks []olh.Mark, age time.Duration) bool {
	return slices.ContainsFunc(marks, func(mark olh.Mark) bool { return g.age(mark) >= age })
}

// help settles a key in the background, if its writers seem not to.
func (g *Gateway) help(key instance.Owner, head *olh.State, state *index.State) {
	if !g.anyAsOld(head.Marks, MarkLife) && (committedMark(head, state) == "" || !g.anyAsOld(head.Marks, helpAfter)) {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.helping[key] || len(g.helping) >= maxHelping {
		return
	}
	g.helping[key] = true
	g.tasks.Go(func() {
		_ = g.Recover(context.Background(), key, MarkLife) // the next reader tries again
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.helping, key)
	})
}

// boundMarks keeps writers that fail again and again from heaping marks on a
// head. Each failure that leaves one ends a lease, so looking on a lease's
// first tickets catches a crash loop, and a sample catches the rest.
func (g *Gateway) boundMarks(ctx context.Context, key instance.Owner, reservation *lease.Reservation) {
	if !reservation.Early && g.Runtime.Random()%64 != 0 {
		return
	}
	head, err := olh.Of(g.Store, key.Bucket, key.Key).Read(ctx, 0)
	switch {
	case err != nil: // the change itself will meet it
	case len(head.Marks) >= maxMarks:
		_ = g.Recover(ctx, key, 0) // likewise
	case g.anyAsOld(head.Marks, MarkLife):
		_ = g.Recover(ctx, key, MarkLife) // likewise
	}
}
