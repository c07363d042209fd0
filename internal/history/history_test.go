package history

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/testing/gatewaytest"
)

func historyOf(t *testing.T, s *gatewaytest.Site, key string, window int) (changes []feed.Change) {
	t.Helper()
	w := walk{logs: logs{s.Index, s.B.ID}, key: key, window: window, visit: func(c feed.Change) error {
		changes = append(changes, c)
		return nil
	}}
	must(t, w.run(t.Context()))
	return changes
}

func TestHistoryIsTheKeysPartOfTheFeed(t *testing.T) {
	for seed := range uint64(4) {
		s := writeHistory(t, seed, func(*gatewaytest.Site) {})
		s.Reload(s.RenameBucket(t.Context(), s.B, "renamed"))
		want := map[string][]feed.Change{}
		cursor, err := feed.Oldest(t.Context(), s.Index, s.B.ID)
		must(t, err)
		must(t, cursor.Read(t.Context(), s.Index, func(c feed.Change) error {
			want[c.Key] = slices.Insert(want[c.Key], 0, c)
			return nil
		}))
		for _, key := range append([]string{"never written"}, gatewaytest.Keys...) {
			for _, window := range []int{2, defaultWindow} {
				if got := historyOf(t, s, key, window); !reflect.DeepEqual(got, want[key]) {
					t.Errorf("seed %d, window %d: %q has the history\n%v, want\n%v", seed, window, key, got, want[key])
				}
			}
		}
	}
}

func TestHistoryEndsWhereTheLogDoes(t *testing.T) {
	w := gatewaytest.NewWorld(t)
	s := w.NewBucket(t, meta.Enabled)
	s.Write("k", "old")
	s.Write("k", "old")
	w.Clock.Advance(30 * 24 * time.Hour)
	s.Maintain()
	if got := historyOf(t, s, "k", defaultWindow); got != nil {
		t.Errorf("an expired log has %v", got)
	}
	s.Write("k", "new")
	s.Write("k", "new")
	if got := historyOf(t, s, "k", defaultWindow); len(got) != 2 || got[0].Counter != 4 || got[1].Before.Counter != 2 {
		t.Errorf("got %v, want the changes 4 and 3", got)
	}
}
