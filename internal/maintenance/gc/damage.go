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

const maxDamage = 16 // how many reports of damage the error of one pass holds

// tolerate notes an error about damage, to be reported when the pass ends, and returns any
// other error. If damage ended the pass, every pass would stop at the same object and never
// reach the rest.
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

// checkRecord fails if a bucket's record is unreadable, or is missing while its index is in
// use. GC removes nothing of such a bucket.
func (c *collector) checkRecord(ctx context.Context, bucket meta.BucketID) error {
	_, err := c.Namespace.Record(ctx, bucket)
	if !errors.Is(err, meta.ErrNoSuchBucket) {
		return err
	}
	if err := c.Namespace.CheckUnlisted(ctx, bucket); err != nil {
		return err
	}
	if vacant, err := c.Index.Vacant(ctx, names.Object{Bucket: bucket}); vacant || err != nil {
		return err
	}
	return fmt.Errorf("%w: the record of the bucket %x is missing, so its objects are kept", codec.ErrCorrupt, uint64(bucket))
}

// corroborate is called when the index does not name s. It fails if there are signs that the
// index has lost s: the key's head contradicts the index, or a shard has fewer rows than it
// counts.
func (c *collector) corroborate(ctx context.Context, s *candidate) error {
	if err := c.checkKey(ctx, s.owner); err != nil {
		return err
	}
	return c.unlessDeleted(ctx, s.owner.Bucket, c.checkCounts(ctx, s.owner))
}

// unlessDeleted returns err, unless err is about a missing shard and the bucket has been
// deleted.
func (c *collector) unlessDeleted(ctx context.Context, bucket meta.BucketID, err error) error {
	if errors.Is(err, index.ErrMissing) {
		if gone, failure := c.Namespace.Gone(ctx, bucket); gone || failure != nil {
			return failure
		}
	}
	return err
}

// checkKey fails if the bucket's record is damaged, or if the key's head contradicts the index.
// The head is the only evidence in two cases: a shard that has lost its last commits is
// consistent in itself, and a bucket that has lost both its record and its shard looks like a
// deleted one.
//
// GC must call checkKey before it fences or recovers a key. Fencing raises the shard's Seq, and
// recovery sets the head from the index, so either can erase the contradiction.
func (c *collector) checkKey(ctx context.Context, key blob.Owner) error {
	if err := c.checkRecord(ctx, key.Bucket); err != nil {
		return err
	}
	head := olh.Of(c.Store, key.Bucket, key.Key)
	seen, err := head.Read(ctx, 0)
	if err != nil || seen.Target.Latest == nil {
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
	// The head was read before the index, so a concurrent write cannot make it appear to be
	// ahead.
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
	// No shard that holds keys below sound has lost rows. If allSound is set, no shard has.
	sound    string
	allSound bool
	// failure, if set, is the result for all keys from failedFrom on.
	failure    error
	failedFrom string
}

// checkCounts fails if a shard that may have held the key's rows has fewer versions or parts
// than its header counts. Such a shortfall is the only trace of a lost part, or of a key that
// lost all its rows and was then written again.
//
// It checks the key's shard and all shards to the left of it. A split gives the new, right-hand
// shard the counts of the rows that it actually copied, and a merge adds the right shard's
// counts to the left one's. So a shortfall never vanishes, and can only move to the left. A
// walk leftwards from the key's shard therefore finds it, even if shards split or merge
// meanwhile.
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

// paceRows paces a scan after it has ended. Pausing during the scan would give writers time to
// invalidate it.
func (c *collector) paceRows(ctx context.Context, rows int64) (err error) {
	for ; rows > 0 && err == nil; rows -= rados.MaxScan {
		err = c.pace(ctx)
	}
	return err
}

// keyTails caches the ids of the tails that one key's versions use.
type keyTails struct {
	key     blob.Owner
	used    map[meta.InstanceID]bool
	failure error // if set, any tails may be in use
}

// stillUsed reports whether a version still uses tails that a commit has declared garbage. That
// can happen only if the index has lost the count of the versions that share them.
//
// Tails that no version uses never come into use again, so one scan of a key's versions is
// enough for all its garbage. Only a cached "in use" can be out of date, and leads to a new
// scan.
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

// tailsOf returns the tails that a key's versions use. A new version can take over the tails of
// an old one, so a scan of several pages could miss both. It therefore trusts a scan only if no
// version was added or removed meanwhile, and otherwise reads all the versions in one
// operation.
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
	paceErr := c.paceRows(ctx, rows)
	if err := errors.Join(versions.Err(), paceErr); err != nil {
		return nil, err
	}
	if still, err := c.unchangedSince(ctx, key, before, rows, "its garbage"); still || err != nil {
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

// unchangedSince reports whether no version of a key has been added or removed since before was
// read. rows is how many versions a scan saw in that time. If the key is unchanged and the scan
// saw too few, the index has lost rows, and the error names what GC keeps because of that.
func (c *collector) unchangedSince(ctx context.Context, key blob.Owner, before *index.State, rows int64, kept string) (bool, error) {
	after, err := c.Index.Read(ctx, key.Bucket, key.Key, meta.Ref{})
	if err != nil || after.Last != before.Last || after.Versions != before.Versions {
		return false, err
	}
	if rows < before.Versions {
		return false, lostRows(key, kept)
	}
	return true, nil
}
