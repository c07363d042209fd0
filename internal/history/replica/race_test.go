package replica

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

// killed runs a replication that dies at its nth call to either store, which
// still lands. It reports whether the replication came that far.
func killed(t *testing.T, source, target *site, n int64) bool {
	var calls atomic.Int64
	die := func(_ string, write bool, call func() error) error {
		switch at := calls.Add(1); {
		case at < n:
			return call()
		case at == n && write:
			_ = call() // nobody is left to hear the answer
			return rados.ErrUnknown
		}
		return rados.ErrUnavailable
	}
	r := replicator(source.Another(die), target.Another(die))
	_, err := r.Sync(t.Context())
	must(t, r.Target.Drain(t.Context()))
	died := calls.Load() >= n
	if !died {
		must(t, err)
	}
	return died
}

func before(s *site) {
	s.Write("gone", "soon")
	s.Write("null", "one")
	s.Version(meta.Enabled)
	s.Write("null", strings.Repeat("two", gatewaytest.Chunk))
	s.Remove("marked", "")
	s.Write("tagged", "text")
}

func afterwards(s *site) {
	s.Edit("tagged", "", func(a *meta.Attrs) { a.Tags = []meta.Field{{Name: "a", Value: "b"}} })
	s.Write("marked", "back")
	s.Remove("null", meta.NullID)
	s.Remove("gone", meta.NullID)
	s.Remove("gone", s.Write("gone", "again"))
	s.Write("new", strings.Repeat("new", gatewaytest.Chunk))
}

// sweep runs round for the 1st, 2nd, 3rd ... call, until it reports that there is no such call.
func sweep(t *testing.T, round func(t *testing.T, source, target *site, n int64) bool) {
	w := gatewaytest.NewWorld(t)
	for n, more := int64(1), true; more; n++ {
		more = t.Run(fmt.Sprint(n), func(t *testing.T) {
			more = round(t, w.NewBucket(t, meta.Unversioned), w.NewSite(t), n)
			if !more && n < 20 {
				t.Error("too few calls for a replication")
			}
		}) && more
	}
}

func TestKillDuringTheFirstCopy(t *testing.T) {
	sweep(t, func(t *testing.T, source, target *site, n int64) bool {
		before(source)
		died := killed(t, source, target, n)
		afterwards(source)
		converge(t, source, target)
		return died
	})
}

func TestKillWhileFollowing(t *testing.T) {
	sweep(t, func(t *testing.T, source, target *site, n int64) bool {
		converge(t, source, target)
		before(source)
		afterwards(source)
		died := killed(t, source, target, n)
		converge(t, source, target)
		if got, want := logged(t, target), logged(t, source); !reflect.DeepEqual(got, want) {
			t.Errorf("the copy has logged %v, and the source %v", got, want)
		}
		return died
	})
}

// stall starts a replication, and returns once it is about to make its first
// call that matches. Resume lets it run to its end.
func stall(t *testing.T, source, target *site, matches func(name string, write bool) bool) (resume func()) {
	reached, released, ended := make(chan struct{}), make(chan struct{}), make(chan error)
	announce := sync.OnceFunc(func() { close(reached) })
	hold := func(name string, write bool, call func() error) error {
		if matches(name, write) {
			announce()
			<-released
		}
		return call()
	}
	r := replicator(source.Another(hold), target.Another(hold))
	go func() {
		_, err := r.Sync(t.Context())
		ended <- err
	}()
	<-reached
	return func() {
		close(released)
		must(t, <-ended)
	}
}

func instances(writes bool) func(string, bool) bool {
	return func(name string, write bool) bool {
		return write == writes && names.Parse(name).Kind == names.KindInstance
	}
}

func TestVersionReplacedWhileItsKeyIsCopied(t *testing.T) {
	_, source, target := pair(t, meta.Enabled)
	old := source.Write("k", "old")
	resume := stall(t, source, target, instances(false))
	source.Write("k", "new")
	source.Remove("k", old)
	source.Maintain()
	resume()
	converge(t, source, target)
}

func TestStalledCopyDoesNotBringAKeyBack(t *testing.T) {
	_, source, target := pair(t, meta.Enabled)
	id := source.Write("k", "text")
	resume := stall(t, source, target, instances(true))
	source.Remove("k", id)
	converge(t, source, target)
	resume()
	converge(t, source, target)
}

func TestKeyHalfCopiedBehindAFollowerIsCompleted(t *testing.T) {
	_, source, target := pair(t, meta.Enabled)
	converge(t, source, target)
	source.Write("k", "text")
	source.Remove("k", "")
	// This is all that a first copy did, after a long stall and before it died.
	must(t, target.Import(t.Context(), target.B, "k", source.Entries("k")[0].Version, nil, 2))
	converge(t, source, target)
}

func TestSeveralAtOnceBesideAWriter(t *testing.T) {
	for seed := range uint64(4) {
		_, source, target := pair(t, []meta.Versioning{meta.Enabled, meta.Suspended}[seed%2])
		r := rand.New(rand.NewPCG(seed, 1))
		source.Churn(r, 40)
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		for range 3 {
			r := replicator(source.Another(nil), target.Another(nil))
			running.Go(func() {
				for ctx.Err() == nil {
					if _, err := r.Sync(t.Context()); err != nil && !errors.Is(err, meta.ErrBusy) {
						t.Errorf("seed %d: %v", seed, err)
						return
					}
				}
			})
		}
		source.Churn(r, 100)
		stop()
		running.Wait()
		converge(t, source, target)
	}
}
