package sim

import (
	"errors"
	"testing"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/linearize"
)

// race holds one request up before each of its storage calls in turn, while
// another runs from start to end. The model of the names judges what they answer.
func race(t *testing.T, setUp func(s *stage) (held, other, after func())) {
	t.Helper()
	for n, reached := 1, true; reached; n++ {
		perform(t, 1, meta.Enabled, func(s *stage) {
			held, other, after := setUp(s)
			reached = false
			raced := s.outside.NewEvent()
			s.trap(s.a, nth(n, func(call) bool { return true }), func(f *delivery) {
				reached = true
				f.before = func(resume func()) {
					s.outside.Go(func() {
						other()
						resume()
						raced.Fire()
					})
				}
			})
			held()
			if reached {
				raced.Wait()
				after()
			}
			s.disarm()
			s.faulted = true
		})
		if n == 1 && !reached {
			t.Fatal("the request made no call")
		}
	}
}

// names returns the identity of the bucket that each name has; "" for none.
func (s *stage) names() []string {
	c := &client{world: s.world, node: s.b.node}
	found := make([]string, len(bucketNames))
	for i, name := range bucketNames {
		if c.lookup(name) == linearize.OK {
			found[i] = identity(c.bucket)
		}
	}
	return found
}

func TestCreateAgainstDeleteAndCreate(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		var second linearize.Outcome
		return func() { s.a.create("birch", meta.Settings{}) }, func() {
				if s.b.lookup("birch") == linearize.OK {
					s.is(s.b.drop(), linearize.OK)
				}
				second = s.b.create("birch", meta.Settings{})
			}, func() {
				s.is(second, linearize.OK)
				s.is(s.names()[1], identity(s.b.bucket))
			}
	})
}

func TestLookupAgainstDelete(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		s.is(s.a.split("m"), linearize.OK)
		return func() { s.is(s.a.drop(), linearize.OK) }, func() { s.b.lookup("ash") }, func() { s.is(s.names()[0], "") }
	})
}

func TestStalledFinishNeverBringsABucketBack(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		s.dieAt(s.b, naming, true)
		s.is(s.b.setVersioning(meta.Suspended), linearize.Unknown)
		return func() { s.a.lookup("ash") }, func() {
			s.is(s.b.drop(), linearize.OK)
			s.collect(s.b, 0)
		}, func() { s.is(s.names()[0] == "" && s.objects(names.KindShard) == 0, true) }
	})
}

func TestLookupsOfBothNamesAgainstRename(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		ash := identity(s.a.bucket)
		return func() { s.is(s.a.rename("birch"), linearize.OK) }, func() {
			s.b.lookup("ash")
			s.b.lookup("birch")
			s.ok(s.b.put("k"))
		}, func() { s.is(s.names(), []string{"", ash, ""}) }
	})
}

func TestCreateOfTheNewNameAgainstRename(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		var renamed, created linearize.Outcome
		return func() { renamed = s.a.rename("birch") }, func() { created = s.b.create("birch", meta.Settings{}) },
			func() { s.is(renamed == linearize.OK, created == linearize.Refused) }
	})
}

func TestDeleteOfTheOldNameAgainstRename(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		var renamed, dropped linearize.Outcome
		return func() { renamed = s.a.rename("birch") }, func() { dropped = s.b.drop() },
			func() { s.is(renamed == linearize.OK, dropped == linearize.Absent) }
	})
}

func TestDeleteOfTheNewNameAgainstRename(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		ash := identity(s.a.bucket)
		s.is(s.b.create("birch", meta.Settings{}), linearize.OK)
		var renamed linearize.Outcome
		return func() { renamed = s.a.rename("birch") }, func() { s.is(s.b.drop(), linearize.OK) },
			func() { s.is(s.names()[1] == ash, renamed == linearize.OK) }
	})
}

func TestRenamesAcrossEachOther(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		s.is(s.b.create("birch", meta.Settings{}), linearize.OK)
		before := s.names()
		return func() { s.is(s.a.rename("birch"), linearize.Refused) }, func() { s.is(s.b.rename("ash"), linearize.Refused) },
			func() { s.is(s.names(), before) }
	})
}

func TestPutAgainstDelete(t *testing.T) {
	for _, putIsHeld := range []bool{true, false} {
		race(t, func(s *stage) (held, other, after func()) {
			s.is(s.a.split("m"), linearize.OK)
			var put, dropped linearize.Outcome
			after = func() { s.is(put == linearize.OK, dropped != linearize.OK) }
			if putIsHeld {
				return func() { put = s.a.put("z").Outcome }, func() { dropped = s.b.drop() }, after
			}
			return func() { dropped = s.a.drop() }, func() { put = s.b.put("z").Outcome }, after
		})
	}
}

func TestABucketMadeAgainShowsNothingOld(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		s.a.openUpload("k")
		var dropped linearize.Outcome
		return func() { s.a.put("k") }, func() {
			dropped = s.b.drop()
			if dropped == linearize.OK {
				s.is(s.b.create("ash", meta.Settings{}), linearize.OK)
			}
		}, func() { s.is(len(s.versions(s.b)) == 0, dropped == linearize.OK) }
	})
}

func TestOnlyOneOfTwoDeletesSucceeds(t *testing.T) {
	perform(t, 1, meta.Enabled, func(s *stage) {
		var id string
		put := s.holdUp(s.b, committing, func() { id = s.ok(s.b.put("k")).ID })
		drop := s.holdUp(s.a, anyShard, func() { s.is(s.a.drop(), linearize.Absent) })
		put()
		s.is(s.b.lookup("ash"), linearize.OK) // which undoes the delete
		s.ok(s.b.remove("k", id))
		s.is(s.b.drop(), linearize.OK)
		drop()
	})
}

func TestALateCreateMeetsItsDeletedBucket(t *testing.T) {
	perform(t, 1, meta.Enabled, func(s *stage) {
		s.trap(s.a, naming, func(f *delivery) { f.fault, f.there = late, time.Minute })
		s.is(s.a.create("birch", meta.Settings{}), linearize.OK)
		s.is(s.a.drop(), linearize.OK)
		s.collect(s.a, 0)
		s.sleep(time.Minute)
		s.is(s.a.put("k").Outcome, linearize.Failed)
		s.is(s.b.lookup("birch"), linearize.Absent)
	})
}

func TestDeleteAgainstASplit(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		return func() { s.a.split("m") }, func() {
			s.is(s.b.drop(), linearize.OK)
			s.collect(s.b, 0)
		}, func() { s.is(s.names()[0], "") }
	})
}

func TestWritersAgainstASplit(t *testing.T) {
	race(t, func(s *stage) (held, other, after func()) {
		id := s.ok(s.a.put("z")).ID
		s.drain(s.a)
		return func() { s.a.split("m") }, func() {
			s.ok(s.b.put("z"))
			s.ok(s.b.remove("z", id))
			s.ok(s.b.put("a"))
		}, func() { s.is(len(s.versions(s.a)), 2) }
	})
}

func TestAMissingShardIsAnError(t *testing.T) {
	_, err := runAll(1, 1, nil, onStage(meta.Enabled, func(s *stage) {
		s.drain(s.a)
		s.must(names.Remove(ctx, s.pool, names.Shard(s.a.bucket.ID, 1)), "removing the shard")
		s.must(s.b.node.do(func(g *gateway.Gateway) error {
			_, err := g.List(ctx, s.b.bucket, gateway.ListInput{Limit: 10})
			return err
		}), "listing")
		s.fail("the listing succeeded")
	}))
	if !errors.Is(err, codec.ErrCorrupt) {
		t.Fatalf("got %v, want damage", err)
	}
}
