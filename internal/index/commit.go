package index

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/olh"
	"example.com/varve/internal/once"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

var (
	// ErrSealed says that the bucket is being deleted, or has been. Nothing was
	// committed.
	ErrSealed = errors.New("the shard is sealed")
	// ErrJournalFull says that the key has to be rolled forward and trimmed first.
	// Nothing was committed.
	ErrJournalFull = fmt.Errorf("%w: the key's journal is full", meta.ErrBusy)

	errEarly        = errors.New("the commit is not ready")
	errLostVersions = fmt.Errorf("%w: a key has fewer version rows than it counts", codec.ErrCorrupt)
)

// readyLimit is how long one commit may keep a shard's others waiting.
const readyLimit = 20 * time.Millisecond

// Effect is what one commit asks of a roll-forward. It stays in the key's
// journal until it has been applied, and applying it again does no harm.
type Effect struct {
	Seq    uint64            `cbor:"1,keyasint"`
	Tag    string            `cbor:"2,keyasint"` // of the commit's mark
	Remove []meta.InstanceID `cbor:"3,keyasint,omitempty"`
	Hide   []meta.InstanceID `cbor:"4,keyasint,omitempty"` // kept for GC, for their list of tails
	Attrs  []NewAttrs        `cbor:"5,keyasint,omitempty"` // at most one for an instance
	Links  []olh.Link        `cbor:"6,keyasint,omitempty"`
}

// NewAttrs are the attributes that an instance is to get.
type NewAttrs struct {
	Instance meta.InstanceID `cbor:"1,keyasint"`
	Attrs    meta.Attrs      `cbor:"2,keyasint"`
}

func (e *Effect) setAttrs(v *meta.Version) {
	if !v.Instance.IsZero() {
		e.Attrs = slices.DeleteFunc(e.Attrs, func(a NewAttrs) bool { return a.Instance == v.Instance })
		e.Attrs = append(e.Attrs, NewAttrs{Instance: v.Instance, Attrs: v.Attrs})
	}
}

// State is a key as its shard had it at Seq.
type State struct {
	Shard    journal.ShardID
	Seq      uint64
	Target   olh.Target
	Last     journal.Number // zero if the shard has no memory of the key
	Versions int64
	NullAt   uint64        // the counter of the last null version
	Effects  []Effect      // the untrimmed journal, oldest first
	Found    *meta.Version // the version that Read was asked for, or nil

	receipts []Receipt
}

func newState(h *Header, row *keyRow, pending *journalRow) *State {
	state := &State{
		Shard: h.ID, Seq: h.KeysAt(), Target: olh.Target{Head: row.Head, Null: row.Null},
		Last: row.Last, Versions: row.Versions, NullAt: row.NullAt, receipts: row.Receipts,
	}
	if pending != nil {
		state.Effects = pending.Effects
	}
	return state
}

// Receipt returns the receipt of the change that had token, or nil.
func (s *State) Receipt(token []byte, now meta.Time) *Receipt {
	return (&keyRow{Receipts: s.receipts}).receipt(token, now)
}

func keyRows(key string) []string {
	return []string{keys.row(key, ""), emptied.row(key, ""), pending.row(key, "")}
}

// Read returns a key's state, with the version that ref names.
func (x *Index) Read(ctx context.Context, bucket meta.BucketID, key string, ref meta.Ref) (*State, error) {
	rows := keyRows(key)
	if ref.Counter != 0 {
		rows = append(rows, versionRow(key, ref.Counter))
	}
	h, res, err := x.find(ctx, bucket, key, 0, rados.ReadOp{Rows: rows})
	if err != nil {
		return nil, once.Definite(err)
	}
	t := x.view(ctx, shardRef{bucket, h.ID}, h, rows, res)
	k := t.key(key)
	state := newState(h, &k.row, load[journalRow](t, pending.row(key, "")))
	state.Found = k.Find(ref)
	return state, t.err
}

// Commit is a change of one key.
type Commit struct {
	Key string
	// Epoch is needed by a commit that has a mark, or names bytes that GC might
	// take for abandoned. Without one, no fence stops it.
	Epoch *Epoch
	// Tag is that of the mark, which a commit needs in order to change versions.
	Tag string
	// Ready, if set, holds back Decide and the write until it fires, but not the read.
	Ready rt.Event
	// Frees says that the change gives space back, so that a full cluster takes it.
	Frees bool
	// Refs and Uploads are worth reading with the key.
	Refs    []meta.Ref
	Uploads []string
	// Decide makes the change. It may run more than once, and must have changed
	// nothing if it returns an error.
	Decide func(*Key) error
}

// Commit runs c in one write to the shard that owns its key. It returns the
// state to roll the head forward to, or nil if no version changed. Only
// rados.ErrUnknown leaves open whether it happened.
func (x *Index) Commit(ctx context.Context, bucket meta.BucketID, c *Commit) (*State, error) {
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
		if t.head.Rules.Sealed {
			return ErrSealed
		}
		if c.Epoch != nil && c.Epoch.Number != t.head.Epoch {
			return ErrFenced
		}
		if c.Tag != "" && len(t.get(pending.row(c.Key, ""))) >= x.limits.CommitBytes {
			return ErrJournalFull
		}
		k := t.key(c.Key)
		if t.err != nil {
			return t.err
		}
		if err := c.Decide(k); err != nil || !k.dirty {
			return err
		}
		k.save()
		state = newState(t.head, &k.row, k.journal(c.Tag))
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

// journal appends the key's effect to its journal.
func (k *Key) journal(tag string) *journalRow {
	name := pending.row(k.name, "")
	row := load[journalRow](k.t, name)
	if row == nil {
		row = &journalRow{}
	}
	k.effect.Seq, k.effect.Tag = k.t.head.Seq, tag
	row.Effects = append(row.Effects, k.effect)
	k.t.put(name, codec.Encode(row))
	return row
}

// Fence makes the shard that owns key refuse every commit whose mark has been
// set by now. Their writers start again, if they are alive.
func (x *Index) Fence(ctx context.Context, bucket meta.BucketID, key string) error {
	return x.do(ctx, bucket, &request{key: key, apply: func(t *txn) error {
		t.edit().Epoch++
		return nil
	}})
}

// Trim drops the effects up to state's from a key's journal, once they have
// been applied. It rides on the shard's next write, if that comes soon.
func (x *Index) Trim(bucket meta.BucketID, key string, state *State) {
	name, seq := pending.row(key, ""), state.Seq
	j := &request{key: key, rows: []string{name}, apply: func(t *txn) error {
		row := load[journalRow](t, name)
		if row == nil || t.err != nil || row.Effects[0].Seq > seq {
			return nil
		}
		if row.Effects = slices.DeleteFunc(row.Effects, func(e Effect) bool { return e.Seq <= seq }); len(row.Effects) == 0 {
			t.put(name, nil)
		} else {
			t.put(name, codec.Encode(row))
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

func (x *Index) takeTrims(s shardRef) []*request {
	x.mu.Lock()
	defer x.mu.Unlock()
	trims := x.trims[s]
	delete(x.trims, s)
	return trims
}

// Flush makes trims go out at once, until the function that it returns is called.
func (x *Index) Flush() (relax func()) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.flushing++
	x.flush.Fire()
	return func() {
		x.mu.Lock()
		defer x.mu.Unlock()
		if x.flushing--; x.flushing == 0 {
			x.flush = x.rt.NewEvent()
		}
	}
}

// Propagate gives every shard of a bucket the rules, unless it has later ones. It
// stops at a shard that it cannot seal because it holds a version, and then
// returns meta.ErrBucketNotEmpty.
func (x *Index) Propagate(ctx context.Context, bucket meta.BucketID, rules meta.Rules) error {
	for key, more := "", true; more; {
		var next string
		err := x.do(ctx, bucket, &request{key: key, apply: func(t *txn) error {
			if next = t.head.High; rules.Sealed && t.head.Counts.Held() > 0 {
				return meta.ErrBucketNotEmpty
			}
			if t.head.Rules.Generation < rules.Generation {
				t.edit().Rules = rules
			}
			return nil
		}})
		if err != nil {
			return err
		}
		key, more = next, next != ""
	}
	return nil
}
