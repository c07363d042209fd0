package sim

import (
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/testing/linearize"
)

// stage is a world without random faults, in which a test steers single calls. Two
// clients, each on a gateway of its own, share the bucket "ash". Whatever the
// test expects, the history is checked and the store audited afterwards.
type stage struct {
	*world
	a, b  *client
	traps []*trap
}

var stageKeys = []string{"a", "k", "z"}

func onStage(versioning meta.Versioning, play func(*stage)) func(*world) {
	return func(w *world) {
		s := &stage{world: w, a: &client{world: w, id: 1, node: w.addNode()}, b: &client{world: w, id: 2, node: w.addNode()}}
		w.script = s.spring
		s.is(s.a.create("ash", meta.Settings{}), linearize.OK)
		if versioning != meta.Unversioned {
			s.is(s.a.setVersioning(versioning), linearize.OK)
		}
		s.is(s.b.lookup("ash"), linearize.OK)
		play(s)
		if len(s.traps) > 0 {
			w.fail("the trap set at %s never sprang", s.traps[0].setAt)
		}
		w.converge(stageKeys)
	}
}

// perform plays a scene in several orders of its unsteered calls.
func perform(t *testing.T, seeds int, versioning meta.Versioning, play func(*stage)) {
	t.Helper()
	if _, err := runAll(1, seeds, nil, onStage(versioning, play)); err != nil {
		t.Fatal(err)
	}
}

func (s *stage) is(got, want any) {
	if !reflect.DeepEqual(got, want) {
		s.must(fmt.Errorf("got %v, want %v", got, want), "the scene")
	}
}

// ok requires an operation to have succeeded, and returns the version that it saw.
func (s *stage) ok(op linearize.Op) linearize.Version {
	if op.Outcome != linearize.OK {
		s.must(errors.New(op.String()), "the scene")
	}
	return op.Saw[0]
}

// fork starts f, and returns a function that waits for it.
func (s *stage) fork(f func()) (join func()) {
	done := s.outside.NewEvent()
	s.outside.Go(func() {
		f()
		done.Fire()
	})
	return done.Wait
}

func (s *stage) together(fs ...func()) {
	_ = rt.Each(s.outside, len(fs), len(fs), func(i int) error { // none returns an error
		fs[i]()
		return nil
	})
}

func (s *stage) on(c *client, f func(*gateway.Gateway) error) { s.must(c.node.do(f), "the scene") }

func (s *stage) drain(c *client) { s.on(c, func(g *gateway.Gateway) error { return g.Drain(ctx) }) }

func (s *stage) collect(c *client, grace time.Duration) {
	s.on(c, func(g *gateway.Gateway) error {
		_, err := gc.Run(ctx, g, gc.Options{Grace: grace})
		return err
	})
}

func (s *stage) versions(c *client) []gateway.Entry {
	return c.list(linearize.ListVersions, 0, stageKeys...)
}

// objects counts the pool's objects of a kind.
func (s *stage) objects(kind names.Kind) int { return len(s.objectsOf(kind)) }

// matcher picks out calls.
type matcher func(call) bool

func writes(kind names.Kind, setting string) matcher {
	return func(c call) bool {
		return c.write != nil && names.Parse(c.object).Kind == kind && strings.Contains(describe(c.write), setting)
	}
}

var (
	marking    = writes(names.KindHead, `+"pending-modify-`)
	committing = writes(names.KindShard, `+"L`)
	forwarding = writes(names.KindHead, `+"head_version"`)
	anyShard   = writes(names.KindShard, "")
	naming     = func(c call) bool { return c.write != nil && c.object == names.Buckets }
)

// nth matches the nth call that m does, counting from 1.
func nth(n int, m matcher) matcher {
	return func(c call) bool {
		if m(c) {
			n--
			return n == 0
		}
		return false
	}
}

// trap changes the delivery of the first call of a process that matches. A scene
// that ends with a trap still set has not played its race, and fails.
type trap struct {
	p      *process
	match  matcher
	change func(*delivery)
	setAt  string // the scene's file and line
}

func (s *stage) trap(c *client, match matcher, change func(*delivery)) {
	s.traps = append(s.traps, &trap{c.node.up().process, match, change, callingScene()})
}

// callingScene returns the place of the nearest caller outside this file.
func callingScene() string {
	for skip := 1; ; skip++ {
		_, file, line, ok := runtime.Caller(skip)
		if name := filepath.Base(file); !ok || name != "stage_test.go" {
			return fmt.Sprint(name, ":", line)
		}
	}
}

// disarm drops the traps that have not sprung. It is for a scene that tries each
// call in turn, and has run out of calls.
func (s *stage) disarm() { s.traps = nil }

func (s *stage) spring(c call, f *delivery) {
	if i := slices.IndexFunc(s.traps, func(t *trap) bool { return t.p == c.from && t.match(c) }); i >= 0 {
		s.traps[i].change(f)
		s.traps = slices.Delete(s.traps, i, i+1)
	}
}

// holdUp starts request, and returns once c's gateway is about to make a call
// that matches. Resume lets the call go, and waits for the request to end.
func (s *stage) holdUp(c *client, match matcher, request func()) (resume func()) {
	var release func()
	reached := s.outside.NewEvent()
	s.trap(c, match, func(f *delivery) {
		f.before = func(resume func()) {
			release = resume
			reached.Fire()
		}
	})
	join := s.fork(request)
	reached.Wait()
	return func() {
		release()
		join()
	}
}

// repeat has a write of c's gateway executed twice, and runs between in between.
func (s *stage) repeat(c *client, match matcher, between func()) {
	s.trap(c, match, func(f *delivery) {
		f.fault = repeated
		f.between = func(resume func()) {
			s.outside.Go(func() {
				between()
				resume()
			})
		}
	})
}

// dieAt kills c's gateway just before a call that matches, or just after it has applied.
func (s *stage) dieAt(c *client, match matcher, after bool) (died func() bool) {
	p := c.node.up().process
	s.trap(c, match, func(f *delivery) {
		if f.after = func(func()) { s.crash(p) }; !after {
			f.fault = dropped
		}
	})
	return func() bool { return p.dead }
}
