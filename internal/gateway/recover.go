package gateway

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/olh"
)

const (
	// A reader finishes a commit whose mark is as old as helpAfter, since its writer should
	// have by then. Anybody fences the writer of a mark that is as old as MarkLife.
	helpAfter = time.Second
	MarkLife  = 30 * time.Second
	// maxMarks is how many marks a head may gather before a writer drops them all,
	// however young.
	maxMarks   = 16
	maxHelping = 64 // keys that a gateway's readers recover at a time
)

// Recover does for a key whatever its writers have left undone. It drops the marks that
// are at least markLife old, and leaves younger ones to their writers.
func (g *Gateway) Recover(ctx context.Context, key blob.Owner, markLife time.Duration) error {
	for range maxAttempts {
		done, err := g.recoverOnce(ctx, key, markLife)
		err = g.explain(ctx, key.Bucket, err)
		if errors.Is(err, meta.ErrNoSuchBucket) {
			return names.Remove(ctx, g.Store, names.Head(key.Bucket, key.Key))
		} else if done || err != nil {
			return err
		}
	}
	return meta.ErrBusy
}

func (g *Gateway) recoverOnce(ctx context.Context, key blob.Owner, markLife time.Duration) (done bool, err error) {
	head := olh.Of(g.Store, key.Bucket, key.Key)
	seen, err := head.Read(ctx, 0)
	if err != nil {
		return false, err
	}
	var stale []string
	for _, mark := range seen.Marks {
		if g.age(mark) >= markLife {
			stale = append(stale, mark.Tag)
		}
	}
	if len(stale) > 0 {
		// After the fence, each of their commits is either in the index or never will be.
		if err := g.Index.Fence(ctx, key.Bucket, key.Key); err != nil {
			return false, err
		}
	}
	state, err := g.Index.Read(ctx, key.Bucket, key.Key, meta.Ref{})
	if err != nil {
		return false, err
	}

	update := updateTo(state, committedMark(seen, state))
	if len(stale) > 0 {
		update.Guard, update.Stale, update.Seen = stale[len(stale)-1], stale, seen
	}
	if v := state.Target.Latest; v.Exists() && blob.FromCopy(seen.Copy, v) != nil {
		update.Copy = seen.Copy
	}
	if update.Guard != "" {
		done, err = g.rollForward(ctx, key, update)
	} else {
		done, err = isRolledForward(ctx, head, state)
	}
	if done && err == nil && len(state.Journal.Effects) > 0 {
		g.Index.Trim(key.Bucket, key.Key, state)
	}
	return done, err
}

// isRolledForward reports whether the effects in state's journal have been applied. The caller
// saw none of their marks on the head, which normally means that they have. But a mark may
// have been set after that read, so this removes the head if it is empty, and reads it again.
func isRolledForward(ctx context.Context, head olh.Head, state *index.State) (bool, error) {
	err := head.RemoveIfEmpty(ctx)
	if err != nil || len(state.Journal.Effects) == 0 {
		return true, err
	}
	seen, err := head.Read(ctx, 0)
	return err == nil && committedMark(seen, state) == "" && !seen.Empty(), err
}

// committedMark returns a mark of the head whose commit is in the journal, or "".
func committedMark(head *olh.State, state *index.State) string {
	for _, mark := range head.Marks {
		if state.Journal.Committed(mark.Tag) {
			return mark.Tag
		}
	}
	return ""
}

// age counts a mark from the future as old too. Otherwise a wrong clock could make one stay for good.
func (g *Gateway) age(mark olh.Mark) time.Duration { return g.Now().Sub(mark.Made).Abs() }

func (g *Gateway) anyAsOld(marks []olh.Mark, age time.Duration) bool {
	return slices.ContainsFunc(marks, func(mark olh.Mark) bool { return g.age(mark) >= age })
}

// help recovers a key in the background, if its marks are too old for their writers to be at work.
func (g *Gateway) help(key blob.Owner, head *olh.State, state *index.State) {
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
// head. Each failure that leaves one also ends the writer's lease. So looking at the
// head during a lease's first few changes catches a crash loop, and a sample catches the rest.
func (g *Gateway) boundMarks(ctx context.Context, key blob.Owner, reservation *lease.Reservation) {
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
