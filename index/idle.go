package index

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// GC and the feed want every shard's header, and in a large bucket most shards have not changed.
// So the layout's root keeps a copy of the header of each idle shard, and a process keeps those
// for as long as the root does not change.
//
// Like a summary, a copy may be lost but never wrong, and is made in three writes. The first
// reserves the row under a nonce, the second records the nonce in the shard, and the third fills
// in the row if it is still reserved. A shard that has a nonce removes the row before any write.
const (
	idleRows space = "q"

	// maxIdleRows keeps a root well under the rows that Ceph warns about. A process caches as many.
	maxIdleRows = 1 << 16
)

type idleRow struct {
	Nonce  uint64        `cbor:"1,keyasint"`
	Header *shard.Header `cbor:"2,keyasint,omitempty"` // nil in a reservation
	Oldest meta.Time     `cbor:"3,keyasint,omitempty"` // see Header.OldestSegment
}

// idleSet is the copies in one version of a root.
type idleSet struct {
	version uint64
	headers map[journal.ShardID]*shard.Header
	ids     []journal.ShardID // of all rows, reservations too
	// tidy says that Maintain has found this layout in order, with every shard idle.
	tidy bool
}

type idleCache struct {
	mu      sync.Mutex
	buckets map[meta.BucketID]idleSet
	size    int
}

func (c *idleCache) get(bucket meta.BucketID) idleSet {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.buckets[bucket]
}

func (c *idleCache) put(bucket meta.BucketID, set idleSet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.buckets == nil || c.size+len(c.buckets) > maxIdleRows {
		c.buckets, c.size = map[meta.BucketID]idleSet{}, 0
	}
	c.size += len(set.ids) - len(c.buckets[bucket].ids)
	c.buckets[bucket] = set
}

// Idle returns the headers of some of a bucket's shards. Each was true at some moment during the
// call. They are shared, and must not be modified. It does not look if the bucket is known to
// have only a few shards.
func (x *index) Idle(ctx context.Context, bucket meta.BucketID, shards int) (map[journal.ShardID]*shard.Header, error) {
	if shards < x.limits.IdleShards {
		return nil, nil
	}
	set, err := x.idleSet(ctx, bucket)
	return set.headers, err
}

func (x *index) idleSet(ctx context.Context, bucket meta.BucketID) (idleSet, error) {
	root := names.Layout(bucket, 0)
	res, err := x.store.Read(ctx, root, &rados.ReadOp{})
	if errors.Is(err, rados.ErrNotFound) {
		return idleSet{}, nil
	} else if err != nil {
		return idleSet{}, err
	}
	if set := x.idle.get(bucket); set.version == res.Version {
		return set, nil
	}
	set := idleSet{version: res.Version, headers: map[journal.ShardID]*shard.Header{}}
	for row, err := range names.EachRow(ctx, x.store, root, rados.Scan{Prefix: string(idleRows), Limit: rados.MaxScan}) {
		if err != nil {
			return idleSet{}, err
		}
		id := journal.ShardID(seqOf(row.Name))
		set.ids = append(set.ids, id)
		if idle, err := codec.Decode[idleRow](row.Value); err == nil && idle.Header != nil { // a damaged copy is a lost one
			idle.Header.ID, idle.Header.Copied, idle.Header.OldestSegment = id, true, idle.Oldest
			set.headers[id] = idle.Header
		}
	}
	x.idle.put(bucket, set)
	return set, nil
}

// Survey is Shards for a caller that only wants to know what is due. It takes the copies of idle
// shards, so it does not notice if one of those has been lost.
func (x *index) Survey(ctx context.Context, bucket meta.BucketID) ([]*shard.Header, error) {
	chain, _, err := x.survey(ctx, bucket)
	return chain, err
}

func (x *index) survey(ctx context.Context, bucket meta.BucketID) (chain []*shard.Header, idle idleSet, err error) {
	for key, next := "", First; next != 0; {
		h := idle.headers[next]
		if h == nil || !h.Owns(key) {
			h, _, err = x.find(ctx, bucket, key, next, rados.ReadOp{})
		}
		if err == nil && chain == nil && h.Rules.Format >= 2 && (h.Right != 0 || h.Idle != 0) {
			idle, err = x.idleSet(ctx, bucket)
			if first := idle.headers[First]; first != nil && first.Seq == h.Seq {
				h = first
			}
		}
		if err != nil {
			return nil, idle, err
		}
		chain, key, next = extend(chain, h), h.High, h.Right
	}
	return chain, idle, nil
}

// isIdle reports whether a shard has nothing under way, and has not had a commit for a while.
func (x *index) isIdle(h *shard.Header) bool {
	return h.Rules.Format >= 2 && !h.Rules.Sealed && h.Move == nil && h.Cleanup == nil && h.Counts.Pending == 0 &&
		h.Log.Closed == h.Log.Archived && x.now().Sub(h.Log.Clock).Abs() >= quietTrims*x.limits.TrimDelay
}

// maintainIdle gives the idle shards their copies, and drops the rows of shards that have gone.
func (x *index) maintainIdle(ctx context.Context, bucket meta.BucketID, all []*shard.Header, idle idleSet) error {
	gone := map[journal.ShardID]bool{}
	for _, id := range idle.ids {
		gone[id] = true
	}
	var due []shardRef
	for _, h := range all {
		delete(gone, h.ID)
		if !h.Copied && x.isIdle(h) && len(all) >= x.limits.IdleShards && len(idle.ids)+len(due) < maxIdleRows {
			due = append(due, shardRef{bucket, h.ID})
		}
	}
	for _, id := range slices.Sorted(maps.Keys(gone)) {
		if err := x.withdrawIdle(ctx, shardRef{bucket, id}); err != nil {
			return err
		}
	}
	const width = 8
	return rt.Each(x.rt, len(due), width, func(i int) error {
		if err := x.copyIdle(ctx, due[i]); !errors.Is(err, errOvertaken) && !errors.Is(err, rados.ErrGuard) && !errors.Is(err, rados.ErrNotFound) {
			return err
		}
		return nil
	})
}

func (x *index) copyIdle(ctx context.Context, s shardRef) error {
	seen, _, err := x.read(ctx, s, rados.ReadOp{})
	if err != nil || !x.isIdle(seen) {
		return err
	}
	root, name, idle := names.Layout(s.bucket, 0), idleRows.at(uint64(s.id)), idleRow{Nonce: x.rt.Random() | 1}
	reserved := codec.Encode(&idle)
	if err := x.store.Write(ctx, root, &rados.WriteOp{SetRows: []rados.Pair{{Name: name, Value: reserved}}}); err != nil {
		return err
	}
	var written *shard.Header
	err = x.onShard(s, func(t *txn) error {
		// The reservation has replaced any copy of that state. A later state may have a new one.
		if t.base.Seq != seen.Seq {
			return errOvertaken
		}
		written, idle.Oldest = t.edit(), t.oldestSegment()
		written.Idle = idle.Nonce
		return nil
	})
	if err != nil {
		return err
	}
	idle.Header = new(*written)
	idle.Header.Stamps = nil
	return x.store.Write(ctx, root, &rados.WriteOp{
		Guards: []rados.Guard{names.RowIs(name, reserved)}, SetRows: []rados.Pair{{Name: name, Value: codec.Encode(&idle)}},
	})
}

// oldestSegment returns the value of Header.OldestSegment.
func (t *txn) oldestSegment() meta.Time {
	rows := t.scan(string(segments), 1)
	if len(rows) == 0 {
		return 0
	}
	segment, err := codec.Decode[segmentRow](t.rows[rows[0]])
	if err != nil || seqOf(rows[0]) <= t.header.Log.Expired {
		return 1 // due at once
	}
	return max(segment.Newest, 1)
}

// endIdle removes the copy of the shard's header, which the txn is about to make wrong.
func (t *txn) endIdle() {
	if t.err == nil && t.base.Idle != 0 && t.header.Idle == t.base.Idle {
		t.fail(once.Definite(t.x.withdrawIdle(t.ctx, t.ref)))
		t.header.Idle = 0
	}
}

func (x *index) withdrawIdle(ctx context.Context, s shardRef) error {
	return x.removeFromRoot(ctx, s.bucket, idleRows.at(uint64(s.id)))
}

func (x *index) removeFromRoot(ctx context.Context, bucket meta.BucketID, rows ...string) error {
	if err := x.store.Write(ctx, names.Layout(bucket, 0), &rados.WriteOp{RemoveRows: rows}); !errors.Is(err, rados.ErrNotFound) {
		return err
	}
	return nil
}
