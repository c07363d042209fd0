package sim

import (
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/linearize"
	"example.com/varve/rados"
)

// fill makes the pool refuse what a full Ceph pool does, until empty is called: each write
// that adds anything, unless it leads to freeing space and adds neither data nor an object.
func (s *stage) fill() (empty func()) {
	before := s.script
	s.script = func(c call, d *delivery) {
		before(c, d)
		op := c.write
		if op == nil || !op.Create && op.Data == nil && len(op.SetXattrs)+len(op.SetRows) == 0 {
			return
		}
		if _, err := s.pool.Read(ctx, c.object, &rados.ReadOp{}); !op.Frees || op.Data != nil || err != nil {
			d.fault = noSpace
		}
	}
	return func() { s.script = before }
}

func TestAFullPoolTakesRemovalsOnly(t *testing.T) {
	perform(t, 3, meta.Enabled, func(s *stage) {
		kept, removed := s.ok(s.a.putIf("a", "small", false, "")).ID, s.ok(s.a.putIf("k", large, false, "")).ID
		u := s.a.openUpload("z")
		s.is(s.a.putPart(u, 1), linearize.OK)
		s.collect(s.a, 0)
		empty := s.fill()
		s.is([]linearize.Outcome{s.b.put("a").Outcome, s.b.remove("a", "").Outcome, s.b.update(linearize.Tag, "a", kept, "t").Outcome},
			[]linearize.Outcome{linearize.Failed, linearize.Failed, linearize.Failed})
		s.ok(s.b.remove("k", removed))
		s.is(s.b.abort(u), linearize.OK)
		s.drain(s.b)
		s.is(s.b.remove("k", removed).Outcome, linearize.Absent) // which is a success, although no head can be made to mark
		s.collect(s.b, 0)
		s.is(s.objects(names.KindTail), 0)
		empty()
	})
}

func TestADeleteMarkerDoesNotGetIntoAFullPoolBesideARemoval(t *testing.T) {
	perform(t, 1, meta.Enabled, func(s *stage) {
		s.is(s.a.lookup("ash"), linearize.OK) // now that it is versioned
		s.ok(s.a.put("k"))
		s.drain(s.a)
		empty := s.fill()
		s.on(s.a, func(g *gateway.Gateway) error {
			_, errs := g.DeleteMany(ctx, s.a.bucket, []gateway.DeleteInput{{Key: "k"}, {Key: "k", VersionID: meta.NullID}, {Key: "k"}})
			s.is(errs, []error{rados.ErrNoSpace, nil, rados.ErrNoSpace})
			return nil
		})
		empty()
		s.is(len(s.versions(s.b)), 1)
	})
}

func TestGCExpiresTheLogOfAFullPool(t *testing.T) {
	perform(t, 1, meta.Enabled, func(s *stage) {
		var ids []string
		for range 20 {
			ids = append(ids, s.ok(s.a.put("k")).ID)
		}
		s.collect(s.a, 0)
		s.drain(s.a)
		s.is(s.objects(names.KindSegment) > 0, true)
		empty := s.fill()
		for _, id := range ids {
			s.ok(s.a.remove("k", id)) // these entries cannot be archived
		}
		s.sleep(meta.DefaultLogRetention + time.Hour)
		s.collect(s.a, 0)
		s.is(s.objects(names.KindSegment), 0)
		empty()
	})
}
