package gc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/index"
	"example.com/varve/internal/instance"
	"example.com/varve/internal/journal"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/names"
	"example.com/varve/internal/olh"
	"example.com/varve/rados"
)

const maxDamage = 16 // reports in the error of one pass

// tolerate keeps a report of damage for the end of the pass, which must not stop
// at the same place for ever. It returns any other error.
func (c *collector) tolerate(err error) error {
	if !errors.Is(err, codec.ErrCorrupt) {
		return err
	}
	c.noteDamage(err)
	return nil
}

func (c *collector) noteDamage(err error) {
	told := slices.ContainsFunc(c.damage, func(other error) bool { return other.Error() == err.Error() })
	if !told && len(c.damage) < maxDamage {
		c.damage = append(c.damage, err)
	}
}

// checkRecord fails if a bucket's record is unreadable, or is lost while its index is
// in use. Nothing of such a bucket is taken.
func (c *collector) checkRecord(ctx context.Context, bucket meta.BucketID) error {
	_, err := c.Namespace.Record(ctx, bucket)
	if !errors.Is(err, meta.ErrNoSuchBucket) {
		return err
	}
	if vacant, err := c.Index.Vacant(ctx, names.Object{Bucket: bucket}); vacant || err != nil {
		return err
	}
	return fmt.Errorf("%w: the record of the bucket %x is missing, so its objects are kept", codec.ErrCorrupt, uint64(bucket))
}

// corroborate fails if the index, which does not name s, shows signs of having lost
// it: the key's head, at rest, contradicts it, or the shard's counts do. A shard
// that has lost its last changes looks sound by itself, and a bucket that has
// lost its record and its shard looks deleted.
func (c *collector) corroborate(ctx context.Context, s *suspect) error {
	if err := c.checkRecord(ctx, s.owner.Bucket); err != nil {
		return err
	}
	head := olh.Of(c.Store, s.owner.Bucket, s.owner.Key)
	seen, err := head.Read(ctx, 0)
	if err != nil {
		return err
	}
	state, err := c.Index.Read(ctx, s.owner.Bucket, s.owner.Key, meta.Ref{})
	missing := errors.Is(err, index.ErrMissing)
	if missing {
		state = &index.State{}
	} else if err != nil {
		return err
	}
	if seen.Target.Head != nil && len(seen.Marks) == 0 && !bytes.Equal(codec.Encode(&seen.Target), codec.Encode(&state.Target)) {
		if again, err := head.Read(ctx, 0); err != nil {
			return err
		} else if reflect.DeepEqual(seen, again) { // so no writer explains it
			return fmt.Errorf("%w: the head of %q disagrees with the index, so %s is kept", codec.ErrCorrupt, s.owner.Key, s.id)
		}
	}
	if missing {
		return nil // the bucket is deleted
	}
	return c.compareCounts(ctx, s, state.Shard)
}

// compareCounts fails if the key's shard lacks versions or parts that it counts. That
// is the only trace of a lost part, or of a key that lost all its rows and was
// then written again.
func (c *collector) compareCounts(ctx context.Context, s *suspect, id journal.ShardID) error {
	shard := names.Shard(s.owner.Bucket, uint64(id))
	lacking, known := c.lacking[shard]
	if !known {
		h, sum, err := c.Index.Recount(ctx, s.owner.Bucket, id)
		if err := c.paceRows(ctx, sum.Rows); err != nil {
			return err
		}
		switch {
		case errors.Is(err, meta.ErrBusy) || errors.Is(err, rados.ErrNotFound) || err == nil && h.Into != 0:
			return nil // a shard in use may never stand still, and its garbage has to go
		case err != nil:
			return err
		}
		lacking = sum.Versions < h.Counts.Versions || sum.UploadBytes < h.Counts.UploadBytes
		c.lacking[shard] = lacking
	}
	if lacking {
		return fmt.Errorf("%w: %s has lost rows, so %s is kept", codec.ErrCorrupt, shard, s.id)
	}
	return nil
}

// paceRows accounts for a scan afterwards, since pauses within it would let writers spoil it.
func (c *collector) paceRows(ctx context.Context, rows int64) (err error) {
	for ; rows > 0 && err == nil; rows -= rados.MaxScan {
		err = c.pace(ctx)
	}
	return err
}

// keyTails is the sets of tails that one key's versions were seen to use.
type keyTails struct {
	key    instance.Owner
	used   map[meta.InstanceID]bool
	damage error // if set, any tails may be in use
}

// stillUsed reports whether a version uses tails that a commit has given up, which
// means that their count was lost. Tails without a user never gain one, so one
// scan clears all the garbage of a key; only a match may be out of date.
func (c *collector) stillUsed(ctx context.Context, key instance.Owner, tails meta.InstanceID) (bool, error) {
	if c.tails.key != key || c.tails.used[tails] {
		used, err := c.tailsOf(ctx, key)
		if err != nil && !errors.Is(err, codec.ErrCorrupt) {
			return false, err
		}
		c.tails = keyTails{key, used, err}
	}
	return c.tails.used[tails], c.tails.damage
}

// tailsOf returns the tails that a key's versions use. They pass from version to
// version, so it tries for a scan during which none came or went.
func (c *collector) tailsOf(ctx context.Context, key instance.Owner) (map[meta.InstanceID]bool, error) {
	used := map[meta.InstanceID]bool{}
	for range maxLooks {
		before, err := c.Index.Read(ctx, key.Bucket, key.Key, meta.Ref{})
		if err != nil {
			return nil, err
		}
		var rows int64
		versions := index.Versions.Of(ctx, c.Index, key.Bucket, key.Key)
		for _, v := range versions.All() {
			used[v.Tails] = true
			rows++
		}
		if err := errors.Join(versions.Err(), c.paceRows(ctx, rows)); err != nil {
			return nil, err
		}
		if still, err := c.stoodStill(ctx, key, before, rows, "its garbage"); err != nil {
			return nil, err
		} else if still {
			return used, nil
		}
	}
	return used, nil // a key in use may never stand still, and its garbage has to go
}

// stoodStill reports whether no version of a key has come or gone since before. If
// so, and a scan meanwhile saw too few rows, it fails and names what is kept.
func (c *collector) stoodStill(ctx context.Context, key instance.Owner, before *index.State, rows int64, kept string) (bool, error) {
	after, err := c.Index.Read(ctx, key.Bucket, key.Key, meta.Ref{})
	if err != nil || after.Last != before.Last || after.Versions != before.Versions {
		return false, err
	}
	if rows < before.Versions {
		return false, fmt.Errorf("%w: %q has lost index rows, so %s is kept", codec.ErrCorrupt, key.Key, kept)
	}
	return true, nil
}
