package index

import (
	"context"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/rt"
	"example.com/varve/journal"
)

// journal returns a key's journal, which is empty if it has no row.
func (t *txn) journal(key string) journal.Journal {
	j := load[journal.Journal](t, pending.row(key, ""))
	if j == nil {
		return journal.Journal{}
	}
	t.fail(checkJournal(j, t.header))
	return *j
}

func (t *txn) putJournal(key string, j journal.Journal) {
	var value []byte
	if len(j.Effects) > 0 {
		value = codec.Encode(&j)
	}
	t.put(pending.row(key, ""), value)
}

func (x *index) Trim(bucket journal.BucketID, key string, state *State) {
	seq := state.Seq
	j := &request{key: key, rows: []string{pending.row(key, "")}, apply: func(t *txn) error {
		untrimmed := t.journal(key)
		dropped := untrimmed.Trim(seq)
		if dropped > 0 {
			t.putJournal(key, untrimmed)
		}
		return nil
	}}

	s := shardRef{bucket, state.Shard}
	x.mu.Lock()
	x.trims[s] = append(x.trims[s], j)
	first, flush := len(x.trims[s]) == 1, x.flush
	x.mu.Unlock()
	if !first {
		return
	}
	x.tasks.Go(func() {
		flush.WaitFor(x.limits.TrimDelay)
		x.mu.Lock()
		waiting := len(x.trims[s]) > 0 && x.trims[s][0] == j
		x.mu.Unlock()
		if waiting {
			x.queue.Add(s, x.takeTrims(s)...)
		}
	})
}

func (x *index) takeTrims(s shardRef) []*request {
	x.mu.Lock()
	defer x.mu.Unlock()
	trims := x.trims[s]
	delete(x.trims, s)
	return trims
}

func (x *index) Drain(ctx context.Context) error {
	x.mu.Lock()
	x.draining++
	x.flush.Fire()
	x.mu.Unlock()

	err := rt.Await(ctx, x.tasks.Idle())

	x.mu.Lock()
	defer x.mu.Unlock()
	x.draining--
	if x.draining == 0 {
		x.flush = x.rt.NewEvent()
	}
	return err
}
