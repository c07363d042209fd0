package sim

import (
	"testing"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/testing/linearize"
)

// frozenForAMerge has a's gateway stop in a merge, while the shard of "z" is frozen. Finish
// completes the merge, and waits until GC has removed that shard.
func (s *stage) frozenForAMerge() (finish func()) {
	s.is(s.b.create("birch", meta.Settings{LogRetention: time.Second}), linearize.OK)
	s.is(s.a.lookup("birch"), linearize.OK)
	s.is(s.a.split("m"), linearize.OK)
	s.ok(s.b.put("z"))
	s.ok(s.a.put("a"))
	s.drain(s.a)
	s.drain(s.b)
	shards := s.objects(names.KindShard)
	absorb := s.holdUp(s.a, writes(names.KindShard, `+"kz`), func() { s.ok(s.a.remove("a", "")) })
	return func() {
		absorb()
		s.drain(s.a)
		for range 3 { // the merge, the archiving of the log and its expiry may each take a pass
			s.sleep(1200 * time.Millisecond)
			s.collect(s.a, 0)
		}
		s.is(s.objects(names.KindShard), shards-1)
	}
}

// A writer that has waited for a frozen shard sets out to end its merge. If others remove the
// shard first, the write goes on to the shard that has the key now.
func TestAFrozenShardIsRemovedWhileAWriterEndsItsMerge(t *testing.T) {
	perform(t, 3, meta.Unversioned, func(s *stage) {
		finish := s.frozenForAMerge()
		left := names.Shard(s.b.bucket.ID, uint64(index.First))
		put := s.holdUp(s.b, func(c call) bool { return c.object == left }, func() { s.ok(s.b.put("z")) })
		finish()
		put()
	})
}

func TestAShardIsMergedAndRemovedDuringAPassOfGC(t *testing.T) {
	for n := 1; n <= 30; n++ {
		perform(t, 1, meta.Unversioned, func(s *stage) {
			finish := s.frozenForAMerge()
			onShard := func(c call) bool { return names.Parse(c.object).Kind == names.KindShard }
			collect := s.holdUp(s.b, nth(n, onShard), func() { s.collect(s.b, 0) })
			finish()
			collect()
		})
	}
}
