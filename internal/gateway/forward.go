package gateway

import (
	"context"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/rt"
	"example.com/varve/journal"
	"example.com/varve/olh"
)

// maxBacklog is how many commits of a gateway may wait for their roll-forward.
const maxBacklog = 256

// forward is a commit that waits for its roll-forward.
type forward struct {
	update *olh.Update
	done   rt.Event
	rolled bool // the head has this update, or somebody else's later one
}

// updateTo returns the roll-forward to a state that was read after the mark guard was set.
func updateTo(state *index.State, guard string) *olh.Update {
	history := olh.History{Counter: state.Last.Counter, Versions: state.Versions, NullAt: state.NullAt}
	return &olh.Update{Seq: state.Seq, Target: state.Target, History: history, Journal: state.Journal, Guard: guard}
}

// rollForwardLatest serves all commits that wait for a key with the state of the last,
// whose journal still has the effects of the others.
func (g *Gateway) rollForwardLatest(key blob.Owner, waiting []*forward) {
	last := waiting[len(waiting)-1]
	// A refusal is as good as a success here. It means that somebody else has dropped the
	// commit's mark, which only a roll-forward that covers the commit does.
	_, err := g.rollForward(context.Background(), key, last.update)
	if err != nil {
		g.Log.Warn().Err(err).Str("key", key.Key).Msg("left a roll-forward to readers and GC")
	}
	last.rolled = err == nil
	for _, f := range waiting {
		f.done.Fire()
	}
}

// rollForward applies an update's journal to the instances, and then the update to the
// head. It reports whether it was this call that set the head.
func (g *Gateway) rollForward(ctx context.Context, key blob.Owner, update *olh.Update) (bool, error) {
	// The instances come first, because a read by version id trusts them once the mark has gone.
	if err := g.applyToInstances(ctx, update.Journal); err != nil {
		return false, err
	}
	head := olh.Of(g.Store, key.Bucket, key.Key)
	applied, err := head.RollForward(ctx, update)
	if err == nil && update.Target.Latest == nil {
		err = head.RemoveIfEmpty(ctx)
	}
	return applied, err
}

func (g *Gateway) applyToInstances(ctx context.Context, j journal.Journal) error {
	var writes []func() error
	for _, effect := range j.Effects {
		for _, id := range effect.Remove {
			writes = append(writes, func() error { return g.Instances.Remove(ctx, id) })
		}
		for _, id := range effect.Hide {
			writes = append(writes, func() error { return g.Instances.Hide(ctx, id) })
		}
		for _, a := range effect.Attrs {
			writes = append(writes, func() error { return g.Instances.SetAttrs(ctx, a.Instance, effect.Seq, &a.Attrs) })
		}
	}
	return rt.Each(g.Runtime, len(writes), 16, func(i int) error { return writes[i]() })
}
