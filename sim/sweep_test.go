package sim

import (
	"errors"
	"slices"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/linearize"
)

func skipReads(c call) bool { return c.write != nil }

// sweep kills a gateway before and after each storage call of an act in turn,
// its background work included. Another gateway then reads everything twice
// over, by GET and by LIST, and the model allows only the old state or the new.
func sweep(t *testing.T, versioning meta.Versioning, setUp func(s *stage) (act, after func()), only ...matcher) {
	t.Helper()
	match := append(only, func(call) bool { return true })[0]
	point := 0
	for reached := true; reached; point++ {
		perform(t, 1, versioning, func(s *stage) {
			act, after := setUp(s)
			s.drain(s.a)
			died := s.dieAt(s.a, nth(point/2+1, match), point%2 == 1)
			act()
			if !died() {
				_ = s.a.node.do(func(g *gateway.Gateway) error { return g.Drain(ctx) }) // it may die here too
			}
			s.disarm()
			reached, s.faulted = died(), true
			if s.b.lookup("ash") == linearize.OK {
				for _, key := range stageKeys {
					s.b.get(key, "")
				}
				s.b.list(linearize.List, 1000, stageKeys...)
				s.versions(s.b)
			}
			if after != nil {
				after()
			}
		})
	}
	if point < 3 {
		t.Fatal("the act made no call")
	}
}

// scene is a key with three versions: the null one, a large one and a small one.
type scene struct {
	*stage
	large, small string
}

var changes = map[string]func(s scene) (act func()){
	"put":               func(s scene) func() { return func() { s.a.putIf("k", "small", false, "") } },
	"put with tails":    func(s scene) func() { return func() { s.a.putIf("k", large[:40], false, "") } },
	"first put":         func(s scene) func() { return func() { s.a.put("a") } },
	"refused put":       func(s scene) func() { return func() { s.a.putIf("k", large[:40], true, "") } },
	"marker":            func(s scene) func() { return func() { s.a.remove("k", "") } },
	"remove current":    func(s scene) func() { return func() { s.a.remove("k", s.small) } },
	"remove noncurrent": func(s scene) func() { return func() { s.a.remove("k", s.large) } },
	"remove all":        func(s scene) func() { return func() { s.a.removeMany("k", []string{s.small, meta.NullID, s.large}) } },
	"tag":               func(s scene) func() { return func() { s.a.update(linearize.Tag, "k", s.large, "t") } },
	"revive":            func(s scene) func() { return func() { s.a.revive("k", s.large) } },
	"versioning":        func(s scene) func() { return func() { s.a.setVersioning(meta.Suspended) } },
	"split":             func(s scene) func() { return func() { s.a.split("k") } },
	"create bucket":     func(s scene) func() { return func() { s.a.create("birch", meta.Settings{}) } },
	"rename bucket":     func(s scene) func() { return func() { s.a.rename("birch") } },
	"replace null": func(s scene) func() {
		s.a.setVersioning(meta.Suspended)
		return func() { s.a.put("k") }
	},
	"merge": func(s scene) func() {
		id := s.ok(s.a.put("z")).ID
		s.is(s.a.split("m"), linearize.OK)
		return func() { s.a.remove("z", id) }
	},
	"put under a summary": func(s scene) func() {
		s.sparseRun()
		return func() { s.a.put("k") }
	},
	"delete bucket": func(s scene) func() {
		s.a.split("m")
		s.a.putPart(s.a.openUpload("z"), 1)
		s.a.empty(&workload{keys: stageKeys}, "")
		return func() { s.a.drop() }
	},
	"replace part": func(s scene) func() {
		u := s.a.openUpload("k")
		s.a.putPart(u, 1)
		return func() { s.a.putPart(u, 1) }
	},
	"complete": func(s scene) func() {
		u := s.a.openUpload("k")
		s.a.putPart(u, 1)
		s.a.putPart(u, 2)
		return func() { s.a.complete(u, 1) }
	},
	"abort": func(s scene) func() {
		u := s.a.openUpload("k")
		s.a.putPart(u, 1)
		return func() { s.a.abort(u) }
	},
	"gc": func(s scene) func() {
		s.ok(s.a.remove("k", s.large))
		return func() {
			_ = s.a.node.do(func(g *gateway.Gateway) error { // it may be killed
				_, err := gc.Run(ctx, g, gc.Options{})
				return err
			})
		}
	},
}

func newScene(s *stage) scene {
	s.ok(s.a.putIf("k", "null", false, ""))
	s.a.setVersioning(meta.Enabled)
	return scene{s, s.ok(s.a.putIf("k", large[:33], false, "")).ID, s.ok(s.a.putIf("k", "latest", false, "")).ID}
}

func TestCrashSweep(t *testing.T) {
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sweep(t, meta.Unversioned, func(s *stage) (act, after func()) { return change(newScene(s)), nil })
		})
	}
}

func TestCrashSweepOfAppend(t *testing.T) {
	for _, size := range []int{3, 15, 33} {
		sweep(t, meta.Unversioned, func(s *stage) (act, after func()) {
			s.ok(s.a.putIf("k", large[:size], false, ""))
			s.on(s.a, sign)
			return func() { s.a.append("k", size) }, func() {
				s.on(s.b, func(g *gateway.Gateway) error {
					_, err := scrubAll(g)
					return errors.Join(err, sign(g))
				})
			}
		})
	}
}

func TestCrashSweepOfRestore(t *testing.T) {
	sweep(t, meta.Unversioned, func(s *stage) (act, after func()) {
		newScene(s)
		s.a.lookup("ash")
		s.ok(s.a.putIf("z", large[:33], false, ""))
		s.sleep(time.Second)
		then := meta.TimeOf(s.outside.Now())
		s.sleep(time.Second)
		s.ok(s.a.put("a"))
		s.ok(s.a.put("k"))
		s.ok(s.a.remove("z", ""))
		restore := func(g *gateway.Gateway) error {
			view := history.View{Gateway: g, Bucket: s.a.bucket, At: then}
			return view.Plan(ctx, "", func(step history.Step) error { return view.Apply(ctx, step, "restore") })
		}
		return func() { _ = s.a.node.do(restore) }, func() { // the first is killed
			s.on(s.b, restore)
			s.is(s.b.get("a", "").Outcome, linearize.Absent)
			s.is([]string{s.ok(s.b.get("k", "")).Data, s.ok(s.b.get("z", "")).Data}, []string{"latest", large[:33]})
			s.is(len(s.versions(s.b)), 10) // seven, and one more for each key

			// Each key's one step belongs in the history like any client's.
			steps := []linearize.Op{
				{Key: "a", Kind: linearize.Delete}, {Key: "k", Kind: linearize.Put, Data: "latest"}, {Key: "z", Kind: linearize.Put, Data: large[:33]},
			}
			last := slices.IndexFunc(s.ops, func(op linearize.Op) bool { return op.Kind == linearize.Delete })
			for _, op := range steps {
				op.Bucket, op.Call, op.Outcome = identity(s.b.bucket), s.ops[last].Return, linearize.OK
				s.record(op)
			}
		}
	})
}
