package history

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/testing/gatewaytest"
)

// burstsByDefinition sorts all changes by their times, and cuts each stream at its pauses.
func burstsByDefinition(changes []feed.Change, q BurstQuery) (bursts []*Burst) {
	slices.SortFunc(changes, func(a, b feed.Change) int { return cmp.Compare(a.Time, b.Time) })
	open := map[stream]*Burst{}
	for _, c := range changes {
		if c.Time < q.Since || !strings.HasPrefix(c.Key, q.Prefix) {
			continue
		}
		one := burstOf(&c.Record)
		if b := open[one.stream]; b != nil && c.Time.Sub(b.Last) < q.Gap {
			b.Last, b.Changes = c.Time, b.Changes+1
		} else {
			open[one.stream], bursts = one, append(bursts, one)
		}
	}
	return bursts
}

func describeBursts(bursts []*Burst) (lines []string) {
	for _, b := range bursts {
		lines = append(lines, fmt.Sprint(b.stream, b.First, b.Last, b.Changes))
	}
	slices.Sort(lines)
	return lines
}

func TestBurstsAreTheFeedCutAtItsPauses(t *testing.T) {
	for seed := range uint64(3) {
		s := writeHistory(t, seed, func(*gatewaytest.Site) {})
		var changes []feed.Change
		cursor, err := feed.Oldest(t.Context(), s.Index, s.B.ID)
		must(t, err)
		must(t, cursor.Read(t.Context(), s.Index, func(c feed.Change) error {
			changes = append(changes, c)
			return nil
		}))
		middle := changes[len(changes)/2]
		for gap := time.Millisecond; gap < time.Hour; gap *= 3 {
			for _, q := range []BurstQuery{{Gap: gap}, {Gap: gap, Prefix: middle.Key[:1]}, {Gap: gap, Since: middle.Time}} {
				bursts, err := Bursts(t.Context(), s.Index, s.B.ID, q)
				must(t, err)
				if got, want := describeBursts(bursts), describeBursts(burstsByDefinition(changes, q)); len(want) == 0 || !slices.Equal(got, want) {
					t.Fatalf("seed %d, %+v: got\n%q, want\n%q", seed, q, got, want)
				}
			}
		}
	}
}

func TestABurstsPrefixIsItsKeyOrItsFolder(t *testing.T) {
	w := gatewaytest.NewWorld(t)
	s := w.NewBucket(t, meta.Enabled)
	for _, keys := range []string{"d/e/ä d/e/ö", "d/e/ä d/e/ä", "d/e/x d/ef", "d/e/x top"} {
		w.Clock.Advance(time.Minute)
		for key := range strings.FieldsSeq(keys) {
			s.Write(key, "text")
		}
	}
	for prefix, want := range map[string][]string{"": {"", "d/", "d/e/ä", "d/e/"}, "d/e": {"d/e/x", "d/e", "d/e/ä", "d/e/"}} {
		bursts, err := Bursts(t.Context(), s.Index, s.B.ID, BurstQuery{Prefix: prefix, Gap: 30 * time.Second})
		must(t, err)
		var got []string
		for _, b := range bursts {
			got = append(got, b.Prefix)
		}
		if !slices.Equal(got, want) {
			t.Errorf("under %q: got %q, want %q", prefix, got, want)
		}
	}
}
