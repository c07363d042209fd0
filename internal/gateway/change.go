package gateway

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"example.com/varve/internal/index"
	"example.com/varve/internal/instance"
	"example.com/varve/internal/lease"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/olh"
	"example.com/varve/internal/once"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

const (
	maxChanges  = 1024 // of one key, under one mark
	maxAttempts = 16   // for anything that starts again after losing a race
)

var errNoRoom = errors.New("the change has to wait for the next commit")

// change is one change of a key on its way to the commit.
type change struct {
	*draft
	bucket *meta.Bucket
	ref    meta.Ref // worth reading with the key
	upload string   // likewise
	// upkeep exempts the change from the rule that a replica is read-only.
	upkeep bool
	// frees says that the change removes something, so that a full cluster takes it.
	frees bool
	// decide makes the change or refuses it. It may run more than once, and
	// sets draft.used if it gave the instance to a version.
	decide func(*index.Key) error

	written  rt.Event // fires once the instance is stored, or writeErr set
	writeErr error
	done     rt.Event
	err      error
}

// apply runs a change, and ends its draft.
func (g *Gateway) apply(ctx context.Context, c *change) error {
	g.submit(c)
	return g.await(ctx, c)
}

// submit queues changes of one key. All that wait for it share a mark, a
// commit and a roll-forward.
func (g *Gateway) submit(changes ...*change) {
	for _, c := range changes {
		c.written, c.done = g.Runtime.NewEvent(), g.Runtime.NewEvent()
		if c.inst == nil {
			c.written.Fire()
		}
	}
	g.changes.Add(changes[0].owner, changes...)
}

// await does step 1, writing the instance, while run marks the head.
func (g *Gateway) await(ctx context.Context, c *change) error {
	ctx = context.WithoutCancel(ctx) // a caller that leaves must not leave litter
	if c.inst != nil {
		c.writeErr = c.note(g.Instances.Write(ctx, c.inst))
		c.written.Fire()
	}
	c.done.Wait()
	return g.end(ctx, c.draft, c.err)
}

// run takes the changes that wait for a key through the protocol, in as many
// commits as their size needs.
func (g *Gateway) run(key instance.Owner, batch []*change) {
	for len(batch) > 0 {
		batch = g.round(key, batch)
	}
}

// round makes one commit, and returns the changes that it had no room for.
func (g *Gateway) round(key instance.Owner, batch []*change) (rest []*change) {
	ctx := context.Background()
	g.changing.Add(1)
	g.boundMarks(ctx, key, batch[0].reservation)
	var applied *forward
	err := g.withEpoch(ctx, key, func(epoch index.Epoch, attempt int) (err error) {
		applied, err = g.attempt(ctx, key, batch, epoch, attempt)
		return err
	})
	if g.changing.Add(-1); applied != nil {
		g.backlog.Enter()
		g.pending.Add(1)
		g.forwards.Add(key, applied) // steps 5 and 6, roll forward and trim, in the background
	}
	if errors.Is(err, rados.ErrUnavailable) {
		// While the store is away, each batch must not add its own timeout.
		batch = append(batch, g.changes.Steal(key, 1<<30)...)
	}
	for _, c := range batch {
		if err != nil {
			c.err = err
		}
		if errors.Is(c.err, errNoRoom) {
			rest = append(rest, c)
		} else {
			c.done.Fire() // step 4: the mark keeps readers right from here on
		}
	}
	return rest
}

// attempt does steps 2 and 3. It returns what there is to roll forward.
func (g *Gateway) attempt(ctx context.Context, key instance.Owner, batch []*change, epoch index.Epoch, attempt int) (*forward, error) {
	head, first := olh.Of(g.Store, key.Bucket, key.Key), batch[0]
	tag := first.reservation.ID.String() + "." + strconv.Itoa(attempt)

	// Step 2: mark.
	marked, err := g.mark(ctx, head, tag, batch, epoch)
	if err != nil {
		return nil, first.note(err)
	}

	// Step 3: commit.
	state, err := g.Index.Commit(ctx, key.Bucket, marked.commit(batch, epoch, tag))
	switch marked.done.Wait(); {
	case marked.err != nil:
		return nil, first.note(marked.err)
	case errors.Is(err, rados.ErrUnknown):
		// It may yet land, so the mark has to stay until it is fenced.
		return nil, err
	case state == nil:
		if head.Unmark(ctx, tag) != nil || head.RemoveIfEmpty(ctx) != nil {
			first.orphans.Store(true)
		}
		return nil, err
	}
	return &forward{state: state, guard: tag, copy: copyOf(state.Target.Head, batch)}, nil
}

// marking is a mark on its way, and then the changes that may commit under it:
// those whose instance is stored and whose lease still stands.
type marking struct {
	done  rt.Event
	err   error
	ready []*change
}

// mark returns once its marking is done, unless the gateway has nothing else to
// do. Then the commit's read of the shard runs beside it, which saves a round trip.
func (g *Gateway) mark(ctx context.Context, head olh.Head, tag string, batch []*change, epoch index.Epoch) (*marking, error) {
	m := &marking{done: g.Runtime.NewEvent()}
	run := func() {
		defer m.done.Fire()
		if m.err = head.Mark(ctx, olh.Mark{Tag: tag, Made: g.Now(), Frees: anyFrees(batch)}); m.err != nil {
			return
		}
		for _, c := range batch {
			c.written.Wait()
			if c.err = c.writeErr; c.err == nil && c.inst != nil {
				c.err = c.reservation.Check(ctx, epoch.Order)
			}
			if c.err == nil {
				m.ready = append(m.ready, c)
			}
		}
	}
	if g.changing.Load() == 1 {
		g.tasks.Go(run)
		return m, nil
	}
	run()
	return m, m.err
}

func (m *marking) commit(batch []*change, epoch index.Epoch, tag string) *index.Commit {
	commit := &index.Commit{Key: batch[0].owner.Key, Epoch: &epoch, Tag: tag, Ready: m.done, Frees: anyFrees(batch)}
	for _, c := range batch {
		if commit.Refs = append(commit.Refs, c.ref); c.upload != "" {
			commit.Uploads = append(commit.Uploads, c.upload)
		}
	}
	commit.Decide = func(k *index.Key) error {
		for i, c := range m.ready {
			c.used = false
			if i > 0 && k.Full() {
				c.err = errNoRoom
			} else if c.err = admit(k, c.bucket, c.upkeep); c.err == nil {
				c.err = c.decide(k)
			}
		}
		return nil
	}
	return commit
}

func anyFrees(batch []*change) bool {
	return slices.ContainsFunc(batch, func(c *change) bool { return c.frees })
}

// admit checks that the bucket is still what the caller took it for.
func admit(k *index.Key, b *meta.Bucket, upkeep bool) error {
	switch rules := k.Rules(); {
	case upkeep:
	case rules.Name != b.Name:
		return meta.ErrNoSuchBucket
	case rules.Replica:
		return meta.ErrReplica
	}
	return nil
}

// withEpoch calls commit with the key's fence as last seen, and again whenever a
// fence, a full journal, or a delete of the bucket that came to nothing has refused it.
func (g *Gateway) withEpoch(ctx context.Context, key instance.Owner, commit func(epoch index.Epoch, attempt int) error) error {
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

// uploadChange changes an upload. It touches no version, and so needs no mark.
type uploadChange struct {
	key, upload string
	reservation *lease.Reservation // that its bytes were written under, if it names any
	frees       bool
}

func (g *Gateway) commitRows(ctx context.Context, b *meta.Bucket, c uploadChange, decide func(*index.Key) error) error {
	ctx = context.WithoutCancel(ctx)
	return g.withEpoch(ctx, instance.Owner{Bucket: b.ID, Key: c.key}, func(epoch index.Epoch, _ int) error {
		commit := &index.Commit{Key: c.key, Uploads: []string{c.upload}, Frees: c.frees, Decide: func(k *index.Key) error {
			if err := admit(k, b, false); err != nil {
				return err
			}
			return decide(k)
		}}
		if c.reservation != nil {
			if err := c.reservation.Check(ctx, epoch.Order); err != nil {
				return err
			}
			commit.Epoch = &epoch
		}
		_, err := g.Index.Commit(ctx, b.ID, commit)
		return err
	})
}

// copyOf returns the head's copy of v, if one of the changes wrote it.
func copyOf(v *meta.Version, batch []*change) []byte {
	for _, c := range batch {
		if v != nil && c.inst != nil && c.inst.Version.Instance == v.Instance {
			return c.inst.Copy()
		}
	}
	return nil
}

// note passes on the error of a write that precedes the commit. If that write
// may yet land, the change has failed all the same, but GC must look after it.
func (d *draft) note(err error) error {
	if errors.Is(err, rados.ErrUnknown) {
		d.orphans.Store(true)
	}
	return once.Definite(err)
}
