package olh_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/invariant"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/rawhead"
	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados"
	"example.com/varve/rados/embedded"
)

const bucket journal.BucketID = 1

var object = names.Head(bucket, "key")

// fixture is the head of "key" in an empty store. Its helpers stop the test at an error.
type fixture struct {
	olh.Head
	t     *testing.T
	store rados.Store
}

func newHead(t *testing.T) *fixture {
	store, err := embedded.OpenMemory()
	h := &fixture{olh.Of(store, bucket, "key"), t, store}
	h.must(err)
	t.Cleanup(func() { h.must(store.Close()) })
	return h
}

func (h *fixture) must(errs ...error) {
	h.t.Helper()
	if err := errors.Join(errs...); err != nil {
		h.t.Fatal(err)
	}
}

func (h *fixture) mark(tags ...string) {
	h.t.Helper()
	for _, tag := range tags {
		h.must(h.Mark(h.t.Context(), olh.Mark{Tag: tag, Made: 1234}))
	}
}

func (h *fixture) read() *olh.State {
	h.t.Helper()
	state, err := h.Read(h.t.Context(), 0)
	h.must(err)
	return state
}

func (h *fixture) roll(u *olh.Update) (applied bool) {
	h.t.Helper()
	applied, err := h.RollForward(h.t.Context(), u)
	h.must(err)
	return applied
}

// change marks the head and rolls it forward, as the writer of u would.
func (h *fixture) change(u *olh.Update) {
	h.t.Helper()
	h.mark(u.Guard)
	if !h.roll(u) {
		h.t.Fatalf("the roll-forward to %d was refused", u.Seq)
	}
}

// want checks which write of the shard the head shows, and which marks it has.
func (h *fixture) want(seq uint64, marks ...string) {
	h.t.Helper()
	state := h.read()
	if state.Seq != seq || !slices.EqualFunc(state.Marks, marks, func(m olh.Mark, tag string) bool { return m.Tag == tag }) {
		h.t.Errorf("the head is at %d with the marks %v, want %d and %q", state.Seq, state.Marks, seq, marks)
	}
}

// committed is what the writer of a mark has after a commit at seq, which added version seq.
func committed(seq uint64, tag string, links ...journal.Link) *olh.Update {
	return &olh.Update{
		Seq: seq, Guard: tag, Target: olh.Target{Latest: &journal.Version{Counter: seq}},
		Journal: journal.Journal{Effects: []journal.Effect{{Seq: seq, Tag: tag, Links: links}}},
	}
}

// emptied is the same for a commit that removed the key's last version.
func emptied(seq uint64, tag string) *olh.Update {
	u := committed(seq, tag)
	u.Target = olh.Target{}
	return u
}

func TestAMissingHeadIsAKeyWithoutVersions(t *testing.T) {
	if state := newHead(t).read(); state.Exists() || state.Target.Latest != nil || len(state.Marks) > 0 {
		t.Errorf("got %+v", state)
	}
}

func TestAMarkCreatesTheHead(t *testing.T) {
	h := newHead(t)
	h.mark("a")
	if state := h.read(); !state.Exists() || state.Key != "key" || !slices.Equal(state.Marks, []olh.Mark{{Tag: "a", Made: 1234}}) {
		t.Errorf("got %+v", state)
	}
}

func TestUnmarkDropsOnlyItsOwnMark(t *testing.T) {
	h := newHead(t)
	h.mark("a", "b", "c")
	h.must(h.Unmark(t.Context(), "b"))
	h.want(0, "a", "c")
}

func TestUnmarkCreatesNoHead(t *testing.T) {
	h := newHead(t)
	h.must(h.Unmark(t.Context(), "a"))
	if h.read().Exists() {
		t.Error("the head exists")
	}
}

func TestARollForwardSetsTheTargetAndDropsItsMark(t *testing.T) {
	h := newHead(t)
	h.change(committed(3, "a"))
	h.want(3)
	if latest := h.read().Target.Latest; latest == nil || latest.Counter != 3 {
		t.Errorf("the head points at %+v", latest)
	}
}

func TestARollForwardDropsTheMarksOfAllItsCommitsAndNoOthers(t *testing.T) {
	h := newHead(t)
	h.mark("earlier", "uncommitted")
	u := committed(2, "mine")
	u.Journal.Effects = slices.Insert(u.Journal.Effects, 0, journal.Effect{Seq: 1, Tag: "earlier"})
	h.change(u)
	h.want(2, "uncommitted")
}

func TestAHeadNeverGoesBack(t *testing.T) {
	h := newHead(t)
	h.mark("slow")
	h.change(committed(16, "quick"))
	if h.roll(committed(9, "slow")) {
		t.Error("the older state was applied")
	}
	h.want(16, "slow")
}

func TestALateRollForwardDoesNotBringARemovedHeadBack(t *testing.T) {
	h := newHead(t)
	h.change(committed(1, "put"))
	h.change(emptied(2, "delete"))
	h.must(h.RemoveIfEmpty(t.Context()))
	if h.roll(committed(1, "put")) || h.read().Exists() {
		t.Errorf("the head is %+v", h.read())
	}
}

// A new head has no Seq to refuse an old state with, so the missing mark has to.
func TestALateRollForwardDoesNotApplyToANewHead(t *testing.T) {
	h := newHead(t)
	h.change(committed(1, "put"))
	h.change(emptied(2, "delete"))
	h.must(h.RemoveIfEmpty(t.Context()))
	h.mark("next")
	if h.roll(committed(1, "put")) {
		t.Error("the removed version is back")
	}
	h.want(0, "next")
}

func TestAStaleMarkIsDroppedWithTheStateFromAfterTheFence(t *testing.T) {
	h := newHead(t)
	h.change(committed(1, "a"))
	h.mark("stale")
	seen := h.read()
	h.mark("young")
	h.roll(&olh.Update{Seq: 2, Target: seen.Target, Guard: "stale", Stale: []string{"stale"}, Seen: seen})
	h.want(2, "young")
}

// RADOS may repeat the write of a mark, and so make a new head that has the old mark.
func TestAStaleMarkIsNotDroppedFromAHeadThatWasMadeAnew(t *testing.T) {
	for name, rolledBefore := range map[string]bool{"seen with a version": true, "seen with a mark only": false} {
		t.Run(name, func(t *testing.T) {
			h := newHead(t)
			if rolledBefore {
				h.change(committed(1, "a"))
			}
			h.mark("stale")
			seen := h.read()
			h.must(names.Remove(t.Context(), h.store, object))
			h.mark("stale")
			if h.roll(&olh.Update{Seq: 2, Target: seen.Target, Guard: "stale", Stale: []string{"stale"}, Seen: seen}) {
				t.Error("a state from before the removal was applied")
			}
			h.want(0, "stale")
		})
	}
}

func TestACopyLastsUntilTheNextRollForward(t *testing.T) {
	h, u := newHead(t), committed(1, "a")
	u.Copy = []byte("bytes")
	h.change(u)
	with := h.read().Copy
	h.change(committed(2, "b"))
	if without := h.read().Copy; string(with) != "bytes" || without != nil {
		t.Errorf("the copy is %q, and then %q", with, without)
	}
}

func TestALinkedVersionIsFoundUntilItIsUnlinked(t *testing.T) {
	h := newHead(t)
	h.change(committed(1, "a", journal.Link{Counter: 1, Version: &journal.Version{Counter: 1, Marker: true}}))
	h.change(committed(2, "b"))
	linked, err := h.Read(t.Context(), 1)
	h.must(err)
	h.change(committed(3, "c", journal.Link{Counter: 1}))
	unlinked, err := h.Read(t.Context(), 1)
	h.must(err)
	if linked.Linked == nil || !linked.Linked.Marker || unlinked.Linked != nil {
		t.Errorf("the row is %+v, and then %+v", linked.Linked, unlinked.Linked)
	}
}

func TestAHeadWithAVersionOrAMarkIsNotRemoved(t *testing.T) {
	h := newHead(t)
	h.mark("a")
	h.must(h.RemoveIfEmpty(t.Context()))
	h.want(0, "a")
	h.roll(committed(1, "a"))
	h.must(h.RemoveIfEmpty(t.Context()))
	h.want(1)
}

// beforeWrites acts ahead of each write.
type beforeWrites struct {
	rados.Store
	act func()
}

func (s beforeWrites) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	s.act()
	return s.Store.Write(ctx, name, op)
}

func TestAMarkThatRacesTheRemovalOfAnEmptyHeadSurvives(t *testing.T) {
	h := newHead(t)
	h.change(emptied(1, "delete"))
	overtaken := olh.Of(beforeWrites{h.store, func() { h.mark("put") }}, bucket, "key")
	h.must(overtaken.RemoveIfEmpty(t.Context()))
	h.want(1, "put")
}

func TestTheHeadOfAnotherKeyIsDamage(t *testing.T) {
	h := newHead(t)
	h.must(h.store.Write(t.Context(), object, &rados.WriteOp{SetXattrs: rawhead.Marking("another", "a", 1)}))
	if state, err := h.Read(t.Context(), 0); !errors.Is(err, codec.ErrCorrupt) {
		t.Errorf("got %+v and %v", state, err)
	}
}

var brokenTargets = map[string]olh.Target{
	"a null version without a latest":  {Null: &journal.Version{Counter: 1, Null: true}},
	"a null version that is not null":  {Latest: &journal.Version{Counter: 2}, Null: &journal.Version{Counter: 1}},
	"a null version that is not older": {Latest: &journal.Version{Counter: 2}, Null: &journal.Version{Counter: 2, Null: true}},
}

func TestAStoredHeadThatBreaksAnInvariantFailsTheRead(t *testing.T) {
	h := newHead(t)
	h.change(committed(1, "a"))
	for name, target := range brokenTargets {
		h.must(h.store.Write(t.Context(), object, &rados.WriteOp{SetXattrs: []rados.Pair{{Name: rawhead.TargetXattr, Value: codec.Encode(&target)}}}))
		if state, err := h.Read(t.Context(), 0); !errors.Is(err, invariant.ErrBroken) {
			t.Errorf("%s: got %+v and %v", name, state, err)
		}
	}
}

func TestARollForwardThatWouldBreakAnInvariantWritesNothing(t *testing.T) {
	h := newHead(t)
	h.change(committed(5, "a"))
	h.mark("b")
	updates := map[string]*olh.Update{
		"a state older than the head that was seen": {Seq: 4, Guard: "b", Stale: []string{"b"}, Seen: h.read()},
		"stale marks from no head":                  {Seq: 6, Guard: "b", Stale: []string{"b"}},
	}
	for name, target := range brokenTargets {
		updates[name] = &olh.Update{Seq: 6, Guard: "b", Target: target}
	}
	for name, u := range updates {
		watched := olh.Of(beforeWrites{h.store, func() { t.Errorf("%s: a write was sent", name) }}, bucket, "key")
		if applied, err := watched.RollForward(t.Context(), u); applied || !errors.Is(err, invariant.ErrBroken) {
			t.Errorf("%s: got %t and %v", name, applied, err)
		}
	}
	h.want(5, "b")
}
