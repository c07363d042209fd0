package index

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// Maintain does all the upkeep that a bucket's index is due, and finishes or undoes
// moves older than patience. It returns how many log segments expired.
func (x *index) Maintain(ctx context.Context, bucket meta.BucketID, retention, patience time.Duration) (expired int, err error) {
	chain, err := x.Survey(ctx, bucket)
	if err != nil {
		return 0, err
	}
	for i, h := range chain {
		s := shardRef{bucket, h.ID}
		err := x.endMove(ctx, s, h, patience)
		if err == nil && h.Counts.Emptied > 0 {
			err = x.forget(ctx, s, h, retention)
		}
		switch {
		case err != nil:
		case h.Counts.Rows > x.limits.ShardRows && !h.Single():
			err = x.splitBusy(ctx, s, "")
		case i+1 < len(chain) && x.mergeable(h, chain[i+1]):
			_, err = x.mergeRight(ctx, s)
		}
		// Others may have merged a shard away and removed it. If it is lost instead, Logs says so.
		if unlessFull(err) != nil && !errors.Is(err, errOvertaken) && !errors.Is(err, rados.ErrNotFound) {
			return 0, err
		}
	}
	chain, idle, err := x.survey(ctx, bucket)
	if err != nil {
		return 0, err
	}
	all, err := x.withRetired(ctx, bucket, slices.Clip(chain), idle.headers)
	for i := 0; i < len(all) && err == nil; i++ {
		var n int
		n, err = x.maintainLog(ctx, shardRef{bucket, all[i].ID}, all[i], retention)
		expired += n
	}
	if err != nil {
		return expired, err
	}
	return expired, unlessFull(x.maintainHints(ctx, bucket, all, idle))
}

// maintainHints brings the layout up to date: its ranges, summaries and copies of headers.
func (x *index) maintainHints(ctx context.Context, bucket meta.BucketID, all []*shard.Header, idle idleSet) error {
	// A layout without pages is one object. If neither that nor a shard has changed, it is as it was.
	unchanged := len(all) <= x.limits.LayoutRows && !slices.ContainsFunc(all, func(h *shard.Header) bool { return !h.Copied })
	if unchanged && idle.tidy {
		return nil
	}
	chain := slices.DeleteFunc(slices.Clone(all), func(h *shard.Header) bool { return h.Into != 0 })
	err := x.maintainLayout(ctx, bucket, chain)
	if err == nil {
		err = x.maintainSummaries(ctx, bucket, chain)
	}
	if err == nil {
		err = x.maintainIdle(ctx, bucket, all, idle)
	}
	if err == nil && unchanged {
		idle.tidy = true
		x.idle.put(bucket, idle)
	}
	return err
}

// unlessFull drops the error of upkeep that takes space, and can wait until there is some.
func unlessFull(err error) error {
	if errors.Is(err, rados.ErrNoSpace) {
		return nil
	}
	return err
}

func (x *index) endMove(ctx context.Context, s shardRef, h *shard.Header, patience time.Duration) (err error) {
	if h.Move != nil && x.now().Sub(h.Move.Started).Abs() >= min(patience, moveLimit) {
		err = x.resolve(ctx, s, h.Move)
	}
	if err == nil && (h.Move != nil || h.Cleanup != nil) {
		_, err = x.cleanUp(ctx, s)
	}
	return err
}

// forget drops the rows of emptied keys that nobody needs any more.
func (x *index) forget(ctx context.Context, s shardRef, h *shard.Header, retention time.Duration) error {
	life := shard.ReceiptLife
	if h.Rules.Replica {
		life = max(life, retention)
	}
	var old []string
	flush := func() error {
		batch := old
		old = nil
		return x.on(s, &request{direct: true, rows: batch, apply: func(t *txn) error {
			for _, name := range batch {
				row := load[keyRow](t, name)
				if row != nil && t.now.Sub(row.Emptied) > life && t.header.Owns(keyOf(name)) && !t.header.Move.IsFrozen() {
					t.put(name, nil)
				}
			}
			return nil
		}})
	}
	cursor := shard.Table[keyRow]{Kind: shard.EmptiedRows}.In(ctx, x, s.bucket, h)
	for key, row := range cursor.All() {
		if x.now().Sub(row.Emptied) > life {
			old = append(old, emptied.row(key, ""))
		}
		if len(old) == maxBatch {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	if len(old) == 0 || cursor.Err() != nil {
		return cursor.Err()
	}
	return flush()
}

// Logs returns the headers of all shards that have a log: the chain, and then
// the retired ones.
func (x *index) Logs(ctx context.Context, bucket meta.BucketID) ([]*shard.Header, error) {
	chain, err := x.Shards(ctx, bucket)
	if err != nil {
		return nil, err
	}
	return x.withRetired(ctx, bucket, chain, nil)
}

// withRetired takes the header of a retired shard from idle, if it is there.
func (x *index) withRetired(ctx context.Context, bucket meta.BucketID, chain []*shard.Header, idle map[journal.ShardID]*shard.Header) ([]*shard.Header, error) {
	rows, err := names.Rows(ctx, x.store, names.Layout(bucket, 0), string(retiredRow))
	if err != nil {
		return nil, err
	}
	ids := make([]journal.ShardID, len(rows))
	for i, row := range rows {
		ids[i] = journal.ShardID(seqOf(row.Name))
	}
	for _, h := range chain {
		if h.Cleanup != nil && h.Cleanup.Absorbed != 0 {
			ids = append(ids, h.Cleanup.Absorbed) // it may not be listed yet
		}
	}
	for _, id := range ids {
		h, err := idle[id], error(nil)
		if h == nil || h.Into == 0 {
			h, err = x.Header(ctx, bucket, id)
		}
		switch {
		case errors.Is(err, rados.ErrNotFound):
			_ = x.unlist(ctx, shardRef{bucket, id}) // the next call tries again
		case err != nil:
			return nil, err
		case !slices.ContainsFunc(chain, func(other *shard.Header) bool { return other.ID == id }):
			chain = append(chain, h)
		}
	}
	return chain, nil
}

func (x *index) unlist(ctx context.Context, s shardRef) error {
	return x.removeFromRoot(ctx, s.bucket, retiredRow.at(uint64(s.id)), idleRows.at(uint64(s.id)))
}

// maintainLog archives and expires a shard's log, and removes a retired shard with
// the last of it.
func (x *index) maintainLog(ctx context.Context, s shardRef, h *shard.Header, retention time.Duration) (expired int, err error) {
	horizon := x.now() - meta.Time(retention)
	if h.Log.Entries > 0 && x.now().Sub(h.Log.Opened) > retention/8 {
		err = x.onShard(s, func(t *txn) error {
			h = t.edit()
			h.Log.Close()
			return nil
		})
	}
	unarchived := false
	if err == nil && h.Log.Closed > h.Log.Archived {
		err = x.archive(ctx, s)
		unarchived, err = err != nil, unlessFull(err) // expiring frees space, so it goes on
	}
	left := h.OldestSegment != 0
	if err == nil && h.Log.Closed > 0 && (!h.Copied || left && h.OldestSegment < horizon) {
		expired, left, err = x.expire(ctx, s, horizon)
	}
	if err == nil && h.Into != 0 {
		if h.Cleanup != nil {
			_, err = x.cleanUp(ctx, s)
		} else if !left && !unarchived && h.Log.Entries == 0 && h.Log.Retired < horizon {
			err = x.removeRetired(ctx, s)
		}
	}
	if errors.Is(err, rados.ErrNotFound) && h.Into != 0 {
		return expired, nil // somebody else has removed it
	}
	return expired, err
}

// Expiring returns how many segments of a bucket's log Maintain would remove now.
func (x *index) Expiring(ctx context.Context, bucket meta.BucketID, retention time.Duration) (int, error) {
	all, err := x.Logs(ctx, bucket)
	if err != nil {
		return 0, err
	}
	horizon, total := x.now()-meta.Time(retention), 0
	for _, h := range all {
		_, n, err := x.seek(ctx, shardRef{bucket, h.ID}, horizon-1)
		if err != nil && !errors.Is(err, rados.ErrNotFound) {
			return 0, err
		}
		total += n
		if h.Log.Entries > 0 && h.Log.Clock < horizon {
			total++ // maintainLog first makes a segment of these entries
		}
	}
	return total, nil
}

// removeRetired removes a retired shard whose log has all expired.
func (x *index) removeRetired(ctx context.Context, s shardRef) error {
	h, err := x.Header(ctx, s.bucket, s.id)
	if err != nil {
		return err
	}
	err = x.onShard(s.sibling(First), func(t *txn) error {
		// Other logs may still have its split and its merge. The horizon shows that it was not lost.
		if horizon := max(h.Log.Horizon, h.Log.Clock, h.Log.Retired); t.header.Log.Horizon < horizon {
			t.edit().Log.Horizon = horizon
		}
		return nil
	})
	if err != nil {
		return err
	}
	if h.Idle != 0 {
		if err := x.withdrawIdle(ctx, s); err != nil {
			return err
		}
	}
	if err := names.Remove(ctx, x.store, s.object()); err != nil {
		return err
	}
	return x.unlist(ctx, s)
}

// RemainingShards returns what is left of a deleted bucket's chain, with every move ended.
func (x *index) RemainingShards(ctx context.Context, bucket meta.BucketID) ([]*shard.Header, error) {
	for range maxRedirects {
		chain, err := x.Shards(ctx, bucket)
		if err != nil && !errors.Is(err, ErrMissing) {
			return nil, err
		}
		i := slices.IndexFunc(chain, func(h *shard.Header) bool { return h.Move != nil || h.Cleanup != nil })
		if i < 0 {
			return chain, nil
		}
		if err := x.endMove(ctx, shardRef{bucket, chain[i].ID}, chain[i], 0); err != nil {
			return nil, err
		}
	}
	return nil, meta.ErrBusy
}

// Destroy removes the index of a deleted bucket, given its RemainingShards. It works from the
// right, so that after an interruption the chain still leads to the rest.
func (x *index) Destroy(ctx context.Context, bucket meta.BucketID, chain []*shard.Header) error {
	all, err := x.withRetired(ctx, bucket, chain, nil)
	if err != nil {
		return err
	}
	pages, err := x.LayoutPages(ctx, bucket)
	if err != nil {
		return err
	}
	for _, h := range slices.Backward(all) {
		s := shardRef{bucket, h.ID}
		if _, _, err := x.expire(ctx, s, math.MaxInt64); err != nil && !errors.Is(err, rados.ErrNotFound) {
			return err
		}
		if err := s.segment(h.Log.Closed).Remove(ctx, x.store); err != nil {
			return err
		}
		if err := names.Remove(ctx, x.store, s.object()); err != nil {
			return err
		}
	}
	for _, page := range append(pages, 0) {
		if err := names.Remove(ctx, x.store, names.Layout(bucket, page)); err != nil {
			return err
		}
	}
	return nil
}

// Orphaned reports whether a shard, a segment or a layout page of a live bucket is of no use,
// and never will be. A write that arrives after its work was aborted leaves such an object.
func (x *index) Orphaned(ctx context.Context, o names.Object) (bool, error) {
	if o.Kind == names.KindLayout {
		pages, err := x.LayoutPages(ctx, o.Bucket)
		return o.Page != 0 && !slices.Contains(pages, o.Page), err
	}
	id := journal.ShardID(o.Shard)
	h, err := x.Header(ctx, o.Bucket, id)
	switch {
	case errors.Is(err, rados.ErrNotFound):
		// The segment's shard may have been lost rather than removed. Then the chain is
		// broken, and the log is kept.
		_, err = x.Shards(ctx, o.Bucket)
		return o.Kind == names.KindSegment && err == nil, err
	case err != nil:
		return false, err
	case o.Kind == names.KindSegment:
		return o.Seq <= h.Log.Expired, nil
	case h.Seq != 0 || id == First:
		return false, nil
	}
	parent, err := x.Header(ctx, o.Bucket, h.Born.Shard)
	if err != nil && !errors.Is(err, rados.ErrNotFound) || err == nil && parent.Move != nil && parent.Move.Other == id {
		return false, err
	}
	// Its split has ended, so it is either complete by now or never will be.
	h, err = x.Header(ctx, o.Bucket, id)
	if errors.Is(err, rados.ErrNotFound) {
		return false, nil
	}
	return err == nil && h.Seq == 0, err
}

// Vacant reports whether an object holds nothing of value, given that its bucket has no
// record. That is so if the bucket's first shard is gone, or shows that the bucket was deleted
// or never used.
func (x *index) Vacant(ctx context.Context, o names.Object) (bool, error) {
	h, err := x.Header(ctx, o.Bucket, First)
	if errors.Is(err, rados.ErrNotFound) {
		return true, nil
	}
	return err == nil && (h.Rules.Sealed || h.Seq == 0), err
}
