package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// versionsSampled is how many of a copy's versions are looked for in a source that has
// forgotten their bucket.
const versionsSampled = 256

// retire deletes the copy of a bucket that the source has deleted, and gives up the claim.
func (r *round) retire(ctx context.Context, c *bucketClaim) error {
	b, _, err := c.find(ctx, r.Target)
	if err != nil {
		return err
	}
	rows := []string{bucketRow(c.From)}
	if b == nil || b.Replica { // a promoted copy is no longer the backup's
		if b != nil {
			if err := r.deleteCopy(ctx, c, b); err != nil {
				return err
			}
		}
		if progress, err := load(ctx, r.Target.Store, c.checkpointRow()); err != nil {
			return err
		} else if progress.From == c.From {
			rows = append(rows, c.checkpointRow())
		}
	}
	return removeRows(ctx, r.Target.Store, rows...)
}

func (r *round) deleteCopy(ctx context.Context, c *bucketClaim, b *meta.Bucket) (err error) {
	m := &member{round: r, claim: c, turnEnds: r.deadline()}
	if err := r.confirmDeleted(ctx, c, b); err != nil {
		return err
	}
	// This write either fails, or comes before a promotion, which then leaves the copy a replica.
	deleted := *c
	deleted.Deleted = true
	if err := putClaims(ctx, r.Target.Store, rados.Pair{Name: bucketRow(c.From), Value: codec.Encode(&deleted)}); err != nil {
		return err
	}
	b, err = m.giveUpName(ctx, b)
	if err != nil {
		return err
	}
	if err := m.empty(ctx, b); err != nil {
		return err
	}
	if err := r.Target.DeleteBucket(ctx, b); err != nil {
		return err
	}
	r.notify(Event{Kind: OfBucket, Action: Deleted, Name: c.Name})
	return nil
}

func (m *member) giveUpName(ctx context.Context, b *meta.Bucket) (*meta.Bucket, error) {
	m.nameChanges.Enter()
	defer m.nameChanges.Leave()
	b, err := m.Target.Namespace.ByID(ctx, b.ID)
	if err != nil {
		return nil, err
	}
	return m.claim.moveAside(ctx, m.Target, b)
}

// confirmDeleted fails unless the source has deleted the bucket of which b is the copy.
//
// Its record says so until GC has reclaimed the bucket. After that, everything must fit: the
// source has not gone back since it had the bucket, it has a list of buckets, and it has
// neither the bucket's index nor its bytes, one of which a mere loss would leave.
func (r *round) confirmDeleted(ctx context.Context, c *bucketClaim, b *meta.Bucket) error {
	record, err := r.Source.Namespace.Record(ctx, c.From)
	switch {
	case errors.Is(err, meta.ErrNoSuchBucket):
	case err != nil:
		return err
	case record.State == buckets.Deleted:
		return nil
	case record.State != buckets.Creating: // which a late copy of its first write can leave
		return fmt.Errorf("%w: the source has the bucket, and did not list it", meta.ErrBusy)
	}
	if c.Deleted {
		return nil
	} else if c.Era != r.era {
		return fmt.Errorf("%w: the source may have been put back to an earlier time", ErrVanished)
	}
	if err := r.checkList(ctx); err != nil {
		return err
	}
	if gone, err := r.Source.Namespace.Gone(ctx, c.From); !gone { // it has witnesses of its own
		return cmp.Or(err, meta.ErrBusy)
	}
	_, err = r.Source.Index.Header(ctx, c.From, index.First)
	if err == nil {
		return fmt.Errorf("%w: its index is still there", ErrVanished)
	} else if !errors.Is(err, rados.ErrNotFound) && !errors.Is(err, index.ErrMissing) {
		return err
	}
	rows, left := shard.Versions.Open(ctx, r.Target.Index, b.ID, "", versionsSampled), versionsSampled
	for _, v := range rows.All() {
		if stored, err := hasBytes(ctx, r.Source, v); err != nil {
			return err
		} else if stored {
			return fmt.Errorf("%w: its bytes are still there", ErrVanished)
		}
		if !v.Marker {
			left--
		}
		if left == 0 {
			break
		}
	}
	return rows.Err()
}

// empty removes the versions whose removal a copy has missed. Locks do not count, since the
// source could only be deleted once they had ceased to hold there.
func (m *member) empty(ctx context.Context, b *meta.Bucket) error {
	rows := shard.Keys.Open(ctx, m.Target.Index, b.ID, "", 0)
	for {
		var keys []string
		for !full(len(keys), m.Batch) && rows.Next() {
			keys = append(keys, rows.Key())
		}
		err := rt.Each(m.Target.Runtime, len(keys), width, func(i int) error { return about(keys[i], m.emptyKey(ctx, b, keys[i])) })
		if err != nil {
			return err
		} else if !full(len(keys), m.Batch) {
			return rows.Err()
		}
		if err := m.checkTurn(); err != nil {
			return err
		}
	}
}

// emptyKey replays removals, because unlike a delete, that is refused once b has been promoted.
func (m *member) emptyKey(ctx context.Context, b *meta.Bucket, key string) error {
	for {
		state, err := m.Target.Index.Read(ctx, b.ID, key, meta.Ref{})
		if err != nil || state.Versions == 0 {
			return err
		}
		have := state.Last.Counter
		removal := journal.Record{Kind: journal.Removed, Counter: have + 1, Time: m.began, Version: *state.Target.Latest}
		applied, err := m.Target.Replay(ctx, b, following(removal, key, have), nil)
		switch {
		case errors.Is(err, gateway.ErrDiverged):
			return meta.ErrBusy // another backup has changed the key
		case err != nil:
			return err
		case applied:
			m.changes.Add(1)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}
