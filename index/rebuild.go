package index

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// A lost range is rebuilt in place. An empty shard takes the lost one's id, so the chain leads
// to it again. It is flagged, and counts as missing to everybody but a Rebuilder. Keys are
// restored in any order, and the shard splits as it grows, so the index itself sorts them and
// memory stays bounded. Clearing the flags ends the rebuild. One that was cut off goes on by
// restoring every key again.

var errRebuilding = fmt.Errorf("%w: it is being rebuilt, or its rebuild was cut off", ErrMissing)

// Rebuilder returns an index that may use the shards that are being rebuilt.
func (x *index) Rebuilder() shard.Rebuilder {
	r := newIndex(x.store, shard.Options{Runtime: x.rt, Tasks: x.tasks, Limits: x.limits, Log: x.log})
	r.rebuilder = true
	return r
}

// Discard removes a damaged shard, unless a rebuild has replaced it since h was read.
func (x *index) Discard(ctx context.Context, bucket meta.BucketID, h *shard.Header) error {
	last := []byte(codec.Ordinal(h.Seq | (shard.Span - 1)))
	guard := rados.Guard{Kind: rados.CmpXattr, Name: seqXattr, Cmp: rados.GTE, Value: last}
	err := x.store.Write(ctx, shardRef{bucket, h.ID}.object(), &rados.WriteOp{Guards: []rados.Guard{guard}, Remove: true})
	if errors.Is(err, rados.ErrGuard) || errors.Is(err, rados.ErrNotFound) {
		return nil
	}
	return err
}

// Begin gives a gap a shard, unless it has one, and sets its Start. The bucket must have counted
// a rebuild since the gap was found. An unreadable shard has to be removed first. It fails with
// meta.ErrBusy if the gap has changed.
func (x *index) Begin(ctx context.Context, b *meta.Bucket, gap *shard.Gap) error {
	if gap.Start != 0 {
		return nil
	}
	s := shardRef{b.ID, gap.ID}
	if err := x.clearGap(ctx, b.ID, gap); err != nil {
		return err
	}
	start, now := shard.Start(b), x.now()
	h := &shard.Header{
		Seq: start, Low: gap.Low, High: gap.High, Right: gap.Right, Rules: b.Rules, Rebuilding: start,
		// Writers from before are fenced, and cannot tell whether their commit happened.
		Epoch: start, Floor: start, Forgotten: start,
		Log: shard.LogState{Expired: start, Archived: start, Closed: start, Last: start, Lost: start, Horizon: now, Clock: now + 1},
	}
	err := x.create(ctx, s, h)
	if errors.Is(err, rados.ErrExists) {
		return errOvertaken
	}
	gap.Start = start
	return err
}

// clearGap removes whatever could claim keys of the gap later.
func (x *index) clearGap(ctx context.Context, bucket meta.BucketID, gap *shard.Gap) error {
	if gap.ID != First {
		// The left neighbour may be about to absorb the lost shard, with rows that it read in time.
		err := x.do(ctx, bucket, &request{key: shard.JustBelow(gap.Low), apply: func(t *txn) error {
			if h := t.header; h.High != gap.Low || h.Right != gap.ID {
				return errOvertaken
			} else if h.Move != nil && h.Move.Kind == shard.Absorbing {
				t.abortMove()
			}
			return nil
		}})
		if err != nil {
			return err
		}
	}
	for _, left := range gap.Leftovers {
		err := x.store.Write(ctx, shardRef{bucket, left.Shard}.object(), &rados.WriteOp{Guards: atSeq(left.Seq), Remove: true})
		if errors.Is(err, rados.ErrGuard) {
			return errOvertaken
		} else if err != nil && !errors.Is(err, rados.ErrNotFound) {
			return err
		}
	}
	if err := x.withdrawIdle(ctx, shardRef{bucket, gap.ID}); err != nil {
		return err
	}
	return x.dropSummaries(ctx, bucket, gap)
}

// dropSummaries removes the summaries of the lost shards, and their reservations. The new shards
// would not know to withdraw them.
func (x *index) dropSummaries(ctx context.Context, bucket meta.BucketID, gap *shard.Gap) error {
	pages, err := x.LayoutPages(ctx, bucket)
	if err != nil {
		return err
	}
	pages = slices.Concat(pages, gap.Pages, []uint64{0})
	slices.Sort(pages)
	for _, page := range slices.Compact(pages) {
		object, op := names.Layout(bucket, page), &rados.WriteOp{}
		for row, err := range names.EachRow(ctx, x.store, object, rados.Scan{Prefix: string(descriptorRows), After: descriptorRows.before(gap.Low), Limit: rados.MaxScan}) {
			if err != nil {
				return err
			} else if row.Name > descriptorRows.ending(gap.High) {
				break
			}
			op.RemoveRows = append(op.RemoveRows, row.Name, string(summaryRows)+row.Name[1:])
		}
		if op.RemoveRows == nil {
			continue
		}
		if err := x.store.Write(ctx, object, op); err != nil && !errors.Is(err, rados.ErrNotFound) {
			return err
		}
	}
	return nil
}

// Restore writes rows of a key. It fails with meta.ErrBusy if another rebuild has finished first.
func (x *index) Restore(ctx context.Context, bucket meta.BucketID, r *shard.Restoration) error {
	j := &request{key: r.Key, rows: append(keyRows(r.Key), currents.row(r.Key, "")), use: takesSpace}
	for i := range r.Versions {
		j.rows = append(j.rows, versionRow(r.Key, r.Versions[i].Counter))
	}
	var written *shard.Header
	j.apply = func(t *txn) error {
		if t.header.Rebuilding == 0 {
			return errOvertaken
		}
		for i := range r.Versions {
			t.put(versionRow(r.Key, r.Versions[i].Counter), codec.Encode(&r.Versions[i]))
		}
		for _, counter := range r.Gone {
			t.put(versionRow(r.Key, counter), nil)
		}
		if r.Summary != nil {
			t.restoreKey(r.Key, r.Summary)
		}
		written = t.header
		return nil
	}
	if err := x.do(ctx, bucket, j); err != nil {
		return err
	}
	if s := (shardRef{bucket, written.ID}); written.Counts.Rows > x.limits.ShardRows && !written.Single() && (written.Move == nil || x.overdue(written.Move)) {
		x.start(task{s, "moving rows"}, func(ctx context.Context) error { return x.splitBusy(ctx, s, "") })
	}
	return nil
}

// restoreKey writes the rows that follow from a key's versions.
func (t *txn) restoreKey(key string, s *shard.KeySummary) {
	k := &keyTxn{t: t, name: key, row: keyRow{
		Last: journal.Number{LSN: t.header.LSN(), Counter: s.Counter}, Versions: s.Versions, Latest: s.Latest, Null: s.Null, NullAt: s.NullAt,
	}}
	k.save()
	byName := func(a, b meta.InstanceID) int { return cmp.Compare(a.String(), b.String()) }
	for _, tails := range slices.SortedFunc(maps.Keys(s.Shares), byName) {
		var value []byte
		if users := s.Shares[tails]; users > 1 {
			value = codec.Encode(&shareRow{Others: users - 1})
		}
		t.put(shares.row(key, tails.String()), value)
	}
	var j journal.Journal
	for _, tag := range s.Marks {
		j.Effects = append(j.Effects, journal.Effect{Seq: t.header.Seq, Tag: tag})
	}
	if len(j.Effects) > 0 {
		j.Effects[0].Links = s.Links
	}
	t.putJournal(key, j)
}

// Finish puts a gap's shards to use. Every key of it must have been restored.
func (x *index) Finish(ctx context.Context, bucket meta.BucketID, gap shard.Gap) error {
	for key := gap.Low; ; {
		var next string
		err := x.do(ctx, bucket, &request{key: key, apply: func(t *txn) error {
			next = t.header.High
			if t.header.Rebuilding == gap.Start { // a shard that was lost again has a later one
				t.edit().Rebuilding = 0
			}
			return nil
		}})
		if err != nil || next == "" || !gap.Has(next) {
			return err
		}
		key = next
	}
}
