package fsck

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// bucket checks one bucket. If it returns an error about damage, that damage kept it from
// checking the rest of the bucket.
func (c *checker) bucket(ctx context.Context, r *buckets.Record) error {
	b := &r.Bucket
	if err := c.name(ctx, r); err != nil {
		return err
	}
	// Compare the shards with the layout before reading any key, because a lookup repairs the
	// layout as a side effect.
	var unlisted []*shard.Header
	walkErr := c.g.Index.Walk(ctx, b.ID, func(h *shard.Header) error {
		c.report.Shards++
		missing, err := c.g.Index.Unlisted(ctx, b.ID, h)
		if missing {
			unlisted = append(unlisted, h)
		}
		return errors.Join(err, c.counts(ctx, b, h))
	})
	if walkErr != nil {
		return walkErr
	}
	if err := c.layout(ctx, b, unlisted); err != nil {
		return err
	}
	if err := c.summaries(ctx, b); err != nil {
		return err
	}
	if err := c.keys(ctx, b); err != nil {
		return err
	}
	if err := c.parts(ctx, b); err != nil {
		return err
	}
	return c.log(ctx, b)
}

// name checks that the bucket's name leads to it.
func (c *checker) name(ctx context.Context, r *buckets.Record) error {
	named, err := c.g.Namespace.Lookup(ctx, r.Name)
	switch {
	case err == nil && named.ID == r.ID:
		return nil
	case err != nil && !errors.Is(err, meta.ErrNoSuchBucket):
		return c.damage(ctx, r.ID, Finding{Kind: Index, Object: names.Buckets}, err)
	}
	if now, err := c.g.Namespace.Record(ctx, r.ID); err != nil || now.Revision != r.Revision {
		return err
	}
	return c.found(r.ID, Finding{Kind: Index, Object: names.Buckets, Detail: "the bucket's name does not lead to it"})
}

// counts compares a shard's counters with its rows. A commit changes both in one write, so a
// difference means that rows were lost or added from outside. It is not repaired, because
// correcting the counters would hide the loss.
func (c *checker) counts(ctx context.Context, b *meta.Bucket, shard *shard.Header) error {
	f := Finding{Kind: Index, Object: names.Shard(b.ID, uint64(shard.ID))}
	for range maxAttempts {
		if err := c.Step(ctx, 0); err != nil {
			return err
		}
		h, sum, err := c.g.Index.Recount(ctx, b.ID, shard.ID)
		switch {
		case errors.Is(err, meta.ErrBusy):
			continue
		case errors.Is(err, rados.ErrNotFound):
			return nil // merged away
		case err == nil && h.Into == 0 && sum != h.Counts:
			err = scrub.Corrupt("the shard counts %+v, and its rows come to %+v", h.Counts, sum)
		}
		return c.damage(ctx, b.ID, f, err)
	}
	// The shard changed during every recount. Fall back to counting only the rows that refer to
	// data, versions and parts, which can be read in one operation.
	c.report.Busy++
	census, err := c.g.Index.Census(ctx, b.ID, shard.Low)
	switch {
	case errors.Is(err, meta.ErrBusy):
		c.uncounted = true
		return nil
	case err == nil && census.Lacking():
		err = scrub.Corrupt("the shard counts %d versions and %d bytes of parts, and its rows come to %d and %d",
			census.Counts.Versions, census.Counts.UploadBytes, census.Found.Versions, census.Found.UploadBytes)
	}
	return c.damage(ctx, b.ID, f, err)
}

// layout reports the shards that the layout does not list, after giving any split that is under
// way time to finish.
func (c *checker) layout(ctx context.Context, b *meta.Bucket, unlisted []*shard.Header) error {
	if len(unlisted) == 0 {
		return nil
	}
	if err := c.g.Runtime.Sleep(ctx, recheckDelay); err != nil {
		return err
	}
	lacking := 0
	for _, was := range unlisted {
		h, err := c.g.Index.Header(ctx, b.ID, was.ID)
		missing := false
		if err == nil && h.High == was.High {
			missing, err = c.g.Index.Unlisted(ctx, b.ID, h)
		}
		if err != nil && !errors.Is(err, rados.ErrNotFound) {
			return err
		} else if missing {
			lacking++
		}
	}
	if lacking == 0 {
		return nil
	}
	repaired, err := c.tryRepair(func() error {
		_, err := c.g.Index.Maintain(ctx, b.ID, b.Retention(), math.MaxInt64)
		return err
	})
	if err != nil {
		return err
	}
	return c.found(b.ID, Finding{
		Kind: Layout, Object: names.Layout(b.ID, 0), Repaired: repaired, Detail: fmt.Sprintf("the layout lacks %d of the shards", lacking),
	})
}

// summaries reports the summaries that differ from their shards. A repair removes them.
func (c *checker) summaries(ctx context.Context, b *meta.Bucket) error {
	all, err := c.g.Index.FalseSummaries(ctx, b.ID)
	for _, d := range all {
		f := Finding{Kind: Layout, Object: d.Object, Detail: fmt.Sprintf("its digest of the keys from %q to %q differs from the shard", d.Low, d.High)}
		f.Repaired, err = c.tryRepair(func() error { return c.g.Index.DropSummary(ctx, d) })
		if err != nil {
			return err
		}
		if err := c.found(b.ID, f); err != nil {
			return err
		}
	}
	return err
}

// keyCursor is a cursor over any kind of index row.
type keyCursor interface {
	Next() bool
	Key() string
	Err() error
}

// keys checks every key that has a key row, a version row or a current row. It merges the three
// cursors, so that a key is found even if it has lost some of these rows.
func (c *checker) keys(ctx context.Context, b *meta.Bucket) error {
	x := c.g.Index
	all := []keyCursor{shard.Keys.Open(ctx, x, b.ID, "", 0), shard.Versions.Open(ctx, x, b.ID, "", 0), shard.Currents.Open(ctx, x, b.ID, "", 0)}
	open := slices.DeleteFunc(slices.Clone(all), func(cursor keyCursor) bool { return !cursor.Next() })
	var batch []string
	for len(open) > 0 {
		key := open[0].Key()
		for _, cursor := range open[1:] {
			key = min(key, cursor.Key())
		}
		open = slices.DeleteFunc(open, func(cursor keyCursor) bool {
			for cursor.Key() == key {
				if !cursor.Next() {
					return true
				}
			}
			return false
		})
		batch = append(batch, key)
		if len(batch) < c.Batch() && len(open) > 0 {
			continue
		}
		err := walk.Each(c.g.Runtime, &c.Scope, batch,
			func(key *string) (*inspection, error) { return c.examine(ctx, b, *key) },
			func(_ *string, l *inspection) error {
				c.report.Keys++
				return c.conclude(ctx, l)
			})
		batch = batch[:0]
		if err != nil {
			return err
		}
	}
	return errors.Join(all[0].Err(), all[1].Err(), all[2].Err())
}

// parts checks that the parts of open uploads have their tails.
func (c *checker) parts(ctx context.Context, b *meta.Bucket) error {
	cursor := shard.Parts.Open(ctx, c.g.Index, b.ID, "", 0)
	for key, part := range cursor.All() {
		object, err := c.tails(ctx, part.Blob)
		if errors.Is(err, codec.ErrCorrupt) {
			// A part's tails are removed only after its row, so this is damage only if the row
			// is still there.
			again, stands := shard.Parts.Of(ctx, c.g.Index, b.ID, key), false
			for _, now := range again.All() {
				stands = stands || now.Blob == part.Blob
			}
			err = fmt.Errorf("part %d of an upload: %w", part.Number, err)
			if !stands {
				err = again.Err()
			}
		}
		if err := c.damage(ctx, b.ID, Finding{Kind: Data, Key: key, Object: object}, err); err != nil {
			return err
		}
	}
	return cursor.Err()
}

// tails returns the first tail of blobs that is missing or does not name its owner. It does not
// read their bytes, which is scrub's job.
func (c *checker) tails(ctx context.Context, blobs ...meta.Blob) (object string, err error) {
	for _, blob := range blobs {
		for chunk := range blob.Chunks() {
			err = c.Step(ctx, 0)
			if err == nil {
				_, err = c.g.Instances.TailOwner(ctx, blob.ID, chunk)
			}
			object = names.Tail(blob.ID, chunk)
			if errors.Is(err, rados.ErrNotFound) {
				return object, scrub.Corrupt("%s is missing", object)
			} else if err != nil {
				return object, fmt.Errorf("%s: %w", object, err)
			}
		}
	}
	return "", nil
}
