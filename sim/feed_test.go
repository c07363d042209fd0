package sim

import (
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/linearize"
)

// By the clocks, the merge would expire before the put that precedes it, and with it
// the only record of which log comes first.
func TestAFeedStartsInOrderWhateverTheClocksSaid(t *testing.T) {
	perform(t, 3, meta.Unversioned, func(s *stage) {
		s.is(s.b.create("birch", meta.Settings{LogRetention: time.Second}), linearize.OK)
		s.is(s.a.lookup("birch"), linearize.OK)
		s.is(s.b.split("m"), linearize.OK)
		s.a.node.skew = time.Minute
		s.ok(s.a.put("z"))
		s.drain(s.a)
		s.ok(s.b.remove("z", ""))
		s.drain(s.b)
		s.on(s.b, func(g *gateway.Gateway) error {
			s.is(g.Stats().Merges, uint64(1))
			return nil
		})
		s.sleep(2 * time.Second)
		s.collect(s.b, time.Hour)
		s.ok(s.b.put("z"))

		follower := newFollower(s.world, s.b.bucket)
		s.on(s.b, follower.read)
		s.is(follower.last["z"], uint64(3))
	})
}
