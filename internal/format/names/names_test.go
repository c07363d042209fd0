package names

import (
	"math"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
)

func TestNamesRoundTrip(t *testing.T) {
	id := meta.InstanceID{Writer: math.MaxUint64, Number: 10}
	for _, c := range []struct {
		name, stored string
		object       Object
	}{
		{Buckets, "buckets", Object{Kind: KindSingle}},
		{Instance(id), "instance.ffffffffffffffff.a", Object{Kind: KindInstance, Instance: id}},
		{Tail(id, 16), "tail.ffffffffffffffff.a.10", Object{Kind: KindTail, Instance: id, Chunk: 16}},
		{Head(11, "abc"), "head.b.ungWv48Bz-pBQUDeXa4iI7ADYaOWF3qc", Object{Kind: KindHead, Bucket: 11}},
		{Shard(11, 1), "shard.b.1", Object{Kind: KindShard, Bucket: 11, Shard: 1}},
		{Layout(11, 3), "layout.b.3", Object{Kind: KindLayout, Bucket: 11, Page: 3}},
		{Segment(11, 1, 256), "log.b.1.100", Object{Kind: KindSegment, Bucket: 11, Shard: 1, Seq: 256}},
	} {
		if got := Parse(c.name); c.name != c.stored || got != c.object {
			t.Errorf("%s parses as %+v; want %s and %+v", c.name, got, c.stored, c.object)
		}
	}
}

// GC may remove whatever Parse recognizes.
func TestOtherNamesAreForeign(t *testing.T) {
	for _, name := range []string{
		"", "rbd_directory", "instance", "instance.1", "instance.01.2", "instance.1.A", "instance.1.100000000", "instance.1.2.3",
		"tail.1.2", "shard.1.x", "log.1.2.3.4", "head.1.short", "head.x." + strings.Repeat("A", 32),
	} {
		if got := Parse(name); got != (Object{}) {
			t.Errorf("%q parses as %+v", name, got)
		}
	}
}
