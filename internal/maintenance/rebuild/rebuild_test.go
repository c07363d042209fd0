package rebuild_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/rebuild"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/gatewaytest"
)

const large = 3 * gatewaytest.Chunk

var errCutOff = errors.New("cut off")

// restarted returns a gateway with empty caches, once s has given up its lease.
func restarted(s *gatewaytest.Site) *gatewaytest.Site {
	s.MustDrain()
	s.Must(s.Close(s.T.Context()))
	return s.Another(nil)
}

// indexObjects returns everything that a rebuild makes up for.
func indexObjects(s *gatewaytest.Site) []string {
	return slices.DeleteFunc(s.Objects(), func(object string) bool {
		kind := names.Parse(object).Kind
		return kind != names.KindShard && kind != names.KindLayout && kind != names.KindSegment && object != names.Buckets
	})
}

func loseIndex(s *gatewaytest.Site) {
	for _, object := range indexObjects(s) {
		s.Lose(object)
	}
}

func check(s *gatewaytest.Site, repair bool) (found []fsck.Finding) {
	s.T.Helper()
	_, err := fsck.Run(s.T.Context(), s.Gateway, fsck.Options{Scope: walk.Scope{Width: 4}, Repair: repair, Found: func(f fsck.Finding) error {
		found = append(found, f)
		return nil
	}})
	s.Must(err)
	return found
}

// repair returns what the repair could not recover. The store must be sound afterwards.
func repair(s *gatewaytest.Site) []fsck.Finding {
	s.T.Helper()
	lost := slices.DeleteFunc(check(s, true), func(f fsck.Finding) bool { return f.Repaired })
	s.MustDrain()
	if found := check(s, false); found != nil {
		s.T.Fatalf("after the repair: %+v", found)
	}
	return lost
}

func collect(s *gatewaytest.Site) error {
	_, err := gc.Run(s.T.Context(), s.Gateway, gc.Options{Full: true})
	return err
}

// contents is what clients can see of a bucket.
type contents struct {
	entries []gateway.Entry
	texts   []string
}

func contentsOf(s *gatewaytest.Site) (c contents) {
	s.T.Helper()
	c.entries = s.Entries("")
	for _, e := range c.entries {
		if !e.Marker {
			c.texts = append(c.texts, s.Text(s.Get(s.T.Context(), s.B, e.Key, e.VersionID)))
		}
	}
	return c
}

func wantContents(s *gatewaytest.Site, want contents) {
	s.T.Helper()
	if got := contentsOf(s); !reflect.DeepEqual(got, want) {
		s.T.Fatalf("got\n%+v\nwant\n%+v", got, want)
	}
}

func TestAnyPartOfTheIndexIsRebuilt(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			s := gatewaytest.TinyBucket(t, meta.Unversioned)
			for _, state := range []meta.Versioning{meta.Enabled, meta.Suspended, meta.Enabled}[:seed%4] {
				s.Churn(random, 30)
				s.Version(state)
			}
			for range 2 { // a rebuilt index is as good as the first
				s.Churn(random, 60)
				s = restarted(s)
				s.Must(collect(s))
				before, data := contentsOf(s), s.Data()
				s = restarted(s)
				for _, object := range indexObjects(s) {
					if seed < 4 || random.IntN(3) == 0 {
						s.Lose(object)
					}
				}
				if err := collect(s); !errors.Is(err, codec.ErrCorrupt) {
					s.Must(err)
				}
				if lost := repair(s); len(lost) > 0 {
					t.Fatalf("lost %+v", lost)
				}
				s.Must(collect(s))
				wantContents(s, before)
				if after := s.Data(); !slices.Equal(after, data) {
					t.Fatalf("the data went from %q to %q", data, after)
				}
			}
		})
	}
}

func TestALostIndexIsAnErrorUntilTheRepairHasFinished(t *testing.T) {
	for writes, done := 0, false; !done; writes++ {
		s := gatewaytest.ThreeShards(t)
		s.Fill(s.B, "b", large)
		before := contentsOf(s)
		s = restarted(s)
		loseIndex(s)
		data, left := s.Data(), writes
		doomed := s.Another(func(_ string, write bool, call func() error) error {
			if write {
				left--
			}
			if left < 0 {
				return errCutOff
			}
			return call()
		})
		_, err := rebuild.Run(t.Context(), doomed.Gateway, rebuild.Options{Apply: true, Found: func(rebuild.Finding) error { return nil }})
		done = err == nil
		if !done && !strings.Contains(err.Error(), errCutOff.Error()) {
			t.Fatalf("after %d writes: %v", writes, err)
		}

		page, err := s.ListVersions(t.Context(), s.B, gateway.ListInput{Limit: 100})
		if !errors.Is(err, codec.ErrCorrupt) && (err != nil || !reflect.DeepEqual(page.Entries, before.entries)) {
			t.Fatalf("after %d writes, the listing is %+v, %v", writes, page, err)
		}
		if all, err := s.Namespace.List(t.Context()); !errors.Is(err, codec.ErrCorrupt) && len(all) != 1 {
			t.Fatalf("after %d writes, the buckets are %v, %v", writes, all, err)
		}
		if err := collect(s); !errors.Is(err, codec.ErrCorrupt) {
			s.Must(err)
		}
		if after := s.Data(); !slices.Equal(after, data) {
			t.Fatalf("after %d writes, GC took the data from %q to %q", writes, data, after)
		}
		if lost := repair(s); len(lost) > 0 {
			t.Fatalf("after %d writes: lost %+v", writes, lost)
		}
		wantContents(s, before)
	}
}

func TestARemovedVersionDoesNotComeBack(t *testing.T) {
	s := gatewaytest.TinyBucket(t, meta.Enabled)
	first, second, third := s.Fill(s.B, "k", large), s.Fill(s.B, "k", large+1), s.Fill(s.B, "k", large+2)
	s.Drop(s.B, "k", first.VersionID) // their instances stay until GC
	s.Drop(s.B, "k", third.VersionID)
	s.Drop(s.B, "gone", s.Fill(s.B, "gone", large).VersionID)
	s = restarted(s)
	loseIndex(s)
	if lost := repair(s); len(lost) > 0 {
		t.Errorf("lost %+v", lost)
	}
	if got := s.Entries(""); len(got) != 1 || got[0].VersionID != second.VersionID {
		t.Errorf("got %+v, want only %s", got, second.VersionID)
	}
	if next := s.Fill(s.B, "k", 1); next.Counter <= third.Counter {
		t.Errorf("a new version has the counter %d, and a removed one had %d", next.Counter, third.Counter)
	}
}

func TestACommitThatWasNotRolledForwardIsReportedAndItsBytesKept(t *testing.T) {
	s := gatewaytest.TinyBucket(t, meta.Enabled)
	old := s.Fill(s.B, "k", 10)
	s = restarted(s)
	headWrites := 0
	writer := s.Another(func(name string, write bool, call func() error) error {
		if write && names.Parse(name).Kind == names.KindHead {
			if headWrites++; headWrites > 1 { // the first is the mark
				return errCutOff
			}
		}
		return call()
	})
	writer.Write("k", "only the index knows this")
	_ = writer.Drain(t.Context()) // the roll-forward fails
	loseIndex(s)

	lost := repair(s)
	if len(lost) != 2 || slices.ContainsFunc(lost, func(f fsck.Finding) bool { return f.Kind != fsck.Lost || f.Bucket != "box" || f.Key != "k" }) ||
		!strings.Contains(lost[0].Detail, "rolled forward") {
		t.Fatalf("lost %+v", lost)
	}
	if got := s.Entries(""); len(got) != 1 || got[0].VersionID != old.VersionID {
		t.Errorf("got %+v", got)
	}
	bin, err := s.Namespace.Lookup(t.Context(), "lost-and-found")
	s.Must(err)
	key := "box/k/" + lost[1].Object
	if got := s.Text(s.Get(t.Context(), bin, key, "")); got != "only the index knows this" || !strings.Contains(lost[1].Detail, key) {
		t.Errorf("got %q, after %+v", got, lost[1])
	}
}

func TestWhatAHeadHasLostIsReported(t *testing.T) {
	for want, damage := range map[string]func(s *gatewaytest.Site, head string){
		"only 2 of its 3 versions": func(s *gatewaytest.Site, head string) {
			snapshot := s.Snapshot(head)
			snapshot.SetRows = snapshot.SetRows[1:]
			s.Replace(head, snapshot)
		},
		"its head is damaged too": func(s *gatewaytest.Site, head string) { s.SetXattr(head, "head_version", "junk") },
		"no head names":           func(s *gatewaytest.Site, head string) { s.Lose(head) },
	} {
		t.Run(want, func(t *testing.T) {
			s := gatewaytest.TinyBucket(t, meta.Enabled)
			var written []*gateway.Entry
			for size := range 3 {
				written = append(written, s.Fill(s.B, "k", large+size))
			}
			s = restarted(s)
			damage(s, names.Head(s.B.ID, "k"))
			loseIndex(s)
			lost := repair(s)
			if len(lost) == 0 || lost[0].Kind != fsck.Lost || lost[0].Key != "k" || !strings.Contains(lost[0].Detail, want) {
				t.Errorf("lost %+v", lost)
			}
			kept := len(s.Entries(""))
			s.Fill(s.B, "k", 1)
			for _, e := range written {
				listed := slices.ContainsFunc(s.Entries(""), func(other gateway.Entry) bool { return other.VersionID == e.VersionID })
				if _, err := s.Fetch(s.B, "k", e.VersionID); listed != (err == nil) {
					t.Errorf("a version is listed: %t; a GET says %v", listed, err)
				}
			}
			s.B, _ = s.Namespace.Lookup(t.Context(), "lost-and-found")
			if s.B == nil || kept+len(s.Entries("")) != 3 {
				t.Errorf("%d versions are left, and the others are not in lost-and-found", kept)
			}
		})
	}
}

func TestAReaderOfTheFeedIsToldOfTheGap(t *testing.T) {
	for name, lose := range map[string]func(*gatewaytest.Site){
		"the index": loseIndex,
		"a segment": func(s *gatewaytest.Site) {
			objects := s.Objects()
			s.Lose(objects[slices.IndexFunc(objects, func(o string) bool { return names.Parse(o).Kind == names.KindSegment })])
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := gatewaytest.ThreeShards(t)
			old, err := feed.Now(t.Context(), s.Index, s.B.ID)
			s.Must(err)
			for range 10 {
				s.Fill(s.B, "b", 1)
			}
			s.Maintain()
			s = restarted(s)
			if name == "a segment" {
				old, err = feed.Oldest(t.Context(), s.Index, s.B.ID)
				s.Must(err)
			}
			lose(s)
			repair(s)
			err = old.Read(t.Context(), s.Index, func(feed.Change) error { return nil })
			if _, told := errors.AsType[*shard.LostLog](err); !told || !errors.Is(err, index.ErrExpired) {
				t.Errorf("an old cursor: %v", err)
			}

			s.Clock.Advance(time.Second)
			s.Fill(s.B, "after", 1)
			fresh, err := feed.Oldest(t.Context(), s.Index, s.B.ID)
			s.Must(err)
			var keys []string
			s.Must(fresh.Read(t.Context(), s.Index, func(c feed.Change) error {
				keys = append(keys, c.Key)
				return nil
			}))
			if !slices.Contains(keys, "after") {
				t.Errorf("a new cursor reads %q", keys)
			}
		})
	}
}

func TestTheLossOfAMergedShardIsAGapInTheFeed(t *testing.T) {
	t.Run("the log has its split", func(t *testing.T) { loseMergedShard(t, 0) })
	t.Run("its split has expired", func(t *testing.T) { loseMergedShard(t, 2*meta.DefaultLogRetention) })
}

func loseMergedShard(t *testing.T, age time.Duration) {
	s := gatewaytest.ThreeShards(t)
	s.Clock.Advance(age)
	s.Maintain()
	old, err := feed.Now(t.Context(), s.Index, s.B.ID)
	s.Must(err)
	merged := s.DrainedInfo().Shards[2].ID
	for i := range 16 {
		s.Fill(s.B, fmt.Sprint("c", i), 1)
	}
	for _, e := range s.Entries("c") {
		s.Drop(s.B, e.Key, e.VersionID)
	}
	for range 3 {
		s.Clock.Advance(time.Hour)
		s.Maintain()
	}
	if slices.ContainsFunc(s.DrainedInfo().Shards, func(info gateway.ShardInfo) bool { return info.ID == merged }) {
		t.Fatal("the shard has not been merged")
	}
	s.Clock.Advance(time.Hour)
	s.Fill(s.B, "after", 1)
	s.Lose(names.Shard(s.B.ID, merged))

	if found := check(s, false); len(found) == 0 || found[0].Kind != fsck.Log {
		t.Errorf("found %+v", found)
	}
	if lost := repair(s); len(lost) > 0 {
		t.Errorf("not repaired: %+v", lost)
	}
	if _, told := errors.AsType[*shard.LostLog](old.Read(t.Context(), s.Index, func(feed.Change) error { return nil })); !told {
		t.Error("an old cursor is not told of the gap")
	}
	fresh, err := feed.Oldest(t.Context(), s.Index, s.B.ID)
	s.Must(err)
	var keys []string
	s.Must(fresh.Read(t.Context(), s.Index, func(c feed.Change) error {
		keys = append(keys, c.Key)
		return nil
	}))
	if !slices.Equal(keys, []string{"after"}) {
		t.Errorf("a new cursor reads %q", keys)
	}
}

func TestWhatCanBeReadOfALostVersionIsSaved(t *testing.T) {
	const chunk = gatewaytest.Chunk
	s := gatewaytest.TinyBucket(t, meta.Enabled)
	e := s.Fill(s.B, "k", 4*chunk+1)
	s = restarted(s)
	s.Lose(names.Head(s.B.ID, "k"))
	s.Lose(names.Tail(e.Tails, 2))
	loseIndex(s)
	lost := repair(s)
	bin, err := s.Namespace.Lookup(t.Context(), "lost-and-found")
	s.Must(err)
	for from, to := range map[int]int{0: 2 * chunk, 3 * chunk: 4*chunk + 1} {
		data, err := s.Fetch(bin, fmt.Sprintf("box/k/%s.from-%d", lost[0].Object, from), "")
		if err != nil || !slices.Equal(data, gatewaytest.Bytes(int(e.Size))[from:to]) {
			t.Errorf("from %d: %d bytes, %v, after %+v", from, len(data), err, lost)
		}
	}
}

func TestALostAndFoundThatIsLostTooHoldsUpNoRepair(t *testing.T) {
	s := gatewaytest.TinyBucket(t, meta.Enabled)
	for _, bin := range []string{"lost-and-found", "lost-and-found-2"} {
		s.Fill(s.B, "k", 10)
		s = restarted(s)
		s.Lose(names.Head(s.B.ID, "k"))
		loseIndex(s)
		if lost := repair(s); len(lost) != 1 || !strings.Contains(lost[0].Detail, bin+"/box/k/") {
			t.Fatalf("lost %+v", lost)
		}
	}
}

func TestALayoutPageThatOutlivesItsRootKeepsNoSummaryOfALostShard(t *testing.T) {
	s := gatewaytest.TinyBucket(t, meta.Enabled)
	for key := range strings.SplitSeq("abcdefghijkl", "") { // more shards than a root without pages has
		s.Fill(s.B, key, 1)
		s.SplitAt(key + "~")
	}
	s.Maintain()
	lost := s.DrainedInfo().Shards[5]
	s = restarted(s)
	s.Lose(names.Layout(s.B.ID, 0))
	s.Lose(names.Shard(s.B.ID, lost.ID))
	_, err := rebuild.Run(t.Context(), s.Gateway, rebuild.Options{Apply: true, Found: func(rebuild.Finding) error { return nil }})
	s.Must(err)
	s.Fill(s.B, lost.Low+"new", 1)
	s.Maintain()
	if wrong, err := s.Index.FalseSummaries(t.Context(), s.B.ID); err != nil || len(wrong) > 0 {
		t.Errorf("got %+v, %v", wrong, err)
	}
}

func TestALongHistoryIsRebuilt(t *testing.T) {
	s := gatewaytest.TinyBucket(t, meta.Enabled)
	s.Must(s.PutAll(1200, 8, gatewaytest.OneKey)) // more than a page of the head's rows
	before := s.Entries("")
	s = restarted(s)
	loseIndex(s)
	if lost := repair(s); len(lost) > 0 || !reflect.DeepEqual(s.Entries(""), before) {
		t.Errorf("lost %+v; %d of %d versions are back", lost, len(s.Entries("")), len(before))
	}
}
