package gc

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/olh"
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
// it: the key's head contradicts it, or the counts of a shard do.
func (c *collector) corroborate(ctx context.Context, s *suspect) error {
	if err := c.checkKey(ctx, s.owner); err != nil {
		return err
	}
	return c.unlessDeleted(ctx, s.owner.Bucket, c.checkCounts(ctx, s.owner))
}

// unlessDeleted returns err, but for a missing shard of a bucket that has been deleted.
func (c *collector) unlessDeleted(ctx context.Context, bucket meta.BucketID, err error) error {
	if errors.Is(err, index.ErrMissing) {
		if gone, failure := c.Namespace.Gone(ctx, bucket); gone || failure != nil {
			return failure
		}
	}
	return err
}

// checkKey fails if the bucket's record is damaged, or the key's head contradicts the
// index. A shard that has lost its last changes looks sound by itself, and a bucket
// that has lost its record and its shard looks deleted.
//
// It comes before GC fences or settles a key. A fence raises the shard's Seq, and
// settling sets the head from the index, so either can wipe the contradiction out.
func (c *collector) checkKey(ctx context.Context, key blob.Owner) error {
	if err := c.checkRecord(ctx, key.Bucket); err != nil {
		return err
	}
	head := olh.Of(c.Store, key.Bucket, key.Key)
	seen, err := head.Read(ctx, 0)
	if err != nil || seen.Target.Head == nil {
		return err
	}
	state, err := c.Index.Read(ctx, key.Bucket, key.Key, meta.Ref{})
	missing := errors.Is(err, index.ErrMissing)
	if missing {
		state = &index.State{}
	} else if err != nil {
		return err
	}
	if bytes.Equal(codec.Encode(&seen.Target), codec.Encode(&state.Target)) {
		return nil
	}
	// The head was read first, so no writer can explain that it is ahead.
	if !missing && seen.Seq > state.Seq {
		return fmt.Errorf("%w: the head of %q is ahead of the index, so its objects are kept", codec.ErrCorrupt, key.Key)
	}
	if len(seen.Marks) > 0 {
		return nil
	}
	again, err := head.Read(ctx, 0)
	if err != nil || !reflect.DeepEqual(seen, again) {
		return err
	}
	return fmt.Errorf("%w: the head of %q disagrees with the index, so its objects are kept", codec.ErrCorrupt, key.Key)
}

// counted is what a pass knows of the counts of a bucket's shards.
type counted struct {
	// No shard lacks rows below the key sound, or anywhere if allSound is set.
	sound    string
	allSound bool
	// failure, if set, holds for the keys from failedFrom on.
	failure    error
	failedFrom string
}

// checkCounts fails if a shard that may have held the key's rows lacks versions or parts
// that it counts. That is the only trace of a lost part, or of a key that lost all its
// rows and was then written again.
//
// A split gives the new shard the counts of the rows that it copies, and a merge adds
// the right shard's to the left one's. So a shortfall never vanishes, and moves only to
// the left: going leftwards from the key's shard meets it, whatever moves meanwhile.
func (c *collector) checkCounts(ctx context.Context, key blob.Owner) error {
	known := c.counted[key.Bucket]
	switch {
	case known.allSound || key.Key < known.sound:
		return nil
	case known.failure != nil && key.Key >= known.failedFrom:
		return known.failure
	}
	var first *shard.Census
	for at := key.Key; ; {
		census, err := c.Index.Census(ctx, key.Bucket, at)
		if err == nil {
			err = c.paceRows(ctx, census.Found.Rows)
		}
		if err == nil && census.Lacking() {
			at = census.Low
			err = fmt.Errorf("%w: %s has lost rows, so what nothing names is kept for the keys from %q on",
				codec.ErrCorrupt, names.Shard(key.Bucket, uint64(census.ID)), at)
		}
		if errors.Is(err, codec.ErrCorrupt) || errors.Is(err, meta.ErrBusy) {
			known.failure, known.failedFrom = err, at
			c.counted[key.Bucket] = known
		}
		if err != nil {
			return err
		}
		first = cmp.Or(first, census)
		if census.Low <= known.sound {
			break
		}
		at = census.Before()
	}
	known.sound, known.allSound = first.High, first.High == ""
	c.counted[key.Bucket] = known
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
	key     blob.Owner
	used    map[meta.InstanceID]bool
	failure error // if set, any tails may be in use
}

// stillUsed reports whether a version uses tails that a commit has given up, which
// means that their count was lost. Tails without a user never gain one, so one
// scan clears all the garbage of a key; only a match may be out of date.
func (c *collector) stillUsed(ctx context.Context, key blob.Owner, tails meta.InstanceID) (bool, error) {
	if c.tails.key != key || c.tails.used[tails] {
		used, err := c.tailsOf(ctx, key)
		if err != nil && !errors.Is(err, codec.ErrCorrupt) && !errors.Is(err, meta.ErrBusy) {
			return false, err
		}
		c.tails = keyTails{key, used, err}
	}
	return c.tails.used[tails], c.tails.failure
}

// tailsOf returns the tails that a key's versions use. They pass from version to
// version, so it needs a scan during which none came or went, or else a single read.
func (c *collector) tailsOf(ctx context.Context, key blob.Owner) (map[meta.InstanceID]bool, error) {
	before, err := c.Index.Read(ctx, key.Bucket, key.Key, meta.Ref{})
	if err != nil {
		return nil, err
	}
	used := map[meta.InstanceID]bool{}
	var rows int64
	versions := shard.Versions.Of(ctx, c.Index, key.Bucket, key.Key)
	for _, v := range versions.All() {
		used[v.Tails] = true
		rows++
	}
	if err := errors.Join(versions.Err(), c.paceRows(ctx, rows)); err != nil {
		return nil, err
	}
	if still, err := c.stoodStill(ctx, key, before, rows, "its garbage"); still || err != nil {
		return used, err
	}

	found, count, err := c.Index.VersionsAtOnce(ctx, key.Bucket, key.Key)
	if err != nil {
		return nil, err
	} else if int64(len(found)) < count {
		return nil, lostRows(key, "its garbage")
	}
	clear(used)
	for i := range found {
		used[found[i].Tails] = true
	}
	return used, c.paceRows(ctx, count)
}

func lostRows(key blob.Owner, kept string) error {
	return fmt.Errorf("%w: %q has lost index rows, so %s is kept", codec.ErrCorrupt, key.Key, kept)
}

// stoodStill reports whether no version of a key has come or gone since before. If
// so, and a scan meanwhile saw too few rows, it fails and names what is kept.
func (c *collector) stoodStill(ctx context.Context, key blob.Owner, before *index.State, rows int64, kept string) (bool, error) {
	after, err := c.Index.Read(ctx, key.Bucket, key.Key, meta.Ref{})
	if err != nil || after.Last != before.Last || after.Versions != before.Versions {
		return false, err
	}
	if rows < before.Versions {
		return false, lostRows(key, kept)
	}
	return true, nil
}
