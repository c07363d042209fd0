package index

import (
	"context"
	"errors"
	"time"

	"example.com/varve/internal/format/invariant"
	"example.com/varve/internal/format/meta"
	"example.com/varve/journal"
)

var errEarly = errors.New("the commit is not ready")

// readyLimit is how long a commit that is not ready may delay the shard's other commits.
const readyLimit = 20 * time.Millisecond

func (x *index) Commit(ctx context.Context, bucket journal.BucketID, c *Commit) (*State, error) {
	var state *State
	j := &request{key: c.Key, rows: append(keyRows(c.Key), currents.row(c.Key, "")), use: takesSpace}
	if c.Frees {
		j.use = freesSpace
	}
	for _, ref := range c.Refs {
		if ref.Counter != 0 {
			j.rows = append(j.rows, versionRow(c.Key, ref.Counter))
		}
	}
	for _, id := range c.Uploads {
		j.rows = append(j.rows, uploads.row(c.Key, id))
	}
	j.apply = func(t *txn) error {
		state = nil
		if c.Ready != nil && !c.Ready.WaitFor(readyLimit) {
			return errEarly
		}
		if t.header.Rules.Sealed {
			return ErrSealed
		}
		if c.Epoch != nil && c.Epoch.Number != t.header.Epoch {
			return ErrFenced
		}
		if c.Tag != "" && len(t.get(pending.row(c.Key, ""))) >= x.limits.CommitBytes {
			return ErrJournalFull
		}
		k := t.key(c.Key)
		if t.err != nil {
			return t.err
		}
		refusal := c.Decide(k)
		switch {
		case !k.dirty:
			return refusal
		case refusal != nil:
			t.fail(invariant.Broken("a commit changed %q, and then refused to (%v)", c.Key, refusal))
		case c.Tag == "" || c.Epoch == nil:
			t.fail(invariant.Broken("a commit changed the versions of %q without a mark or without an epoch", c.Key))
		}
		k.save()
		state = newState(t.header, &k.row, k.appendEffect(c.Tag))
		return nil
	}
	err := x.do(ctx, bucket, j)
	if errors.Is(err, errEarly) {
		c.Ready.Wait()
		err = x.do(ctx, bucket, j)
	}
	if err != nil {
		return nil, err
	}
	return state, nil
}

// appendEffect adds the commit's effect to the key's journal, and returns that.
func (k *keyTxn) appendEffect(tag string) journal.Journal {
	j := k.t.journal(k.name)
	k.effect.Seq, k.effect.Tag = k.t.header.Seq, tag
	k.t.fail(j.Append(k.effect))
	k.t.putJournal(k.name, j)
	return j
}

func (x *index) Fence(ctx context.Context, bucket meta.BucketID, key string) error {
	return x.do(ctx, bucket, &request{key: key, apply: func(t *txn) error {
		t.edit().Epoch++
		return nil
	}})
}
