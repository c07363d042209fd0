package index_test

import (
	"errors"
	"slices"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
)

func TestTheVersionAddedLastIsTheLatest(t *testing.T) {
	x := newFixture(t)
	x.wantKey("key", 0, 0)
	x.add("key", version(1))
	x.add("key", version(2))
	x.another().wantKey("key", 2, 2)
}

func TestAnOlderVersionIsFoundByItsRef(t *testing.T) {
	x := newFixture(t)
	old := x.add("key", version(1)).Target.Latest
	x.add("key", version(2))
	if found := x.read("key", old.Ref()).Found; found == nil || found.Size != 1 {
		t.Errorf("found %+v", found)
	}
}

func TestRemovingTheLatestVersionUncoversTheOneBefore(t *testing.T) {
	x := newFixture(t)
	x.add("key", version(1))
	x.add("key", version(2))
	x.commit(removingLatest())
	x.wantKey("key", 1, 1)
}

func TestANullVersionReplacesOnlyTheNullVersion(t *testing.T) {
	x := newFixture(t)
	x.add("key", nullVersion(1))
	x.add("key", version(2))
	x.add("key", nullVersion(3))
	x.wantKey("key", 2, 3)
	x.commit(removingLatest())
	x.wantKey("key", 1, 2)
}

func TestAKeysCounterRisesEvenAfterItsLastVersionHasGone(t *testing.T) {
	x := newFixture(t)
	x.add("key", version(1))
	removal := x.commit(removingLatest()).Last.Counter
	if next := x.add("key", version(2)).Target.Latest.Counter; next <= removal {
		t.Errorf("the counter %d follows %d", next, removal)
	}
}

func TestARefusedCommitWritesNothing(t *testing.T) {
	x, refusal := newFixture(t), errors.New("the condition does not hold")
	x.wantNoWrite(refusal, func() error {
		return x.try(&index.Commit{Key: "key", Epoch: &index.Epoch{}, Tag: "mark", Decide: func(index.Key) error { return refusal }})
	})
}

func TestACommitThatChangesNothingLeavesNothingToRollForward(t *testing.T) {
	state := newFixture(t).commit(&index.Commit{Key: "key", Epoch: &index.Epoch{}, Tag: "mark", Decide: func(index.Key) error { return nil }})
	if state != nil {
		t.Errorf("got %+v", state)
	}
}

// This is what makes a conditional write exact across gateways.
func TestACommitIsDecidedAgainIfAnotherProcessWritesFirst(t *testing.T) {
	x, exists := newFixture(t), errors.New("the key exists")
	rival := x.another()
	err := x.try(&index.Commit{Key: "key", Epoch: &index.Epoch{}, Tag: "mark", Decide: func(k index.Key) error {
		if k.Latest() != nil {
			return exists
		}
		k.Add(version(1), "tester")
		return rival.try(adding("key", version(2)))
	}})
	wantError(t, "the overtaken commit", err, exists)
	x.wantKey("key", 1, 2)
}

func TestACommitFromBeforeAFenceIsRefused(t *testing.T) {
	x, slow := newFixture(t), adding("key", version(1))
	slow.Epoch = x.epoch("key")
	must(t, x.another().Fence(t.Context(), bucket, "key"))
	x.wantNoWrite(index.ErrFenced, func() error { return x.try(slow) })
}

func TestAFencedWriterSucceedsWithTheNewEpoch(t *testing.T) {
	x, c := newFixture(t), adding("key", version(1))
	c.Epoch = x.epoch("key")
	must(t, x.another().Fence(t.Context(), bucket, "key"))
	wantError(t, "the first attempt", x.try(c), index.ErrFenced)
	c.Epoch = x.epoch("key")
	x.commit(c)
	x.wantKey("key", 1, 1)
}

func TestAFenceHoldsAfterItsKeyHasMovedToAnotherShard(t *testing.T) {
	x, slow := newFixture(t), adding("z", version(1))
	slow.Epoch = x.epoch("z")
	must(t, x.another().Fence(t.Context(), bucket, "z"))
	x.another().split("m")
	wantError(t, "the commit", x.try(slow), index.ErrFenced)
}

func TestTheJournalNamesTheMarkAndTheInstanceThatACommitFreed(t *testing.T) {
	x, c := newFixture(t), adding("key", nullVersion(2))
	x.add("key", nullVersion(1))
	c.Tag = "overwrite"
	state := x.commit(c)
	effects := x.another().read("key", journal.Ref{}).Journal.Effects
	if len(effects) != 2 || effects[1].Seq != state.Seq || effects[1].Tag != c.Tag || !slices.Equal(effects[1].Remove, []journal.InstanceID{version(1).Instance}) {
		t.Errorf("the journal has %+v", effects)
	}
}

func TestATrimKeepsTheEffectsOfLaterCommits(t *testing.T) {
	x := newFixture(t)
	applied, later := x.add("key", version(1)), x.add("key", version(2))
	x.Trim(bucket, "key", applied)
	must(t, x.Drain(t.Context()))
	if effects := x.read("key", journal.Ref{}).Journal.Effects; len(effects) != 1 || effects[0].Seq != later.Seq {
		t.Errorf("the journal has %+v", effects)
	}
}

func TestAFullJournalRefusesCommitsUntilItIsTrimmed(t *testing.T) {
	x, large := newFixture(t), adding("key", version(1))
	large.Tag = string(make([]byte, shard.DefaultLimits.CommitBytes))
	state := x.commit(large)
	x.wantNoWrite(index.ErrJournalFull, func() error { return x.try(adding("key", version(2))) })
	x.Trim(bucket, "key", state)
	must(t, x.Drain(t.Context()))
	x.add("key", version(2))
}

func TestASealedShardRefusesCommits(t *testing.T) {
	x := newFixture(t)
	must(t, x.Index.(shard.Index).Propagate(t.Context(), bucket, meta.Rules{Generation: 1, Sealed: true}))
	x.wantNoWrite(index.ErrSealed, func() error { return x.try(adding("key", version(1))) })
}

func TestAListingHasTheKeysWithAPrefixInByteOrder(t *testing.T) {
	x := newFixture(t)
	for _, key := range []string{"b", "a/é", "a/z\x00", "a", "a/z"} {
		x.add(key, version(1))
	}
	x.wantListing("a/", "a/z", "a/z\x00", "a/é")
}

func TestADeleteMarkerHidesItsKeyFromListings(t *testing.T) {
	x := newFixture(t)
	x.add("key", version(1))
	x.add("key", deleteMarker)
	x.wantListing("")
	x.commit(removingLatest())
	x.wantListing("", "key")
}

func TestTheLogHasEachChangeInOrderAndChainsThoseOfAKey(t *testing.T) {
	x := newFixture(t)
	added := x.add("key", version(1))
	x.add("other", version(2))
	x.commit(removingLatest())
	entries, err := x.Entries(t.Context(), bucket, added.Last.LSN)
	must(t, err)
	if len(entries) != 2 || entries[0].Records[0].Key != "other" {
		t.Fatalf("after the first entry come %+v", entries)
	}
	if r := entries[1].Records[0]; r.Kind != journal.Removed || r.Who != "tester" || r.Before != added.Last {
		t.Errorf("the removal is logged as %+v", r)
	}
}

func TestAProcessThatMissedASplitStillFindsEveryKey(t *testing.T) {
	x := newFixture(t)
	x.add("a", version(1))
	before := x.add("z", version(2))
	x.another().split("m")
	if after := x.add("z", version(3)); after.Shard == before.Shard || after.Seq <= before.Seq {
		t.Errorf("the key went from %v to %v, want a later write of another shard", before.Last.LSN, after.Last.LSN)
	}
	x.wantKey("z", 2, 3)
	x.wantListing("", "a", "z")
}

func TestAShardIsNotSplitWhereItBegins(t *testing.T) {
	x := newFixture(t)
	x.split("m")
	_, err := x.Split(t.Context(), bucket, "m")
	wantError(t, "the second split", err, index.ErrNoCut)
}

func TestABucketWithoutAnIndexIsNotTakenForAnEmptyOne(t *testing.T) {
	_, err := newFixture(t).Read(t.Context(), bucket+1, "key", journal.Ref{})
	wantError(t, "the read", err, index.ErrMissing)
}
