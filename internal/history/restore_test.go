package history

import (
	"errors"
	"maps"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
)

// plan returns v's steps as they come back from a spool.
func plan(t *testing.T, v View, prefix string) (steps []Step) {
	t.Helper()
	spool, err := NewSpool()
	must(t, err)
	must(t, v.Plan(t.Context(), prefix, spool.Add), spool.Each(func(step Step) error {
		steps = append(steps, step)
		return nil
	}), spool.Close())
	return steps
}

// restore applies steps, and returns the keys whose version was lost.
func restore(t *testing.T, v View, steps []Step) map[string]bool {
	t.Helper()
	lost := map[string]bool{}
	for _, step := range steps {
		if err := v.Apply(t.Context(), step, "operator"); errors.Is(err, ErrLost) {
			lost[step.Key] = true
		} else {
			must(t, err)
		}
	}
	return lost
}

func TestRestoreResumesDestroysNothingAndCanBeUndone(t *testing.T) {
	for seed := range uint64(6) {
		var at []meta.Time
		var seen []map[string]observation
		s := writeHistory(t, seed, func(s *gatewaytest.Site) { at, seen = append(at, s.Now()), append(seen, snapshot(t, s)) })
		undo, before, versions := viewNow(s), snapshot(t, s), s.Entries("")
		v, then := View{Gateway: s.Gateway, Bucket: s.B, At: at[5+seed], window: 2}, seen[5+seed]

		steps := plan(t, v, "")
		restore(t, v, steps[:len(steps)/2])
		lost := restore(t, v, plan(t, v, ""))
		now := snapshot(t, s)
		for _, key := range gatewaytest.Keys {
			want, existed := then[key]
			if lost[key] != (existed && !kept(s, key, want.counter)) {
				t.Errorf("seed %d: %q is reported lost: %v", seed, key, lost[key])
			} else if lost[key] {
				want = before[key]
			}
			if now[key].content != want.content {
				t.Errorf("seed %d: %q is %q, want %q", seed, key, now[key].content, want.content)
			}
		}
		if again := plan(t, v, ""); len(again) != len(lost) {
			t.Errorf("seed %d: a repeat plans %v, with only %v lost", seed, again, lost)
		}
		for _, e := range versions {
			if !kept(s, e.Key, e.Counter) {
				t.Errorf("seed %d: version %d of %q is gone", seed, e.Counter, e.Key)
			}
		}
		restore(t, undo, plan(t, undo, ""))
		if got := snapshot(t, s); !maps.EqualFunc(got, before, func(a, b observation) bool { return a.content == b.content }) {
			t.Errorf("seed %d: undoing gave %v, want %v", seed, got, before)
		}
	}
}

func TestPlanSeesHeadersAndTagsAndKeepsToItsPrefix(t *testing.T) {
	s := gatewaytest.NewWorld(t).NewBucket(t, meta.Enabled)
	for _, key := range []string{"p/header", "p/same", "p/tags", "q"} {
		s.Write(key, "text")
	}
	v := viewNow(s)
	s.Write("p/header", "text", meta.Field{Name: "content-type", Value: "text/html"})
	s.Write("p/same", "text")
	s.Edit("p/tags", "", func(a *meta.Attrs) { a.Tags = []meta.Field{{Name: "bad", Value: "day"}} })
	s.Write("p/new", "text")
	s.Remove("p/never", "")
	s.Remove("q", "")
	got := map[string]Action{}
	for _, step := range plan(t, v, "p/") {
		got[step.Key] = step.Action
	}
	if want := map[string]Action{"p/header": Revive, "p/tags": Revive, "p/new": Delete}; !reflect.DeepEqual(got, want) {
		t.Errorf("planned %v, want %v", got, want)
	}
}

func TestKeyWrittenMeanwhileIsLeftAlone(t *testing.T) {
	s := gatewaytest.NewWorld(t).NewBucket(t, meta.Enabled)
	s.Write("b", "then")
	s.Write("c", "then")
	v := viewNow(s)
	v.window = 1
	for _, key := range []string{"a", "b", "c"} {
		s.Write(key, "bad")
	}
	var left int
	must(t, v.Plan(t.Context(), "", func(step Step) error {
		s.Write(step.Key, "fresh") // after its step is planned
		if step.Key == "b" {
			s.Write("c", "fresh") // before
		}
		err := v.Apply(t.Context(), step, "")
		left++
		if !errors.Is(err, ErrWritten) || (step.Action == Written) != (step.Key == "c") {
			t.Errorf("%+v: got %v, want ErrWritten", step, err)
		}
		if text := s.Text(s.Get(t.Context(), s.B, step.Key, "")); text != "fresh" {
			t.Errorf("%q holds %q", step.Key, text)
		}
		return nil
	}))
	if left != 3 {
		t.Errorf("%d keys were reported, want 3", left)
	}
}

// A restore takes two commits if the old version's tags have changed since.
func TestTagsWrittenBetweenTheCommitsOfARestoreAreKept(t *testing.T) {
	s := gatewaytest.NewWorld(t).NewBucket(t, meta.Enabled)
	tag := func(value string) {
		s.Edit("k", "", func(a *meta.Attrs) { a.Tags = []meta.Field{{Name: "day", Value: value}} })
	}
	s.Write("k", "text")
	v := viewNow(s)
	tag("bad")
	steps := plan(t, v, "")
	var once sync.Once
	v.Gateway = s.Another(func(name string, write bool, call func() error) error {
		err := call()
		if write && names.Parse(name).Kind == names.KindShard && len(s.Entries("k")) == 2 {
			once.Do(func() { tag("fresh") })
		}
		return err
	}).Gateway
	err := v.Apply(t.Context(), steps[0], "")
	if tags := s.Entries("k")[0].Attrs.Tags; !errors.Is(err, ErrWritten) || len(tags) != 1 || tags[0].Value != "fresh" {
		t.Errorf("got %v and the tags %v, want ErrWritten and the fresh tag", err, tags)
	}
}

func TestRestoreNeedsVersioning(t *testing.T) {
	for _, state := range []meta.Versioning{meta.Unversioned, meta.Suspended} {
		s := gatewaytest.NewWorld(t).NewBucket(t, state)
		if err := viewNow(s).Plan(t.Context(), "", nil); !errors.Is(err, ErrNotVersioned) {
			t.Errorf("%q: got %v, want ErrNotVersioned", state, err)
		}
	}
}

func TestRestoreStopsIfVersioningIsSuspendedMeanwhile(t *testing.T) {
	s := gatewaytest.NewWorld(t).NewBucket(t, meta.Unversioned)
	at := s.Now()
	s.Write("k", "the null version")
	s.Version(meta.Enabled)
	v := View{Gateway: s.Gateway, Bucket: s.B, At: at}
	steps := plan(t, v, "")
	s.Version(meta.Suspended)
	if err := v.Apply(t.Context(), steps[0], ""); !errors.Is(err, ErrNotVersioned) || !kept(s, "k", 1) {
		t.Errorf("got %v and %v, want ErrNotVersioned and the null version", err, s.Entries("k"))
	}
}

func TestRestoreCostsTheSameAtAnySizeAndSurvivesGC(t *testing.T) {
	var costs []int64
	for _, chunks := range []int{2, 512} {
		s := gatewaytest.NewWorld(t).NewBucket(t, meta.Enabled)
		text := strings.Repeat("x", chunks*gatewaytest.Chunk)
		old := s.Write("k", text)
		at := s.Now()
		s.Write("k", "bad")
		s.Maintain()

		var calls atomic.Int64
		v := viewNow(s.Another(func(name string, _ bool, call func() error) error {
			if name != names.Writers { // a lease is renewed by the clock
				calls.Add(1)
			}
			return call()
		}))
		v.At = at
		restore(t, v, plan(t, v, ""))
		must(t, v.Gateway.Drain(t.Context()))
		costs = append(costs, calls.Load())

		s.Remove("k", old)
		s.Maintain()
		_, err := gc.Run(t.Context(), s.Gateway, gc.Options{Full: true})
		must(t, err)
		if s.Text(s.Get(t.Context(), s.B, "k", "")) != text {
			t.Errorf("%d chunks: the restored version has other bytes", chunks)
		}
	}
	if costs[0] != costs[1] {
		t.Errorf("restoring 2 chunks took %d operations, and 512 took %d", costs[0], costs[1])
	}
	t.Log(costs[0], "operations")
}
