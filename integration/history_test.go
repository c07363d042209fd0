package integration

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// A change is a line of `changes` or `object history`.
type change struct {
	Key, Action, Who, Cursor string
	ID                       string `json:"version_id"`
}

func (s store) changes(args ...string) []change {
	s.t.Helper()
	return decodeLines[change](s.t, s.with("--json").run(args...))
}

// wantActions fails unless these are the actions on the key, in this order.
func wantActions(t *testing.T, changes []change, key string, want ...string) {
	t.Helper()
	var got []string
	for _, c := range changes {
		if c.Key == key {
			got = append(got, c.Action)
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got %q, want %q", key, got, want)
	}
}

// TestUndoABadDay restores across a split, and follows that in the feed and in a key's history.
func TestUndoABadDay(t *testing.T) {
	onEachBackend(t, func(t *testing.T, s store) {
		c := newSDK(t, s.serve())
		c.createBucket()
		large, small := noise("large", 9<<20), []byte("small")
		original := c.put("overwritten", large)
		c.put("deleted", small)
		c.put("untouched", small)
		feed := s.changes("changes", bucket)
		cursor, good := feed[len(feed)-1].Cursor, time.Now().Format(time.RFC3339Nano)

		c.put("overwritten", []byte("garbage"))
		c.remove("deleted", "")
		s.run("bucket", "split", bucket, "--at", "m")
		c.put("added", small)
		if got := s.run("object", "get", bucket+"/deleted", "--at", good); got != string(small) {
			t.Fatalf("as of the good day: got %q", got)
		}

		for range 2 { // the second finds nothing to do
			s.run("restore", bucket, "--at", good, "--yes")
		}
		// The restored version shares these tails, so they must outlive their first owner.
		c.remove("overwritten", original)
		s.run("gc", "--grace", "0")
		wantBody(t, c, "overwritten", "", large)
		wantBody(t, c, "deleted", "", small)
		if got, want := c.keys(""), []string{"deleted", "overwritten", "untouched"}; !slices.Equal(got, want) {
			t.Fatalf("after the restore: got %q, want %q", got, want)
		}

		feed = s.changes("changes", bucket, "--since", cursor)
		wantActions(t, feed, "overwritten", "put", "put", "remove")
		wantActions(t, feed, "deleted", "marker", "put")
		wantActions(t, feed, "added", "put", "marker")
		wantActions(t, feed, "untouched")

		history := s.changes("object", "history", bucket+"/overwritten")
		wantActions(t, history, "overwritten", "remove", "put", "put", "put")
		if first, restored := history[3], history[1]; first.ID != original || first.Who != user || !strings.HasPrefix(restored.Who, "cli:") {
			t.Fatalf("got the history %+v, want %s by %s first, and the restore by a command", history, original, user)
		}
		s.run("fsck")
	})
}
