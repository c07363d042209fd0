package history

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/gatewaytest"
)

var must = gatewaytest.Must

func viewNow(s *gatewaytest.Site) View { return View{Gateway: s.Gateway, Bucket: s.B, At: s.Now()} }

// observation is what a reader sees of a current object.
type observation struct {
	counter uint64
	content string
}

func see(s *gatewaytest.Site, o *gateway.Object, err error) observation {
	text := s.Text(o, err)
	return observation{o.Counter, fmt.Sprint(text, o.ETag, o.Headers, o.Attrs.ACL, o.Attrs.Tags)}
}

func snapshot(t *testing.T, s *gatewaytest.Site) map[string]observation {
	t.Helper()
	seen := map[string]observation{}
	for _, e := range s.Entries("") {
		if e.IsLatest && !e.Marker {
			o, err := s.Get(t.Context(), s.B, e.Key, "")
			seen[e.Key] = see(s, o, err)
		}
	}
	return seen
}

func kept(s *gatewaytest.Site, key string, counter uint64) bool {
	return slices.ContainsFunc(s.Entries(key), func(e gateway.Entry) bool { return e.Key == key && e.Counter == counter })
}

// writeHistory gives a bucket a history in every state of versioning, and calls
// pause now and then.
func writeHistory(t *testing.T, seed uint64, pause func(*gatewaytest.Site)) *gatewaytest.Site {
	t.Helper()
	w, r := gatewaytest.NewWorld(t), rand.New(rand.NewPCG(seed, 0))
	s := w.NewBucket(t, meta.Unversioned)
	for _, next := range []meta.Versioning{meta.Enabled, meta.Suspended, meta.Enabled, meta.Enabled} {
		for range 3 {
			s.Churn(r, 15)
			pause(s)
			w.Clock.Advance(time.Hour)
		}
		s.Version(next)
	}
	return s
}

func TestViewShowsWhatAReaderSawThen(t *testing.T) {
	var found, lost, merges int
	for seed := range uint64(6) {
		var times []meta.Time
		var seen []map[string]observation
		s := writeHistory(t, seed, func(s *gatewaytest.Site) { times, seen = append(times, s.Now()), append(seen, snapshot(t, s)) })
		merges += int(s.Stats().Merges)
		for i, at := range times {
			v := View{Gateway: s.Gateway, Bucket: s.B, At: at, window: []int{0, 1, 3}[i%3]}
			prefix := []string{"", "", "a", "c/"}[i%4]
			var listed []string
			must(t, v.List(t.Context(), prefix, func(key *Key) error {
				if key.Then.Exists() {
					listed = append(listed, fmt.Sprint(key.Name, key.Then.Counter, key.Lost))
				}
				return nil
			}))
			var want []string
			for _, name := range slices.Sorted(maps.Keys(seen[i])) {
				if counter := seen[i][name].counter; strings.HasPrefix(name, prefix) {
					want = append(want, fmt.Sprint(name, counter, !kept(s, name, counter)))
				}
			}
			if !slices.Equal(listed, want) {
				t.Errorf("seed %d, time %d: listed %q, want %q", seed, i, listed, want)
			}
			for _, name := range gatewaytest.Keys {
				key, err := v.Lookup(t.Context(), name)
				must(t, err)
				o, err := v.Open(t.Context(), key, s.Get)
				then, existed := seen[i][name]
				var ok bool
				switch {
				case !existed:
					ok = errors.Is(err, meta.ErrNoSuchKey)
				case !kept(s, name, then.counter):
					ok, lost = errors.Is(err, ErrLost), lost+1
				default:
					ok, found = see(s, o, err) == then, found+1
				}
				if !ok {
					t.Errorf("seed %d, time %d: %q is %+v, %v; a reader saw %v", seed, i, name, key.Then, err, then)
				}
			}
		}
	}
	if found == 0 || lost == 0 || merges == 0 {
		t.Errorf("the histories had %d versions kept, %d lost and %d merges; want some of each", found, lost, merges)
	}
}

func TestMtimeDoesNotPlaceAVersion(t *testing.T) {
	s := gatewaytest.NewWorld(t).NewBucket(t, meta.Enabled)
	s.Write("k", "first")
	v := viewNow(s)
	_, err := s.Put(t.Context(), s.B, "k", gateway.PutInput{Body: gateway.Body{Reader: strings.NewReader("backdated")}, Modified: time.Unix(1, 0)})
	must(t, err)
	key, err := v.Lookup(t.Context(), "k")
	must(t, err)
	if text := s.Text(v.Open(t.Context(), key, s.Get)); text != "first" {
		t.Errorf("read %q, want the first version", text)
	}
}

func TestNullVersionReplacedAfterTheLookupIsLost(t *testing.T) {
	s := gatewaytest.NewWorld(t).NewBucket(t, meta.Unversioned)
	s.Write("k", "then")
	v := viewNow(s)
	key, err := v.Lookup(t.Context(), "k")
	must(t, err)
	s.Write("k", "now")
	if _, err := v.Open(t.Context(), key, s.Get); !errors.Is(err, ErrLost) {
		t.Errorf("got %v, want ErrLost", err)
	}
}

func TestHorizon(t *testing.T) {
	const day = 24 * time.Hour
	w := gatewaytest.NewWorld(t)
	s := w.NewBucket(t, meta.Unversioned)
	horizonWithin := func(low, high meta.Time) {
		t.Helper()
		horizon, err := viewNow(s).Horizon(t.Context())
		must(t, err)
		if horizon < low || horizon > high {
			t.Errorf("the horizon is %v, want it from %v to %v", horizon.Std(), low.Std(), high.Std())
		}
	}
	// The last change is in a shard that is merged away, and goes with its log.
	_, err := s.Split(t.Context(), s.B, "k")
	must(t, err)
	s.Write("k", "text")
	w.Clock.Advance(time.Hour)
	before := s.Now()
	s.Remove("k", "")
	after := s.Now()
	w.Clock.Advance(6 * day)
	s.Maintain()
	horizonWithin(0, 0)

	w.Clock.Advance(2 * day)
	horizonWithin(after, after+meta.Time(2*day))

	s.Maintain()
	s.Maintain() // the first only archives
	s.Reload(s.Configure(t.Context(), s.B, func(settings *meta.Settings) error {
		settings.LogRetention = 365 * day
		return nil
	}))
	horizonWithin(before, s.Now()-meta.Time(7*day))
}

func TestRemovalBeforeASlowClocksChangesIsSeen(t *testing.T) {
	w := gatewaytest.NewWorld(t)
	s := w.NewBucket(t, meta.Enabled)
	s.Write("k", "older")
	id := s.Write("k", "then")
	v := viewNow(s)
	s.Remove("k", id)
	w.Clock.Advance(-time.Hour)
	for range 8 {
		s.Write("other", "text")
	}
	s.Maintain()
	key, err := v.Lookup(t.Context(), "k")
	must(t, err)
	if !key.Lost {
		t.Errorf("found %+v, want it lost", key.Then)
	}
}

func TestViewReadsOnlyTheLogSinceItsTime(t *testing.T) {
	w := gatewaytest.NewWorld(t)
	s := w.NewBucket(t, meta.Unversioned)
	for range 100 {
		s.Write("k", "old")
	}
	s.Maintain()
	w.Clock.Advance(time.Hour)
	var segments atomic.Int64
	v := viewNow(s.Another(func(name string, _ bool, call func() error) error {
		if names.Parse(name).Kind == names.KindSegment {
			segments.Add(1)
		}
		return call()
	}))
	_, err := v.Lookup(t.Context(), "k")
	must(t, err)
	if segments.Load() != 0 {
		t.Errorf("read %d segments that end before the time", segments.Load())
	}
}
