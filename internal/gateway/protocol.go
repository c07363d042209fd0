package gateway

import (
	"context"
	"errors"
	"strconv"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/rt"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// runSteps takes some changes of one key through the protocol, once. Puts, delete markers,
// removals and changes of ACL, tags or lock all come this way. It returns an error only
// before step 4, and then the changes have not been answered.
//
// change.go gathers the changes into a batch, and calls this again if the commit is fenced.
func (g *Gateway) runSteps(ctx context.Context, a *attempt) error {
	// 1. Write the instances. Nothing leads a reader to them yet, so each change's caller
	// has begun that as it joined the batch (see await).
	writes := a.instanceWrites()

	// 2. Mark the head, meanwhile. From here on, readers of the key ask the index.
	a.startMark(ctx, writes)

	// 3. Commit, once both are done. This one write to the shard decides each change, and
	// records in the journal what remains to be done.
	state, err := a.commit(ctx)
	if state == nil {
		return a.unmark(ctx, err)
	}

	// 4. Answer the clients. The changes are durable, and the mark makes them visible.
	a.answer()

	// 5. Roll forward: apply the journal to the instances, then set the head and drop the mark.
	rolled := a.rollForward(state)

	// 6. Trim the journal. If step 5 has failed, readers and GC will find the work there.
	if rolled {
		g.Index.Trim(a.key.Bucket, a.key.Key, state)
	}
	return nil
}

// attempt is one try at a batch, under one mark.
type attempt struct {
	*batch
	epoch index.Epoch
	head  olh.Head
	tag   string

	// prepared fires when steps 1 and 2 have ended. Then either markErr is set, or ready has
	// the changes that may commit: those whose instance is stored and whose lease stands.
	prepared   rt.Event
	background bool // they may still be under way when step 3 begins
	markErr    error
	ready      []*change
}

func (b *batch) newAttempt(epoch index.Epoch, number int) *attempt {
	return &attempt{
		batch: b, epoch: epoch, head: olh.Of(b.g.Store, b.key.Bucket, b.key.Key), prepared: b.g.Runtime.NewEvent(),
		tag: b.changes[0].reservation.ID.String() + "." + strconv.Itoa(number),
	}
}

// instanceWrites returns an event for each instance that is being written.
func (a *attempt) instanceWrites() (writes []rt.Event) {
	for _, c := range a.changes {
		if c.inst != nil {
			writes = append(writes, c.written)
		}
	}
	return writes
}

// startMark marks the head in the background if the gateway has nothing else to do. Then
// the commit's read of the shard runs beside it, which saves a round trip. A busy gateway
// waits instead, so that this mark does not hold up the commits of other keys.
func (a *attempt) startMark(ctx context.Context, writes []rt.Event) {
	a.background = a.g.changing.Load() == 1
	if a.background {
		a.g.tasks.Go(func() { a.prepare(ctx, writes) })
	} else {
		a.prepare(ctx, writes)
	}
}

// prepare sets the mark, waits for the instances, and finds the changes that may commit.
func (a *attempt) prepare(ctx context.Context, writes []rt.Event) {
	defer a.prepared.Fire()
	a.markErr = a.head.Mark(ctx, olh.Mark{Tag: a.tag, Made: a.g.Now(), Frees: a.frees()})
	if a.markErr != nil {
		return
	}
	for _, written := range writes {
		written.Wait()
	}
	for _, c := range a.changes {
		c.err = c.writeErr
		if c.err == nil && c.inst != nil {
			c.err = c.reservation.Check(ctx, a.epoch.Order)
		}
		if c.err == nil {
			a.ready = append(a.ready, c)
		}
	}
}

// commit returns the key's new state, or nil if no version has changed.
func (a *attempt) commit(ctx context.Context) (*index.State, error) {
	if !a.background && a.markErr != nil {
		return nil, a.markErr
	}
	commit := &index.Commit{Key: a.key.Key, Epoch: &a.epoch, Tag: a.tag, Ready: a.prepared, Frees: a.frees(), Decide: a.decide}
	for _, c := range a.changes {
		commit.Refs = append(append(commit.Refs, c.ref), c.others...)
		if c.upload != "" {
			commit.Uploads = append(commit.Uploads, c.upload)
		}
	}
	state, err := a.g.Index.Commit(ctx, a.key.Bucket, commit)
	a.prepared.Wait()
	return state, err
}

// decide makes or refuses each change, on the key as the commit finds it.
func (a *attempt) decide(key index.Key) error {
	k := key.(openKey)
	for i, c := range a.ready {
		c.used = false
		c.err = admit(k, c.bucket, c.onReplica)
		switch {
		case c.err != nil:
		case i > 0 && k.Full():
			c.err = errNoRoom
		default:
			c.err = c.decide(k)
		}
	}
	return nil
}

// admit refuses a change if the bucket has been renamed since the caller looked it up, or is a
// replica. Replication and repairs are exempt.
func admit(k openKey, b *meta.Bucket, onReplica bool) error {
	switch rules := k.Rules(); {
	case onReplica:
	case rules.Name != b.Name:
		return meta.ErrNoSuchBucket
	case rules.Replica:
		return meta.ErrReplica
	}
	return nil
}

// unmark ends an attempt whose commit changed nothing, or failed with err.
func (a *attempt) unmark(ctx context.Context, err error) error {
	first := a.changes[0] // the mark was set under its lease
	switch {
	case a.markErr != nil:
		return first.note(a.markErr)
	case errors.Is(err, rados.ErrUnknown):
		return err // the commit may yet apply, so the mark has to stay until it is fenced
	}
	failure := a.head.Unmark(ctx, a.tag)
	if failure == nil {
		failure = a.head.RemoveIfEmpty(ctx)
	}
	if failure != nil {
		first.orphans.Store(true)
	}
	return err
}

// answer first takes a place in the backlog of roll-forwards, which slows the clients down
// if those do not keep up.
func (a *attempt) answer() {
	a.g.changing.Add(-1)
	a.g.backlog.Enter()
	a.g.pending.Add(1)
	a.reply(nil)
}

// rollForward lets the key's next batch start, and waits until the head has state or a
// later one. It reports whether it is this state that the head was brought to.
func (a *attempt) rollForward(state *index.State) bool {
	f := &forward{update: updateTo(state, a.tag), done: a.g.Runtime.NewEvent()}
	f.update.Copy = a.copyOf(state.Target.Latest)
	a.g.forwards.Add(a.key, f) // before the next batch can add its own
	a.handOver()
	f.done.Wait()
	a.g.pending.Add(-1)
	a.g.backlog.Leave()
	return f.rolled
}

// copyOf returns the head's copy of v, if one of the changes wrote it or has kept it.
func (a *attempt) copyOf(v *meta.Version) []byte {
	for _, c := range a.changes {
		if v != nil && c.inst != nil && c.inst.Version.Instance == v.Instance {
			return c.inst.Copy()
		} else if v.Exists() && blob.FromCopy(c.keptCopy, v) != nil {
			return c.keptCopy
		}
	}
	return nil
}
