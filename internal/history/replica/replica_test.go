package replica

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/testing/gatewaytest"
)

var must = gatewaytest.Must

type site = gatewaytest.Site

func replicator(source, target *site) *Replicator {
	return &Replicator{Source: source.Gateway, Target: target.Gateway, Bucket: source.B.ID, Batch: 3}
}

// pair returns a bucket and an empty store.
func pair(t *testing.T, versioning meta.Versioning) (w *gatewaytest.World, source, target *site) {
	w = gatewaytest.NewWorld(t)
	return w, w.NewBucket(t, versioning), w.NewSite(t)
}

// dump describes all that a client can learn of a bucket's versions.
func dump(t *testing.T, s *site) (lines []string) {
	t.Helper()
	for _, e := range s.Entries("") {
		state, err := s.Index.Read(t.Context(), s.B.ID, e.Key, meta.Ref{})
		must(t, err)
		e.Instance, e.Origin, e.Tails, e.Presigned = meta.InstanceID{}, meta.InstanceID{}, meta.InstanceID{}, false
		line := fmt.Sprintf("%+v at counter %d", e, state.Last.Counter)
		if !e.Marker {
			o, err := s.Get(t.Context(), s.B, e.Key, e.VersionID)
			line += fmt.Sprint(s.Text(o, err), o.Headers, o.Attrs)
			for _, part := range o.PartList {
				line += fmt.Sprint(" part ", part.Number, part.Blob.Size, part.ETag)
			}
		}
		lines = append(lines, line)
	}
	return lines
}

// converge runs a new replication to its end, and checks the copy.
func converge(t *testing.T, source, target *site) Status {
	t.Helper()
	status, err := replicator(source, target).Sync(t.Context())
	must(t, err)
	target.B, err = target.FreshBucket(t.Context(), status.Bucket)
	must(t, err)
	if got, want := dump(t, target), dump(t, source); !slices.Equal(got, want) {
		t.Fatalf("the copy has\n%s\nand the source\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	if got, want := target.B, source.B; !got.Replica || got.Versioning != want.Versioning || !reflect.DeepEqual(got.Settings, want.Settings) {
		t.Fatalf("the copy is %+v, and the source %+v", got, want)
	}
	return status
}

func fails(t *testing.T, r *Replicator, want error) {
	t.Helper()
	if _, err := r.Sync(t.Context()); !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

// logged returns the counters in a bucket's feed, by key.
func logged(t *testing.T, s *site) map[string][]uint64 {
	t.Helper()
	counters := map[string][]uint64{}
	cursor, err := feed.Oldest(t.Context(), s.Index, s.B.ID)
	must(t, err)
	must(t, cursor.Read(t.Context(), s.Index, func(c feed.Change) error {
		counters[c.Key] = append(counters[c.Key], c.Counter)
		return nil
	}))
	return counters
}

func TestCopyFollowsEveryKindOfChange(t *testing.T) {
	for seed := range uint64(5) {
		w, source, target := pair(t, meta.Unversioned)
		second, r := w.NewSite(t), rand.New(rand.NewPCG(seed, 0))
		for i, next := range []meta.Versioning{meta.Enabled, meta.Suspended, meta.Enabled, meta.Enabled, meta.Enabled} {
			source.Churn(r, 30)
			source.Version(next)
			source.Reload(source.RenameBucket(t.Context(), source.B, fmt.Sprint("box", i)))
			source.Reload(source.Configure(t.Context(), source.B, func(s *meta.Settings) error {
				s.Tags = []meta.Field{{Name: "round", Value: fmt.Sprint(i)}}
				return nil
			}))
			if uint64(i) < seed%3 {
				continue
			}
			// The source changes between the batches of the first copy.
			busy := replicator(source, target)
			busy.Report = func(s Status) {
				if s.Phase == Copying {
					source.Churn(r, 10)
				}
			}
			_, err := busy.Sync(t.Context())
			must(t, err)
			if status := converge(t, source, target); status != (Status{Bucket: source.B.Name, Phase: Following, Lag: status.Lag}) {
				t.Errorf("seed %d: a second run reports %+v, want no work", seed, status)
			}
			converge(t, target, second)
			target.Maintain()
		}
	}
}

func TestCopyIsReadOnlyUntilPromoted(t *testing.T) {
	_, source, target := pair(t, meta.Enabled)
	source.Write("k", "text")
	converge(t, source, target)
	if _, err := target.Delete(t.Context(), target.B, gateway.DeleteInput{Key: "k"}); !errors.Is(err, meta.ErrReplica) {
		t.Errorf("a delete in the copy: got %v, want ErrReplica", err)
	}
	running := replicator(source, target)
	_, err := running.Sync(t.Context())
	must(t, err)

	target.Reload(target.Promote(t.Context(), target.B))
	target.Write("k", "the copy's own")
	source.Write("k", "the source's own")
	promoted, before := *target, dump(t, target)
	fails(t, running, gateway.ErrNotReplica)
	fails(t, replicator(source, target), gateway.ErrNotReplica)

	promoted.Reload(target.RenameBucket(t.Context(), target.B, "old"))
	fails(t, running, gateway.ErrNotReplica)
	converge(t, source, target)
	if after := dump(t, &promoted); !slices.Equal(after, before) {
		t.Errorf("the promoted bucket went from %q to %q", before, after)
	}
}

func TestCopyKnowsOfANullVersionThatItNeverGot(t *testing.T) {
	_, source, target := pair(t, meta.Unversioned)
	converge(t, source, target)
	source.Write("k", "then")
	at := source.Now()
	source.Write("k", "now")
	source.Maintain()
	converge(t, source, target)
	key, err := history.View{Gateway: target.Gateway, Bucket: target.B, At: at}.Lookup(t.Context(), "k")
	must(t, err)
	if !key.Lost {
		t.Errorf("found %+v, want it lost", key.Then)
	}
}

func TestLagIsTheAgeOfWhatTheCopyLacks(t *testing.T) {
	w, source, target := pair(t, meta.Enabled)
	converge(t, source, target)
	source.Write("k", "text")
	w.Clock.Advance(time.Hour)
	var behind Status
	r := replicator(source, target)
	r.Report = func(s Status) { behind = s }
	after, err := r.Sync(t.Context())
	must(t, err)
	if behind.Lag.Round(time.Second) != time.Hour || after.Lag > time.Second || after.Changes != 1 || after.Bytes != 4 {
		t.Errorf("reported %+v and then %+v; want a lag of an hour, and then none", behind, after)
	}
}

func TestRenamedSourceKeepsItsCopyWhenTheNameIsTaken(t *testing.T) {
	_, source, target := pair(t, meta.Enabled)
	converge(t, source, target)
	_, err := target.CreateBucket(t.Context(), "taken", meta.Settings{})
	must(t, err)
	source.Reload(source.RenameBucket(t.Context(), source.B, "taken"))
	source.Write("k", "text")
	if status := converge(t, source, target); status.Bucket != "box" {
		t.Errorf("the copy is called %q", status.Bucket)
	}
}

func TestCopyWithASlowClockSeesARemoval(t *testing.T) {
	w, source, _ := pair(t, meta.Enabled)
	w.Clock.Advance(time.Hour)
	target := gatewaytest.New(t)
	source.Write("k", "older")
	id := source.Write("k", "then")
	converge(t, source, target)
	then := source.Now()
	source.Remove("k", id)
	for range 8 {
		source.Write("other", "text")
	}
	converge(t, source, target)
	target.Maintain()
	key, err := history.View{Gateway: target.Gateway, Bucket: target.B, At: then}.Lookup(t.Context(), "k")
	must(t, err)
	if !key.Lost {
		t.Errorf("found %+v, want it lost", key.Then)
	}
}
