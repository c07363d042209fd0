package sim

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/linearize"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// These are races that other object stores have shipped, and ours has had.

var large = strings.Repeat("0123456789", 10)

func (s *stage) head(c *client, key string) *olh.State {
	head, err := olh.Of(s.pool, c.bucket.ID, key).Read(ctx, 0)
	s.must(err, "reading a head")
	return head
}

// count returns the number of calls that match from now on.
func (s *stage) count(m matcher) *int {
	n := new(int)
	inner := s.script
	s.script = func(c call, f *delivery) {
		inner(c, f)
		if m(c) {
			*n++
		}
	}
	return n
}

func TestTwoClientsDeleteTheLastVersion(t *testing.T) {
	perform(t, 20, meta.Enabled, func(s *stage) {
		id := s.ok(s.a.put("k")).ID
		var ends [2]linearize.Outcome
		s.together(func() { ends[0] = s.a.remove("k", id).Outcome }, func() { ends[1] = s.b.remove("k", id).Outcome })
		slices.Sort(ends[:])
		s.is(ends, [2]linearize.Outcome{linearize.Absent, linearize.OK}) // both are successes
		s.together(func() { s.drain(s.a) }, func() { s.drain(s.b) })
		s.is(s.objects(names.KindHead), 0)
		s.is(len(s.versions(s.a)), 0)
	})
}

func TestPutDiesBetweenDataAndCommit(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		s.dieAt(s.a, committing, false)
		s.is(s.a.putIf("k", large, false, "").Outcome, linearize.Unknown)
		s.is(s.objects(names.KindTail), 7)
		s.is(s.b.get("k", "").Outcome, linearize.Absent)
		s.collect(s.b, 0)
		s.is(s.objects(names.KindTail)+s.objects(names.KindInstance)+s.objects(names.KindHead), 0)
	})
}

func TestStalledRollForwardMeetsANewerPut(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		resume := s.holdUp(s.a, forwarding, func() { s.ok(s.a.put("k")) })
		newer := s.ok(s.b.put("k")).ID
		s.drain(s.b)
		resume()
		s.drain(s.a)
		s.is(s.ok(s.a.get("k", "")).ID, newer)
	})
}

func TestWritersFailAfterMarkingAgainAndAgain(t *testing.T) {
	perform(t, 1, meta.Enabled, func(s *stage) {
		most := 0
		for range 60 {
			s.dieAt(s.a, marking, true)
			s.a.remove("k", "")
			most = max(most, len(s.head(s.a, "k").Marks))
		}
		s.is(most, 16)
	})
}

func TestWriterStallsPastItsMarksExpiry(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		var put linearize.Op
		resume := s.holdUp(s.a, committing, func() { put = s.a.put("k") })
		s.sleep(2 * gateway.MarkLife)
		s.is(s.b.get("k", "").Outcome, linearize.Absent)
		s.drain(s.b)
		s.is(s.head(s.b, "k").Exists(), false)
		resume()
		s.is(s.ok(s.b.get("k", "")).ID, s.ok(put).ID) // it has started again
	})
}

func TestWriterStallsUntilGCHasTakenItsBytes(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		var put linearize.Op
		resume := s.holdUp(s.a, committing, func() { put = s.a.putIf("k", large, false, "") })
		s.stall(s.a.node.process, time.Minute)
		s.collect(s.b, 0)
		s.is(s.objects(names.KindTail), 0)
		resume()
		s.is(put.Outcome, linearize.Failed)
	})
}

func TestNullVersionSurvivesEnablingAndTwoPuts(t *testing.T) {
	perform(t, 10, meta.Unversioned, func(s *stage) {
		data := s.a.put("k").Data
		null := s.versions(s.a)[0]
		s.a.setVersioning(meta.Enabled)
		s.together(func() { s.ok(s.a.put("k")) }, func() { s.ok(s.b.put("k")) })
		all := s.versions(s.b)
		s.is(len(all), 3)
		s.is(all[2].Version, null.Version)
		s.is(s.ok(s.b.get("k", meta.NullID)).Data, data)
	})
}

func TestSuspendedDeletesAndAFailedPutLeaveOneNullMarker(t *testing.T) {
	perform(t, 3, meta.Suspended, func(s *stage) {
		s.ok(s.a.remove("k", ""))
		s.ok(s.b.remove("k", ""))
		s.trap(s.a, committing, func(f *delivery) { f.fault = rejected })
		s.is(s.a.put("k").Outcome, linearize.Failed)
		all := s.versions(s.b)
		s.is(len(all) == 1 && all[0].Marker && all[0].VersionID == meta.NullID, true)
	})
}

func TestEachDeleteAddsAMarker(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		s.ok(s.a.put("a"))
		for _, key := range []string{"a", "a", "k", "k"} {
			s.is(s.ok(s.b.remove(key, "")).Marker, true)
		}
		s.is(len(s.versions(s.a)), 5)
	})
}

func TestOneOf32ConditionalPutsWins(t *testing.T) {
	perform(t, 5, meta.Enabled, func(s *stage) {
		ends := map[linearize.Outcome]int{}
		var puts []func()
		for range 16 {
			for _, c := range []*client{s.a, s.b} {
				puts = append(puts, func() {
					outcome := c.putIf("k", s.body(), true, "").Outcome
					ends[outcome]++
				})
			}
		}
		s.together(puts...)
		s.is(ends, map[linearize.Outcome]int{linearize.OK: 1, linearize.Refused: 31})
	})
}

func TestDeletingManyVersionsMovesTheHeadOnce(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		var ids []string
		for range 12 {
			ids = slices.Insert(ids, 0, s.ok(s.a.put("k")).ID)
		}
		s.drain(s.a)
		moves := s.count(forwarding)
		s.a.removeMany("k", ids[:10])
		s.drain(s.a)
		s.is(*moves, 1)
		s.is(s.ok(s.b.get("k", "")).ID, ids[10])
	})
}

func TestCommitPreparedBeforeASplitArrivesAfterIt(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		resume := s.holdUp(s.a, committing, func() { s.ok(s.a.put("z")) })
		s.is(s.b.split("m"), linearize.OK)
		resume()
		s.on(s.b, func(g *gateway.Gateway) error {
			info, err := g.Info(ctx, s.b.bucket)
			s.is(err == nil && info.Shards[0].Objects == 0 && info.Shards[1].Objects == 1, true)
			return err
		})
	})
}

func TestASlowMarkHoldsUpItsOwnCommitOnly(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		commits := s.count(committing)
		resume := s.holdUp(s.a, marking, func() { s.ok(s.a.put("k")) })
		s.ok(s.a.put("z"))
		s.sleep(time.Second)
		s.is(*commits, 1)
		resume()
		s.is(*commits, 2)
	})
}

func TestListingAfterALongRunOfDeletedKeys(t *testing.T) {
	// Without versioning the shards merge; with it they stay, full of markers.
	for _, versioning := range []meta.Versioning{meta.Unversioned, meta.Enabled} {
		perform(t, 1, versioning, func(s *stage) {
			s.options.Limits.ShardRows, s.options.Limits.LayoutRows = 64, 64
			s.crash(s.a.node.process) // the next has these limits
			var keys []string
			for i := range 150 {
				keys = append(keys, fmt.Sprintf("dead%03d", i))
				s.ok(s.a.put(keys[i]))
			}
			s.ok(s.a.put("z"))
			s.is(s.objects(names.KindShard) > 6, true)
			for _, key := range keys {
				s.ok(s.a.remove(key, ""))
			}
			s.drain(s.a)
			s.collect(s.a, 0)
			s.drain(s.a)
			s.crash(s.b.node.process)
			s.b.node.up()
			reads := s.count(func(c call) bool { return names.Parse(c.object).Bucket != 0 })
			s.is(len(s.b.list(linearize.List, 1000, "z")), 1)
			s.is(max(*reads, 4), 4)

			s.ok(s.a.put(keys[75]))
			s.is(len(s.b.list(linearize.List, 1000, keys[75])), 2)
		})
	}
}

// sparseRun gives "k" and "z" a sparse shard each, side by side.
func (s *stage) sparseRun() {
	for _, cut := range []string{"b", "m", "zz"} {
		s.is(s.b.split(cut), linearize.OK)
	}
	s.ok(s.b.put("k"))
	s.drain(s.b)
}

func TestChangesAgainstWritingASummary(t *testing.T) {
	for _, change := range []func(*client){
		func(c *client) { c.put("z") },
		func(c *client) { c.remove("k", "") },
		func(c *client) { c.split("k"); c.put("k") },
	} {
		for _, changeIsHeld := range []bool{true, false} {
			race(t, func(s *stage) (held, other, after func()) {
				s.sparseRun()
				// Draining ends the quiet that a summary waits for.
				summarize := func(c *client) func() { return func() { c.put("k"); c.remove("z", ""); s.drain(c) } }
				list := func() { s.b.list(linearize.List, 1000, stageKeys...) }
				after = func() {
					list()
					s.together(func() { s.drain(s.a) }, func() { s.drain(s.b) })
					list()
				}
				if changeIsHeld {
					return func() { change(s.a) }, summarize(s.b), after
				}
				return summarize(s.a), func() { change(s.b) }, after
			})
		}
	}
}

func TestCountersEqualARecountAfterSplits(t *testing.T) {
	perform(t, 10, meta.Enabled, func(s *stage) {
		l := &workload{keys: stageKeys}
		work := func(c *client) func() {
			return func() {
				for range 20 {
					pick(s.scheduler, actions[:7]...).do(c, l, pick(s.scheduler, stageKeys...))
				}
			}
		}
		splitter := &client{world: s.world, node: s.addNode(), bucket: s.a.bucket}
		s.together(work(s.a), work(s.b), func() { s.is(splitter.split("k"), linearize.OK) }, func() { splitter.split("z") })
		s.on(s.a, func(g *gateway.Gateway) error {
			info, err := g.Info(ctx, s.a.bucket)
			s.must(err, "info")
			s.is(int(info.Objects+info.Noncurrent+info.Markers), len(s.versions(s.b)))
			return nil
		})
	})
}

func TestPartUploadedTwiceOrAfterTheAbort(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		u := s.a.openUpload("k")
		s.is(s.a.putPart(u, 1), linearize.OK)
		s.is(s.b.putPart(u, 1), linearize.OK)
		resume := s.holdUp(s.a, anyShard, func() { s.is(s.a.putPart(u, 2), linearize.Failed) })
		s.is(s.b.abort(u), linearize.OK)
		resume()
		s.collect(s.b, 0)
		s.is(s.objects(names.KindTail), 0)
	})
}

func TestCompleteTwiceOrAgainstAbort(t *testing.T) {
	sweep(t, meta.Enabled, func(s *stage) (act, after func()) {
		u := s.a.openUpload("k")
		s.is(s.a.putPart(u, 1), linearize.OK)
		var aborted linearize.Outcome
		return func() {
				s.together(func() { s.a.complete(u, 1) }, func() { s.sleep(s.upTo(12 * time.Millisecond)); aborted = s.b.abort(u) })
			},
			func() {
				s.collect(s.b, 0)
				s.is(s.b.get("k", "").Outcome == linearize.OK, aborted != linearize.OK)
			}
	})
	sweep(t, meta.Enabled, func(s *stage) (act, after func()) {
		u := s.a.openUpload("k")
		s.is(s.a.putPart(u, 1), linearize.OK)
		s.a.retries = 2 // each repeat must get the answer of the one that won
		return func() { s.is(s.a.complete(u, 1), linearize.OK) }, func() { s.is(len(s.versions(s.b)), 1) }
	}, skipReads)
}

func TestSlowGetWhileItsVersionIsDeleted(t *testing.T) {
	for _, grace := range []time.Duration{time.Hour, 0} {
		perform(t, 2, meta.Enabled, func(s *stage) {
			id := s.ok(s.a.putIf("k", large, false, "")).ID
			var data []byte
			var err error
			resume := s.holdUp(s.a, nth(2, func(c call) bool { return names.Parse(c.object).Kind == names.KindTail }), func() {
				err = s.a.node.do(func(g *gateway.Gateway) error {
					object, err := g.Get(ctx, s.a.bucket, "k", "")
					s.must(err, "get")
					data, err = io.ReadAll(object.Read(ctx, 0, object.Size))
					return err
				})
			})
			s.ok(s.b.remove("k", id))
			s.collect(s.b, grace)
			resume()
			s.is(string(data), large[:len(data)])
			s.is([]bool{len(data) == len(large), errors.Is(err, codec.ErrCorrupt)}, []bool{grace > 0, grace == 0})
		})
	}
}

func TestLargeObjectCopiedOntoItselfWhileOverwritten(t *testing.T) {
	perform(t, 30, meta.Unversioned, func(s *stage) {
		s.ok(s.a.putIf("k", large, false, ""))
		s.together(func() { s.a.revive("k", meta.NullID) }, func() { s.ok(s.b.putIf("k", "other", false, "")) }, func() { s.collect(s.b, 0) })
		s.collect(s.b, 0)
		s.is(s.objects(names.KindTail) > 0, s.ok(s.b.get("k", "")).Data == large)
	})
}

func TestReviveTakesTheTagsOfItsCommit(t *testing.T) {
	perform(t, 2, meta.Enabled, func(s *stage) {
		id := s.ok(s.a.put("k")).ID
		var revived string
		resume := s.holdUp(s.a, marking, func() { revived = s.ok(s.a.revive("k", id)).ID })
		s.ok(s.b.update(linearize.Tag, "k", id, "late"))
		resume()
		s.ok(s.a.put("k"))
		s.drain(s.a)
		s.is(s.ok(s.b.get("k", revived)).Tag, "late")
	})
}

func TestTheOutcomeOfALostReplyIsFound(t *testing.T) {
	for _, lost := range []fault{dropped, unreplied, late} {
		perform(t, 5, meta.Enabled, func(s *stage) {
			s.trap(s.a, committing, func(f *delivery) { f.fault, f.there = lost, 3*f.there })
			s.together(func() { s.ok(s.a.put("k")) }, func() { s.ok(s.b.put("k")) })
			s.is(len(s.versions(s.b)), 2)
		})
	}
}

// The frozen shard's Seq goes on rising with writes that change no key. The merge starts
// from the Seq of the freeze, and the head must still accept the next commit.
func TestAFrozenShardIsWrittenBeforeItIsAbsorbed(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		s.is(s.a.split("m"), linearize.OK)
		s.ok(s.a.put("z"))
		id := s.ok(s.a.put("a")).ID
		s.drain(s.a)
		var right *shard.Header
		readRight := func(g *gateway.Gateway) (err error) {
			if right == nil {
				chain, err := g.Index.Shards(ctx, s.b.bucket.ID)
				right = chain[len(chain)-1]
				return err
			}
			right, err = g.Index.Header(ctx, s.b.bucket.ID, right.ID)
			return err
		}
		s.on(s.b, readRight)
		absorb := s.holdUp(s.a, writes(names.KindShard, `+"kz`), func() { s.ok(s.a.remove("a", id)) })
		s.on(s.b, readRight)
		right.Seq += 100
		raised := []rados.Pair{{Name: "header", Value: codec.Encode(right)}, {Name: "lsn", Value: []byte(codec.Ordinal(right.Seq))}}
		s.must(s.pool.Write(ctx, names.Shard(s.b.bucket.ID, uint64(right.ID)), &rados.WriteOp{SetXattrs: raised}), "upkeep")
		absorb()
		s.on(s.b, func(g *gateway.Gateway) error {
			return g.Recover(ctx, blob.Owner{Bucket: s.b.bucket.ID, Key: "z"}, 0)
		})
		s.drain(s.a)
		newer := s.ok(s.b.put("z"))
		s.drain(s.b)
		s.is(len(s.head(s.b, "z").Marks), 0)
		s.is(s.ok(s.a.get("z", "")).ID, newer.ID)
	})
}
