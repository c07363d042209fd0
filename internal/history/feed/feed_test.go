package feed_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/testing/gatewaytest"
)

const day = 24 * time.Hour

// consumer keeps only the cursor of the last change, as a script does between runs.
type consumer struct {
	t      *testing.T
	site   *gatewaytest.Site
	cursor string
}

func newConsumer(t *testing.T, site *gatewaytest.Site) *consumer {
	cursor, err := feed.Oldest(t.Context(), site.Index, site.B.ID)
	gatewaytest.Must(t, err)
	return &consumer{t, site, cursor.String()}
}

func (c *consumer) poll() (keys []string) {
	c.t.Helper()
	cursor, err := feed.Parse(c.cursor)
	gatewaytest.Must(c.t, err)
	gatewaytest.Must(c.t, cursor.Read(c.t.Context(), c.site.Index, func(change feed.Change) error {
		keys, c.cursor = append(keys, change.Key), cursor.String()
		return nil
	}))
	return keys
}

func TestAQuietShardDoesNotAgeAFreshCursor(t *testing.T) {
	for _, split := range []bool{false, true} {
		world := gatewaytest.NewWorld(t)
		site := world.NewBucket(t, meta.Unversioned)
		c := newConsumer(t, site)
		for i := range 60 {
			site.Write(fmt.Sprint("k", i), "text")
		}
		site.Maintain()
		c.poll()
		site.Write("z", "the last change of its shard")
		c.poll()
		if split { // a log entry without any change
			_, err := site.Split(t.Context(), site.B, "y")
			gatewaytest.Must(t, err)
		}
		for range 2 { // the log is kept for seven days
			world.Clock.Advance(4 * day)
			site.Maintain()
			site.Write("a", "text")
			if keys := c.poll(); !slices.Equal(keys, []string{"a"}) {
				t.Fatalf("split %t: got %q, want one change", split, keys)
			}
		}
	}
}

func TestACursorThatHasMissedNothingDoesNotExpire(t *testing.T) {
	world := gatewaytest.NewWorld(t)
	site := world.NewBucket(t, meta.Unversioned)
	c := newConsumer(t, site)
	site.Write("old", "text")
	c.poll()
	world.Clock.Advance(8 * day)
	site.Maintain()
	site.Write("new", "text")
	if keys := c.poll(); !slices.Equal(keys, []string{"new"}) {
		t.Errorf("got %q", keys)
	}
}

func TestAFailedVisitLeavesTheCursorBeforeItsChange(t *testing.T) {
	site := gatewaytest.NewWorld(t).NewBucket(t, meta.Unversioned)
	cursor, err := feed.Now(t.Context(), site.Index, site.B.ID)
	gatewaytest.Must(t, err)
	before, refusal := cursor.String(), errors.New("no")
	site.Write("k", "text")
	err = cursor.Read(t.Context(), site.Index, func(feed.Change) error { return refusal })
	if !errors.Is(err, refusal) || cursor.String() != before {
		t.Errorf("%v; the cursor went from %s to %s", err, before, cursor)
	}
}

func TestACursorThatHasSeenWhatABackupLacksIsRefused(t *testing.T) {
	for writes := range 8 {
		site := gatewaytest.NewWorld(t).NewBucket(t, meta.Enabled)
		_, err := site.Split(t.Context(), site.B, "m")
		gatewaytest.Must(t, err)
		early, late := newConsumer(t, site), newConsumer(t, site)
		site.Write("z", "text")
		early.poll()
		putBack := site.BackUp()
		site.Write("a", "lost")
		if keys := late.poll(); !slices.Equal(keys, []string{"a", "z"}) {
			t.Fatalf("the lost change must not be the last that is read: %q", keys)
		}
		putBack()
		for range writes {
			site.Write("b", "text")
		}
		cursor, err := feed.Parse(late.cursor)
		gatewaytest.Must(t, err)
		if err := cursor.Read(t.Context(), site.Index, func(feed.Change) error { return nil }); !errors.Is(err, feed.ErrAhead) {
			t.Errorf("after %d new writes: %v", writes, err)
		}
		if keys := early.poll(); len(keys) != writes {
			t.Errorf("a cursor from before the backup reads %q of %d new writes", keys, writes)
		}
	}
}

func TestALostChangeIsNoticedByACursorOfOneShard(t *testing.T) {
	for _, merged := range []bool{false, true} {
		site := gatewaytest.NewWorld(t).NewBucket(t, meta.Unversioned)
		if merged {
			_, err := site.Split(t.Context(), site.B, "m")
			site.Must(err)
		}
		putBack := site.BackUp()
		site.Write("z", "lost")
		site.Remove("z", "")
		site.Clock.Advance(day)
		site.Maintain()
		if shards, err := site.Index.Shards(t.Context(), site.B.ID); len(shards) != 1 {
			t.Fatalf("merged %t: %d shards, %v", merged, len(shards), err)
		}
		cursor, err := feed.Oldest(t.Context(), site.Index, site.B.ID)
		site.Must(err)
		site.Must(cursor.Read(t.Context(), site.Index, func(feed.Change) error { return nil }))
		putBack()
		for range 20 { // so that the log's length tells nothing
			site.Write("a", "text")
		}
		err = cursor.Read(t.Context(), site.Index, func(c feed.Change) error { return fmt.Errorf("it read %q", c.Key) })
		if !errors.Is(err, feed.ErrAhead) {
			t.Errorf("merged %t: %v", merged, err)
		}
	}
}

func TestTheOldestCursorPassesASplitThatHasOutlivedItsShard(t *testing.T) {
	world := gatewaytest.NewWorld(t)
	site := world.NewBucket(t, meta.Enabled)
	site.Limits.SegmentEntries = 1000
	site = site.Another(nil)
	site.Fill(site.B, "a", 1)
	site.SplitAt("m")
	for i := range 16 {
		site.Fill(site.B, fmt.Sprint("m", i), 1)
	}
	for _, e := range site.Entries("m") {
		site.Drop(site.B, e.Key, e.VersionID)
	}
	site.Maintain() // merges
	world.Clock.Advance(6 * day)
	site.Fill(site.B, "b", 1) // into the same segment as the split
	world.Clock.Advance(2 * day)
	site.Maintain()
	site.Maintain()
	if all, err := site.Index.Logs(t.Context(), site.B.ID); err != nil || len(all) != 1 {
		t.Fatalf("%d shards have a log: %v", len(all), err)
	}
	if keys := newConsumer(t, site).poll(); !slices.Equal(keys, []string{"b"}) {
		t.Errorf("the feed has %q", keys)
	}
}
