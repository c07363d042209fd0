package journal_test

import (
	"errors"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/varve/internal/format/invariant"
	"example.com/varve/journal"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func wantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func journalOf(t *testing.T, effects ...journal.Effect) (j journal.Journal) {
	t.Helper()
	for _, e := range effects {
		must(t, j.Append(e))
	}
	return j
}

// Two commits of one key can share a write to the shard, and so a Seq.
func TestEffectsStayInTheOrderOfTheirCommits(t *testing.T) {
	effects := []journal.Effect{{Seq: 1, Tag: "c"}, {Seq: 4, Tag: "b"}, {Seq: 4, Tag: "a"}}
	wantEqual(t, journalOf(t, effects...).Effects, effects)
}

func TestAnEffectOlderThanTheLastIsRefused(t *testing.T) {
	j := journalOf(t, journal.Effect{Seq: 5})
	if err := j.Append(journal.Effect{Seq: 4}); !errors.Is(err, invariant.ErrBroken) {
		t.Errorf("got %v, want a broken invariant", err)
	}
	wantEqual(t, j.Effects, []journal.Effect{{Seq: 5}})
}

func TestATrimKeepsTheEffectsOfLaterWrites(t *testing.T) {
	j := journalOf(t, journal.Effect{Seq: 1}, journal.Effect{Seq: 2}, journal.Effect{Seq: 2}, journal.Effect{Seq: 3})
	wantEqual(t, j.Trim(2), 3)
	wantEqual(t, j.Effects, []journal.Effect{{Seq: 3}})
}

func TestARepeatedTrimDropsNothing(t *testing.T) {
	j := journalOf(t, journal.Effect{Seq: 1}, journal.Effect{Seq: 2})
	j.Trim(1)
	wantEqual(t, j.Trim(1), 0)
	wantEqual(t, j.Effects, []journal.Effect{{Seq: 2}})
}

func TestAJournalKnowsWhichMarksHaveCommittedUntilItIsTrimmed(t *testing.T) {
	j := journalOf(t, journal.Effect{Seq: 1, Tag: "committed"})
	wantEqual(t, j.Committed("committed"), true)
	wantEqual(t, j.Committed("another"), false)
	j.Trim(1)
	wantEqual(t, j.Committed("committed"), false)
}

func TestTheLastChangeOfAHeadsRowWins(t *testing.T) {
	first, second := &journal.Version{Counter: 1, Marker: true}, &journal.Version{Counter: 2, Marker: true}
	j := journalOf(t,
		journal.Effect{Seq: 1, Links: []journal.Link{{Counter: 1, Version: first}, {Counter: 2}, {Counter: 2, Version: second}}},
		journal.Effect{Seq: 2, Links: []journal.Link{{Counter: 1}}},
	)
	wantEqual(t, j.Links(), []journal.Link{{Counter: 1}, {Counter: 2, Version: second}})
}

func TestAnEffectKeepsOnlyTheLastAttributesOfAnInstance(t *testing.T) {
	id, off := journal.InstanceID{Writer: 1}, journal.Attrs{LegalHold: "OFF"}
	var e journal.Effect
	e.SetAttrs(&journal.Version{Instance: id, Attrs: journal.Attrs{LegalHold: "ON"}})
	e.SetAttrs(&journal.Version{Instance: id, Attrs: off})
	wantEqual(t, e.Attrs, []journal.NewAttrs{{Instance: id, Attrs: off}})
}

func TestADeleteMarkerHasNoInstanceToGiveAttributesTo(t *testing.T) {
	var e journal.Effect
	e.SetAttrs(&journal.Version{Marker: true})
	wantEqual(t, e, journal.Effect{})
}
