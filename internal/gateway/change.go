package gateway

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"example.com/varve/index"
	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

const (
	maxChanges  = 1024 // of one key, under one mark
	maxAttempts = 16   // for anything that starts again after losing a race
)

var errNoRoom = errors.New("the change has to wait for the next commit")

// change is one change of a key on its way through the protocol.
type change struct {
	*draft
	bucket *meta.Bucket
	// ref, others and upload name what decide will look at, so that it is read with the key.
	ref    meta.Ref
	others []meta.Ref
	upload string
	// keptCopy is a head's copy that is to stay, if it is still that of the latest version.
	keptCopy []byte
	// onReplica exempts the change from the rule that a replica is read-only.
	onReplica bool
	// frees says that the change removes something, so that a full cluster takes it.
	frees bool
	// decide makes the change or refuses it. It may run more than once, and
	// sets draft.used if it gave the instance to a version.
	decide func(openKey) error

	written  rt.Event // fires once the instance is stored, or writeErr is set
	writeErr error

	answered rt.Event
	err      error
}

// apply runs a change, and ends its draft.
func (g *Gateway) apply(ctx context.Context, c *change) error {
	g.submit(c)
	return g.await(ctx, c)
}

// submit queues changes of one key. All that wait for it become one batch.
func (g *Gateway) submit(changes ...*change) {
	for _, c := range changes {
		c.written, c.answered = g.Runtime.NewEvent(), g.Runtime.NewEvent()
	}
	g.changes.Add(changes[0].owner, changes...)
}

// await writes the instance of a change that has been submitted, and waits for its answer.
// The caller does that write itself, so that it need not wait for the key's turn.
func (g *Gateway) await(ctx context.Context, c *change) error {
	ctx = context.WithoutCancel(ctx) // a caller that goes away must not leave orphans
	if c.inst != nil {
		c.writeErr = c.note(g.Instances.Write(ctx, c.inst))
		c.written.Fire()
	}
	c.answered.Wait()
	if c.frees && errors.Is(c.err, rados.ErrNoSpace) && !errors.Is(c.err, rados.ErrUnknown) {
		c.err = g.removeNothing(ctx, c)
	}
	return g.end(ctx, c.draft, c.err)
}

// removeNothing answers a removal that a full store has refused, if its key has no versions.
// Such a key has no head to mark, and a full pool takes no new object. But nothing is there
// to remove, so the change is decided without a mark, and writes nothing.
func (g *Gateway) removeNothing(ctx context.Context, c *change) error {
	_, err := g.Index.Commit(ctx, c.owner.Bucket, &index.Commit{Key: c.owner.Key, Frees: true, Decide: func(key index.Key) error {
		k := key.(openKey)
		addsMarker := c.ref.IsCurrent() && k.Rules().Versioning != meta.Unversioned
		if k.Versions() > 0 || addsMarker {
			return c.err
		}
		if err := admit(k, c.bucket, c.onReplica); err != nil {
			return err
		}
		return c.decide(k)
	}})
	if errors.Is(err, index.ErrSealed) {
		return c.err
	}
	return once.Definite(g.explain(ctx, c.owner.Bucket, err))
}

// batch is the changes of one key that share a mark, a commit and a roll-forward. A key
// has one batch at a time between steps 1 and 4.
type batch struct {
	g       *Gateway
	key     blob.Owner
	changes []*change
	later   []*change // they came with these, but belong in another batch

	replied bool
	rest    []*change // those that the commit had no room for
}

func (g *Gateway) runBatch(key blob.Owner, changes []*change) {
	ctx, b := context.Background(), &batch{g: g, key: key, changes: changes}
	// A full cluster takes removals only, so they share no write with other changes.
	if other := slices.IndexFunc(changes, func(c *change) bool { return c.frees != b.frees() }); other >= 0 {
		b.changes, b.later = changes[:other:other], changes[other:]
	}
	g.changing.Add(1)
	g.boundMarks(ctx, key, changes[0].reservation)
	err := g.withEpoch(ctx, key, func(epoch index.Epoch, number int) error {
		return g.runSteps(ctx, b.newAttempt(epoch, number))
	})
	if b.replied {
		return
	}
	g.changing.Add(-1)
	if errors.Is(err, rados.ErrUnavailable) {
		// If the store does not answer, fail the waiting batches too, so that each does not
		// wait for a timeout of its own.
		b.changes, b.later = slices.Concat(b.changes, b.later, g.changes.Steal(key, 1<<30)), nil
	}
	b.reply(err)
	b.handOver()
}

func (b *batch) frees() bool { return b.changes[0].frees }

// reply gives each change err or, if that is nil, its own outcome.
func (b *batch) reply(err error) {
	b.replied = true
	for _, c := range b.changes {
		c.err = cmp.Or(err, c.err)
		if errors.Is(c.err, errNoRoom) {
			b.rest = append(b.rest, c)
		} else {
			c.answered.Fire()
		}
	}
}

// handOver lets the key's next batch start.
func (b *batch) handOver() { b.g.changes.Next(b.key, append(b.rest, b.later...)) }

// withEpoch calls commit with the key's epoch as last seen. It calls it again if it is
// refused by a fence, by a full journal, or by a delete of the bucket that then fails.
func (g *Gateway) withEpoch(ctx context.Context, key blob.Owner, commit func(epoch index.Epoch, attempt int) error) error {
	for attempt := range maxAttempts {
		epoch, err := g.Index.Epoch(ctx, key.Bucket, key.Key)
		if err == nil {
			err = commit(epoch, attempt)
		}
		switch {
		case errors.Is(err, index.ErrFenced):
			continue
		case errors.Is(err, index.ErrSealed):
			_, err = g.Namespace.ByID(ctx, key.Bucket)
		case errors.Is(err, index.ErrJournalFull):
			err = g.Recover(ctx, key, MarkLife)
		default:
			return g.explain(ctx, key.Bucket, err)
		}
		if err != nil {
			return once.Definite(err)
		}
	}
	return meta.ErrBusy
}
