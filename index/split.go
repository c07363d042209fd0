package index

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

func (x *index) Split(ctx context.Context, bucket meta.BucketID, at string) (string, error) {
	for attempt := 0; ; attempt++ {
		cut, err := x.splitOnce(ctx, bucket, at)
		if errors.Is(err, rados.ErrNotFound) {
			err = errOvertaken // the next attempt finds out why the shard has gone
		}
		if !errors.Is(err, errOvertaken) || attempt == 8 {
			return cut, err
		}
		if canceled := rt.Backoff(ctx, x.rt, freezeLimit/4, attempt); canceled != nil {
			return cut, err
		}
	}
}

func (x *index) splitOnce(ctx context.Context, bucket meta.BucketID, at string) (string, error) {
	chain, err := x.Shards(ctx, bucket)
	if err != nil {
		return "", err
	}
	h := chain[0]
	for _, other := range chain {
		if at == "" && (h.Single() || !other.Single() && other.Counts.Rows > h.Counts.Rows) || at != "" && other.Owns(at) {
			h = other
		}
	}
	s := shardRef{bucket, h.ID}
	if at == "" {
		sample, err := x.sampleKeys(ctx, s, h)
		if err != nil {
			return "", err
		}
		if len(sample) == 0 {
			return "", fmt.Errorf("%w: the bucket is empty, so name a key to split at", ErrNoCut)
		}
		at = cutAt(h, sample[len(sample)/2])
	}
	if at == h.Low {
		return "", fmt.Errorf("%w: a shard already begins at %q", ErrNoCut, at)
	}
	return at, x.split(ctx, s, at)
}

// splitBusy splits a shard that is too large or too contended. Hot is a key
// that has just been written.
func (x *index) splitBusy(ctx context.Context, s shardRef, hot string) error {
	h, err := x.ready(ctx, s)
	if err != nil {
		return err
	}
	sample, err := x.sampleKeys(ctx, s, h)
	if err != nil || len(sample) == 0 {
		return err
	}
	key := sample[len(sample)/2]
	if top := sample[len(sample)*7/8]; hot > top && top != key {
		// The keys are ascending, so all writers would stay on one side of any cut, and the
		// lower side will not grow again. Cut near the top, so that little is copied.
		if h.Counts.Rows <= x.limits.ShardRows {
			return nil
		}
		key = top
	}
	return x.split(ctx, s, cutAt(h, key))
}

// cutAt returns a cut just before key or, if the shard begins there, just after it. So two
// splits give a key with a huge history a shard to itself.
func cutAt(h *shard.Header, key string) string {
	if key == h.Low {
		return key + "\x00"
	}
	return key
}

// sampleKeys returns the keys of evenly spaced rows, sorted.
func (x *index) sampleKeys(ctx context.Context, s shardRef, h *shard.Header) ([]string, error) {
	var sample []string
	stride, seen := int(h.Counts.Rows/1024)+1, 0
	err := x.scanKeyed(ctx, s, h.Low, h.High, nil, func(rows []rados.Pair) error {
		for _, row := range rows {
			seen++
			if seen%stride == 0 {
				sample = append(sample, keyOf(row.Name))
			}
		}
		return nil
	})
	slices.Sort(sample)
	return sample, err
}

// splitter copies the upper keys of a shard to a new one. Nobody else knows the new shard
// until the handover: the write to the source that gives those keys up.
type splitter struct {
	x              *index
	source, target shardRef
	move           shard.Move
	copied         uint64                  // the source's writes up to here are in the target
	weights        map[string]shard.Counts // of the rows in the target
}

// split hands the keys from at on to a new shard. It copies their rows while writes go on,
// copies again those that changed meanwhile, freezes the source, copies the last changes, and
// hands over. Writers pause only from the freeze to the handover.
func (x *index) split(ctx context.Context, s shardRef, at string) error {
	if _, err := x.ready(ctx, s); err != nil {
		return err
	}
	sp := &splitter{x: x, source: s, target: s.sibling(x.newShardID()), weights: map[string]shard.Counts{}}
	sp.move = shard.Move{Kind: shard.Splitting, Nonce: x.rt.Random(), Other: sp.target.id, At: at}
	var before *shard.Header
	err := x.onShard(s, func(t *txn) error {
		before = t.header
		if !before.Owns(at) || at == before.Low {
			return errOvertaken
		}
		return t.startMove(sp.move)
	})
	if err != nil {
		return err
	}
	err = sp.run(ctx, before)
	if err != nil {
		err = errors.Join(err, x.resolve(ctx, s, &sp.move))
	}
	_, cleanErr := x.cleanUp(ctx, s)
	return errors.Join(err, cleanErr)
}

func (sp *splitter) run(ctx context.Context, before *shard.Header) error {
	x := sp.x
	sp.copied = before.Seq - 1 // the write that started the move may have changed rows too
	if err := x.create(ctx, sp.target, &shard.Header{Born: journal.LSN{Shard: sp.source.id}}); err != nil {
		return err
	}
	err := x.scanKeyed(ctx, sp.source, sp.move.At, before.High, nil, func(rows []rados.Pair) error {
		return sp.write(ctx, rows, nil)
	})
	// Catch up until little is left to copy while the source is frozen.
	for round, behind := 0, rados.MaxScan; err == nil && round < 4 && behind > 256; round++ {
		behind, err = sp.catchUp(ctx, nil)
	}
	var frozen *shard.Header
	if err == nil {
		frozen, err = sp.freeze()
	}
	if err != nil {
		// Whoever aborted the split may have tried to remove the target before it was made.
		return errors.Join(err, names.Remove(ctx, x.store, sp.target.object()))
	}

	// The target's Seq starts above that of any change that the source has made.
	child := &shard.Header{
		ID: sp.target.id, Seq: frozen.Seq + 1, Low: sp.move.At, High: frozen.High, Right: frozen.Right,
		Born: frozen.LSN(), Rules: frozen.Rules, Epoch: frozen.Epoch, Floor: frozen.Floor, Log: shard.LogState{Clock: frozen.Log.Clock},
		Rebuilding: frozen.Rebuilding,
	}
	if _, err := sp.catchUp(ctx, child); err != nil {
		return err
	}
	after, err := sp.step(func(t *txn) {
		h := t.edit()
		h.High, h.Right, h.Move, h.Cleanup = child.Low, child.ID, nil, &shard.Cleanup{Nonce: sp.move.Nonce}
		h.Counts.Add(child.Counts, -1)
		h.Peak = 0
		t.entry.Split = new(child.LSN())
	})
	if err != nil {
		return err
	}
	x.splits.Add(1)
	x.routes.learn(sp.source.bucket, child)
	_ = errors.Join(x.listShard(ctx, sp.source.bucket, after), x.listShard(ctx, sp.source.bucket, child)) // hints
	if child.Sparse() {
		x.summarizeLater(sp.source.bucket, child)
	}
	return nil
}

// freeze stops all changes of the source's keys, and returns its header.
func (sp *splitter) freeze() (*shard.Header, error) {
	h, err := sp.step(func(t *txn) {
		t.noteDirty() // the rows that other requests have changed in this write
		if move := t.edit().Move; move != nil {
			move.Frozen = t.header.Seq
		}
	})
	if err == nil && !h.Move.IsFrozen() {
		return nil, errOvertaken
	}
	return h, err
}

// step changes the source, unless the split has been aborted.
func (sp *splitter) step(change func(*txn)) (h *shard.Header, err error) {
	err = sp.x.onShard(sp.source, func(t *txn) error {
		h = t.header
		if !h.Move.Is(sp.move.Nonce) {
			return errOvertaken
		}
		change(t)
		return nil
	})
	return h, err
}

// catchUp copies again the rows that have changed, and returns how many they
// were. With a header, it completes the target.
func (sp *splitter) catchUp(ctx context.Context, header *shard.Header) (int, error) {
	var touched []string
	for more := true; more; {
		scan := rados.Scan{Prefix: string(dirty), After: dirty.at(sp.copied), Limit: rados.MaxScan}
		res, err := sp.x.store.Read(ctx, sp.source.object(), &rados.ReadOp{Scans: []rados.Scan{scan}})
		if err != nil {
			return 0, err
		}
		for _, row := range res.Pages[0].Rows {
			list, err := codec.Decode[dirtyRow](row.Value)
			if err != nil {
				return 0, err
			}
			touched, sp.copied = append(touched, list.Rows...), seqOf(row.Name)
		}
		more = res.Pages[0].More
	}
	slices.Sort(touched)
	touched = slices.Compact(touched)

	var rows []rados.Pair
	for some := range slices.Chunk(touched, rados.MaxScan) {
		res, err := sp.x.store.Read(ctx, sp.source.object(), &rados.ReadOp{Rows: some})
		if err == nil && len(rows) > 0 {
			rows, err = nil, sp.write(ctx, rows, nil)
		}
		if err != nil {
			return 0, err
		}
		for _, row := range some {
			rows = append(rows, rados.Pair{Name: row, Value: res.Rows[row]})
		}
	}
	if len(rows) == 0 && header == nil {
		return 0, nil
	}
	return len(touched), sp.write(ctx, rows, header)
}

// write sets rows in the target, and removes those without a value. It is guarded on the
// target having no header yet, so a write that arrives late can neither make the target anew
// nor change it once it is in use.
func (sp *splitter) write(ctx context.Context, rows []rados.Pair, header *shard.Header) error {
	op, size := &rados.WriteOp{Guards: atSeq(0)}, 0
	for i, row := range rows {
		if size >= sp.x.limits.WriteBytes() {
			if err := sp.send(ctx, op); err != nil {
				return err
			}
			return sp.write(ctx, rows[i:], header)
		}
		size += len(row.Name) + len(row.Value)
		weight, err := countsOf(row.Name, row.Value)
		if err != nil {
			return err
		}
		sp.weights[row.Name] = weight
		if row.Value == nil {
			op.RemoveRows = append(op.RemoveRows, row.Name)
		} else {
			op.SetRows = append(op.SetRows, row)
		}
	}
	if header != nil {
		for _, weight := range sp.weights {
			header.Counts.Add(weight, 1)
		}
		header.Peak = header.Counts.Held()
		if err := checkHeader(header); err != nil {
			return err
		}
		op.SetXattrs = xattrsOf(header)
	}
	return sp.send(ctx, op)
}

// send writes to the target. Nobody else does, so a repeat changes nothing, except
// that the write with the header then fails its own guard.
func (sp *splitter) send(ctx context.Context, op *rados.WriteOp) (err error) {
	x, target := sp.x, sp.target.object()
	if op.SetXattrs == nil {
		err = x.store.Write(ctx, target, op)
	} else {
		err = once.Write{Object: target, Op: op, Check: once.HasXattrs(x.store, target, op.SetXattrs)}.Do(ctx, x.store, x.rt)
	}
	if errors.Is(err, rados.ErrNotFound) {
		return errOvertaken
	}
	return err
}

// Oversized reports whether one key has outgrown a shard, which cannot split.
func (x *index) Oversized(h *shard.Header) bool {
	return h.Single() && h.Counts.Rows > x.limits.ShardRows
}
