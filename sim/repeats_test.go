package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/linearize"
)

// In these scenes a write is executed twice, and its caller gets the second answer.

// repeatEach repeats each write of an act in turn, its background work included.
// Between the two executions, between runs.
func repeatEach(t *testing.T, versioning meta.Versioning, setUp func(s *stage) (act, between, after func())) {
	t.Helper()
	for n, reached := 1, true; reached; n++ {
		perform(t, 1, versioning, func(s *stage) {
			act, between, after := setUp(s)
			s.drain(s.a)
			reached = false
			s.repeat(s.a, nth(n, skipReads), func() {
				reached = true
				between()
			})
			act()
			s.drain(s.a)
			s.disarm()
			s.faulted = true
			if reached {
				after()
			}
		})
		if n == 1 && !reached {
			t.Fatal("the act made no write")
		}
	}
}

// With nothing else going on, a repeat changes no answer.
func TestEveryWriteOfEveryChangeIsRepeated(t *testing.T) {
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			answers := func(s *stage) (all []linearize.Outcome) {
				for _, op := range s.ops {
					all = append(all, op.Outcome)
				}
				for _, op := range s.nameOps {
					all = append(all, op.Outcome)
				}
				return all
			}
			var want []linearize.Outcome
			perform(t, 1, meta.Unversioned, func(s *stage) {
				change(newScene(s))()
				want = answers(s)
			})
			repeatEach(t, meta.Unversioned, func(s *stage) (act, between, after func()) {
				return change(newScene(s)), func() {}, func() { s.is(answers(s), want) }
			})
		})
	}
}

func TestRepeatedCommitOfAnOverwrite(t *testing.T) {
	perform(t, 3, meta.Unversioned, func(s *stage) {
		s.ok(s.a.put("k"))
		s.repeat(s.a, committing, func() { s.ok(s.b.put("z")) })
		s.ok(s.a.putIf("k", "new", false, ""))
		s.drain(s.a)
		s.is(s.ok(s.b.get("k", "")).Data, "new")
	})
}

func TestConditionalPutIsNotRefusedByItsOwnCommit(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		s.repeat(s.a, committing, func() { s.ok(s.b.put("k")) })
		s.ok(s.a.putIf("k", "first", true, ""))
		s.is(len(s.versions(s.b)), 2)
	})
}

func TestPartIsNotReplacedByItself(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		u := s.a.openUpload("k")
		s.repeat(s.a, anyShard, func() {})
		s.is(s.a.putPart(u, 1), linearize.OK)
		s.collect(s.b, 0)
		s.is(s.a.complete(u, 1), linearize.OK)
		s.ok(s.b.get("k", ""))
	})
}

// The header forgets a writer's stamp in the end. Then the answer is "unknown",
// and never that of a second attempt.
func TestRepeatedCommitAfterManyOtherGateways(t *testing.T) {
	for others, want := range map[int]linearize.Outcome{24: linearize.OK, 200: linearize.Unknown} {
		perform(t, 1, meta.Unversioned, func(s *stage) {
			s.repeat(s.a, committing, func() {
				for i := range others {
					s.ok(s.b.put(fmt.Sprint("other", i)))
					s.on(s.b, func(g *gateway.Gateway) error { return g.Close(ctx) })
					s.crash(s.b.node.process)
				}
			})
			s.is(s.a.putIf("k", "once", true, "").Outcome, want)
			s.is(s.ok(s.b.get("k", "")).Data, "once")
		})
	}
}

func TestRepeatedMarkDoesNotLetAnOldStateIntoANewHead(t *testing.T) {
	for _, headExists := range []bool{true, false} {
		perform(t, 3, meta.Enabled, func(s *stage) {
			helper := &client{world: s.world, node: s.addNode(), bucket: s.a.bucket}
			expire := func(c *client) {
				s.on(c, func(g *gateway.Gateway) error {
					return g.Recover(ctx, blob.Owner{Bucket: c.bucket.ID, Key: "k"}, 0)
				})
			}
			var id string
			put := func() {
				id = s.ok(s.b.putIf("k", "removed", false, "")).ID
				s.drain(s.b)
			}
			if headExists {
				put()
			}
			// The helper reads the key with that version, and is held up. The version
			// and the head go, and the repeated mark makes a new head.
			var resume func()
			s.repeat(s.a, marking, func() {
				if !headExists {
					s.trap(helper, anyShard, func(f *delivery) {
						f.before = func(resume func()) { s.outside.Go(func() { put(); resume() }) }
					})
				}
				resume = s.holdUp(helper, forwarding, func() { expire(helper) })
				s.ok(s.b.remove("k", id))
				s.drain(s.b)
				expire(s.b)
				s.is(s.head(s.b, "k").Exists(), false)
			})
			writer := s.holdUp(s.a, writes(names.KindHead, `-"pending-modify-`), func() { s.a.remove("k", meta.NullID) })
			resume()
			s.is(s.head(s.b, "k").Target.Latest == nil, true)
			writer()
		})
	}
}

func TestRepeatedFirstWriteOfALeaseOutlivesItsRevocation(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		// GC revokes the lease, and is held up before it looks for the writer's objects.
		var collect func()
		s.repeat(s.a, func(c call) bool { return c.write != nil && c.object == names.Writers }, func() {
			s.b.node.skew = time.Minute
			collect = s.holdUp(s.b, func(c call) bool { return names.Parse(c.object).Kind == names.KindInstance }, func() { s.collect(s.b, 0) })
		})
		var put linearize.Op
		commit := s.holdUp(s.a, committing, func() { put = s.a.putIf("k", large, false, "") })
		collect()
		commit()
		s.ok(put)
		s.is(s.ok(s.b.get("k", "")).Data, large)
	})
}

func TestRepeatedCreateNeverBringsADeletedBucketBack(t *testing.T) {
	repeatEach(t, meta.Enabled, func(s *stage) (act, between, after func()) {
		dropped := false
		return func() { s.a.create("birch", meta.Settings{}) }, func() {
				if dropped = s.b.lookup("birch") == linearize.OK; dropped {
					s.is(s.b.drop(), linearize.OK)
					s.collect(s.b, 0)
				}
			}, func() {
				if dropped {
					s.is(s.b.put("k").Outcome, linearize.Failed)
				}
			}
	})
}

func TestRepeatedRenameAndALaterOne(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		ash := identity(s.a.bucket)
		s.repeat(s.a, naming, func() {
			s.is(s.b.lookup("birch"), linearize.OK)
			s.is(s.b.rename("cedar"), linearize.OK)
		})
		s.is(s.a.rename("birch"), linearize.OK)
		s.is(s.names(), []string{"", "", ash})
	})
}

func TestRepeatedChangeOfSettingsDoesNotUndoALaterOne(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		s.repeat(s.a, naming, func() { s.is(s.b.setVersioning(meta.Enabled), linearize.OK) })
		s.is(s.a.setVersioning(meta.Suspended), linearize.OK)
		s.is(s.b.lookup("ash"), linearize.OK)
		s.is(s.b.bucket.Versioning, meta.Enabled)
	})
}

func TestATrapThatNeverSpringsFailsItsScene(t *testing.T) {
	_, err := runAll(1, 1, nil, onStage(meta.Enabled, func(s *stage) {
		s.dieAt(s.a, committing, false)
		s.a.get("k", "")
	}))
	if err == nil || !strings.Contains(err.Error(), "never sprang") {
		t.Fatalf("got %v, want a trap that never sprang", err)
	}
}
