package fsck

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/maintenance/scrub"
)

var errShardLogLost = fmt.Errorf("%w: the log leads to a shard that is missing", codec.ErrCorrupt)

// log checks the bucket's log. A repair lets it begin after what is lost, which it cannot bring back.
func (c *checker) log(ctx context.Context, b *meta.Bucket) error {
	damage := c.readLog(ctx, b)
	if !errors.Is(damage, codec.ErrCorrupt) || errors.Is(damage, index.ErrMissing) || b.Format < 2 {
		return c.damage(ctx, b.ID, Finding{Kind: Log}, damage)
	}
	f := Finding{Kind: Log, Detail: scrub.Detail(damage)}
	var err error
	f.Repaired, err = c.tryRepair(func() error {
		until, err := c.g.Index.DropLostLog(ctx, b.ID)
		if until != 0 && err == nil {
			f.Detail += ". The change feed has a gap, and now begins after " + until.Std().Format(time.RFC3339)
			_, err = c.g.Namespace.EditIndex(ctx, b.ID, func(s *meta.IndexState) { s.LogLost = max(s.LogLost, until) })
		}
		return cmp.Or(err, c.readLog(ctx, b))
	})
	if err != nil {
		return err
	}
	return c.found(b.ID, f)
}

// readLog reads all that the bucket has kept of its log. Its oldest part may expire during a
// read, but then the next one begins elsewhere.
func (c *checker) readLog(ctx context.Context, b *meta.Bucket) error {
	var last string
	for range maxAttempts {
		start := "nowhere"
		cursor, err := feed.Oldest(ctx, c.g.Index, b.ID)
		if err == nil {
			start = cursor.String()
			err = cursor.Read(ctx, c.g.Index, func(feed.Change) error { return ctx.Err() })
		}
		lacking := false
		if err == nil {
			lacking, err = c.g.Index.LacksMergedLog(ctx, b.ID, b.Retention())
		}
		if lacking || errors.Is(err, index.ErrExpired) && start == last {
			return errShardLogLost
		} else if !errors.Is(err, index.ErrExpired) && !errors.Is(err, feed.ErrBadCursor) {
			return err
		}
		last = start
		if err := c.g.Runtime.Sleep(ctx, recheckDelay); err != nil {
			return err
		}
	}
	c.report.Busy++
	return nil
}
