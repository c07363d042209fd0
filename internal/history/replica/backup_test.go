package replica

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

func backup(source, target *site) *Backup {
	return &Backup{Source: source.Gateway, Target: target.Gateway, Batch: 3}
}

func directory(s *site) *users.Directory { return users.New(s.Store, s.Runtime) }

// in returns s with the named bucket as B.
func in(s *site, name string) *site {
	s.T.Helper()
	b, err := s.FreshBucket(s.T.Context(), name)
	s.Must(err)
	other := *s
	other.B = b
	return &other
}

// stock makes buckets that each hold a key, and returns s.
func stock(s *site, buckets ...string) *site {
	for _, name := range buckets {
		s.AddBucket(name, meta.Enabled)
		in(s, name).Write("k", "first in "+name)
	}
	return s
}

func addUser(s *site, name, access string) {
	_, err := directory(s).Create(s.T.Context(), users.Spec{Name: name, Email: access + "@example.com", Access: access, Secret: "secret"})
	s.Must(err)
}

func rotate(s *site, name, access string) {
	_, err := directory(s).Rotate(s.T.Context(), name, access, "rotated", false)
	s.Must(err)
}

func rename(s *site, from, to string) { s.Must(s.RenameBucket(s.T.Context(), in(s, from).B, to)) }

func destroy(s *site, name string) {
	b := in(s, name)
	for _, e := range b.Entries("") {
		b.Remove(e.Key, e.VersionID)
	}
	s.MustDrain()
	s.Must(s.DeleteBucket(s.T.Context(), b.B))
}

// forget lets GC reclaim a deleted bucket, so that no record of it is left.
func forget(s *site, id meta.BucketID) {
	s.T.Helper()
	s.Must(s.Close(s.T.Context())) // or else GC would take it for dead
	*s = *s.Another(nil)
	for range 3 {
		s.Clock.Advance(time.Hour)
		_, err := gc.Run(s.T.Context(), s.Gateway, gc.Options{})
		s.Must(err)
	}
	_, err := s.Namespace.Record(s.T.Context(), id)
	gatewaytest.WantError(s.T, "the record after GC", err, meta.ErrNoSuchBucket)
}

// stores returns a store with the buckets "one" and "two" and the users ann and bob, and an empty store.
func stores(t *testing.T) (w *gatewaytest.World, source, target *site) {
	w = gatewaytest.NewWorld(t)
	source = stock(w.NewSite(t), "one", "two")
	addUser(source, "ann", "A")
	addUser(source, "bob", "B")
	source.MustDrain()
	return w, source, w.NewSite(t)
}

// everything describes a store's users, buckets and versions.
func everything(t *testing.T, s *site) (lines []string) {
	t.Helper()
	all, err := directory(s).List(t.Context())
	must(t, err)
	for _, u := range all {
		lines = append(lines, fmt.Sprintf("%+v", *u))
	}
	buckets, err := s.Buckets(t.Context())
	must(t, err)
	for _, b := range buckets {
		if b.Name == rescueBucket || b.Name == "lost-in-replica" {
			continue // only a backup has these
		}
		lines = append(lines, fmt.Sprintf("%s %d %q %+v", b.Name, b.Created, b.Versioning, b.Settings))
		lines = append(lines, dump(t, in(s, b.Name))...)
	}
	return lines
}

func wantLines(t *testing.T, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// backUp runs a new backup, which must leave the stores equal. It returns the events, sorted.
func backUp(t *testing.T, source, target *site) (events []string) {
	t.Helper()
	b := backup(source, target)
	b.Notify = func(e Event) { events = append(events, fmt.Sprint(e.Action, " ", e.Name)) }
	sum, err := b.Sync(t.Context())
	must(t, err)
	if len(sum.Failures) > 0 || sum.Behind > 0 {
		t.Fatalf("the backup reports %+v", sum)
	}
	wantLines(t, everything(t, target), everything(t, source))
	slices.Sort(events)
	return events
}

// wantFailures runs a new backup, in which exactly these must fail.
func wantFailures(t *testing.T, source, target *site, want map[string]error) {
	t.Helper()
	sum, err := backup(source, target).Sync(t.Context())
	must(t, err)
	if len(sum.Failures) != len(want) {
		t.Errorf("the failures are %+v, want %v", sum.Failures, want)
	}
	for _, e := range sum.Failures {
		gatewaytest.WantError(t, e.Name, e.Err, want[e.Name])
	}
}

func wantRefusal(t *testing.T, source, target *site, want error) {
	t.Helper()
	before := everything(t, target)
	_, err := backup(source, target).Sync(t.Context())
	gatewaytest.WantError(t, "the backup", err, want)
	wantLines(t, everything(t, target), before)
}

func promote(t *testing.T, s *site, force bool) {
	t.Helper()
	must(t, Promote(t.Context(), s.Gateway, force, func(e Event) {
		if e.Err != nil {
			t.Errorf("promoting %s: %v", e.Name, e.Err)
		}
	}))
}

func swap(s *site) {
	rename(s, "one", "tmp")
	rename(s, "two", "one")
	rename(s, "tmp", "two")
}

func swapKeys(s *site) {
	rotate(s, "ann", "T")
	rotate(s, "bob", "A")
	rotate(s, "ann", "B")
}

func TestBackupFollowsBucketsAndUsers(t *testing.T) {
	for name, c := range map[string]struct {
		change func(s *site)
		events []string
	}{
		"nothing":      {func(*site) {}, nil},
		"a new bucket": {func(s *site) { stock(s, "three") }, []string{"created three"}},
		"settings": {func(s *site) {
			s.Must(s.Configure(s.T.Context(), in(s, "one").B, func(to *meta.Settings) error {
				to.Tags, to.ACL.Owner, to.Lock.Enabled = []meta.Field{{Name: "a", Value: "b"}}, "ann", true
				return nil
			}))
		}, nil},
		"a rename":      {func(s *site) { rename(s, "one", "new") }, []string{"renamed new"}},
		"swapped names": {swap, []string{"renamed one", "renamed two"}},
		"a name passed on": {func(s *site) {
			rename(s, "one", "old")
			stock(s, "one")
		}, []string{"created one", "renamed old"}},
		"a deletion with removals that were missed": {func(s *site) { destroy(s, "one") }, []string{"deleted one"}},
		"a deletion that GC has forgotten": {func(s *site) {
			id := in(s, "one").B.ID
			destroy(s, "one")
			forget(s, id)
		}, []string{"deleted one"}},
		"every bucket deleted": {func(s *site) {
			id := in(s, "one").B.ID
			destroy(s, "one")
			destroy(s, "two")
			forget(s, id)
		}, []string{"deleted one", "deleted two"}},
		"a name deleted and made again": {func(s *site) {
			destroy(s, "one")
			stock(s, "one")
		}, []string{"created one", "deleted one"}},
		"a gap in the log": {func(s *site) {
			in(s, "one").Write("k", "missed")
			expire(in(s, "one"))
		}, []string{"compared one"}},
		"a new user":   {func(s *site) { addUser(s, "cy", "C") }, []string{"created cy"}},
		"a new key":    {func(s *site) { rotate(s, "ann", "N") }, []string{"changed ann"}},
		"swapped keys": {swapKeys, []string{"changed ann", "changed bob"}},
		"a suspension": {func(s *site) { s.Must(directory(s).SetSuspended(s.T.Context(), "bob", true)) }, []string{"changed bob"}},
		"a deleted user's key and address passed on": {func(s *site) {
			s.Must(directory(s).Delete(s.T.Context(), "bob"))
			addUser(s, "al", "B")
		}, []string{"created al", "deleted bob"}},
		"a user deleted and made again": {func(s *site) {
			s.Must(directory(s).Delete(s.T.Context(), "ann"))
			addUser(s, "ann", "N")
		}, []string{"created ann", "deleted ann"}},
	} {
		t.Run(name, func(t *testing.T) {
			w, source, target := stores(t)
			second := w.NewSite(t)
			wantLines(t, backUp(t, source, target), []string{"created ann", "created bob", "created one", "created two"})
			backUp(t, target, second)
			c.change(source)
			wantLines(t, backUp(t, source, target), c.events)
			backUp(t, target, second)

			source.MustDrain()
			target.MustDrain()
			writes := source.Pool.Writes.Load() + target.Pool.Writes.Load()
			wantLines(t, backUp(t, source, target), nil)
			if more := source.Pool.Writes.Load() + target.Pool.Writes.Load() - writes; more > 0 {
				t.Errorf("an idle round made %d writes", more)
			}
			wantSound(t, target)
		})
	}
}

// dieAt returns a hook under which the nth write lands without an answer, and nothing follows.
func dieAt(n int64) (hook gatewaytest.Hook, died *atomic.Bool) {
	var writes atomic.Int64
	died = new(atomic.Bool)
	return func(name string, write bool, call func() error) error {
		if died.Load() {
			return rados.ErrUnavailable
		} else if !write || name == names.Writers || writes.Add(1) != n {
			return call()
		}
		died.Store(true)
		_ = call() // nobody is left to hear the answer
		return rados.ErrUnknown
	}, died
}

func TestBackupResumesAfterAKill(t *testing.T) {
	for n, more := int64(1), true; more; n++ {
		more = t.Run(fmt.Sprint(n), func(t *testing.T) {
			_, source, target := stores(t)
			more = false
			kill := func() {
				hook, died := dieAt(n)
				b := backup(source.Another(hook), target.Another(hook))
				_, _ = b.Sync(t.Context()) // how it fails does not matter
				must(t, b.Target.Drain(t.Context()))
				more = more || died.Load()
			}
			stock(source, "three")
			kill()
			swap(source)
			swapKeys(source)
			destroy(source, "three")
			backUp(t, source, target)

			stock(source, "three")
			backUp(t, source, target)
			swap(source)
			destroy(source, "three")
			stock(source, "three")
			rotate(source, "ann", "T")
			rotate(source, "bob", "B")
			rotate(source, "ann", "A")
			kill()
			backUp(t, source, target)
		}) && more
	}
}

func TestBackupsAtOnce(t *testing.T) {
	for range 10 {
		_, source, target := stores(t)
		for _, change := range []func(*site){func(*site) {}, swap, swapKeys, func(s *site) { destroy(s, "one") }} {
			change(source)
			var all sync.WaitGroup
			for range 3 {
				b := backup(source.Another(nil), target.Another(nil))
				all.Go(func() { _, _ = b.Sync(t.Context()) }) // one may trip over another, but must do no harm
			}
			all.Wait()
			backUp(t, source, target)
		}
	}
}

func TestBackupLeavesStrangersAlone(t *testing.T) {
	w, source, target := stores(t)
	stock(target, "one", "mine")
	addUser(target, "ann", "X")
	addUser(target, "own", "O")
	converge(t, in(stock(w.NewSite(t), "foreign"), "foreign"), target)
	strangers := everything(t, target)
	wantKept := func() {
		t.Helper()
		now := everything(t, target)
		for _, line := range strangers {
			if !slices.Contains(now, line) {
				t.Errorf("the target has lost %s", line)
			}
		}
	}
	wantFailures(t, source, target, map[string]error{"one": ErrUnrelated, "ann": ErrUnrelatedUser})

	rename(source, "two", "foreign")
	in(source, "foreign").Write("k", "it still follows")
	rotate(source, "bob", "O")
	wantFailures(t, source, target, map[string]error{"one": ErrUnrelated, "foreign": ErrUnrelated, "ann": ErrUnrelatedUser, "bob": users.ErrExists})
	wantLines(t, dump(t, in(target, "two")), dump(t, in(source, "foreign")))
	_, err := directory(target).ByAccessKey(t.Context(), "B")
	gatewaytest.WantError(t, "the key that bob has given up", err, users.ErrNotFound)
	wantKept()

	destroy(source, "one")
	destroy(source, "foreign")
	must(t, directory(source).Delete(t.Context(), "ann"), directory(source).Delete(t.Context(), "bob"))
	wantFailures(t, source, target, nil)
	promote(t, target, false)
	wantLines(t, everything(t, target), strangers)
	if !in(target, "foreign").B.Replica {
		t.Error("another store's replica was promoted")
	}
}

func TestBackupAdoptsAReplicaAndGivesUpAPromotedOne(t *testing.T) {
	_, source, target := stores(t)
	converge(t, in(source, "one"), target)
	wantLines(t, backUp(t, source, target), []string{"created ann", "created bob", "created two"})
	must(t, target.Promote(t.Context(), in(target, "one").B))
	before := everything(t, target)
	wantFailures(t, source, target, map[string]error{"one": gateway.ErrNotReplica})
	destroy(source, "one")
	wantFailures(t, source, target, nil)
	wantLines(t, everything(t, target), before)
}

func TestBackupOfBucketsThatShareASalt(t *testing.T) {
	w, source, target := stores(t)
	backUp(t, source, target)
	away := w.NewSite(t)
	converge(t, in(source, "one"), away)
	must(t, away.Promote(t.Context(), away.B))
	rename(source, "one", "retired")
	converge(t, in(away, "one"), source)
	must(t, source.Promote(t.Context(), source.B))
	in(source, "one").Write("k", "its own")
	backUp(t, source, target)
	fresh := w.NewSite(t)
	backUp(t, source, fresh)
	promote(t, fresh, false)
	destroy(source, "retired")
	wantLines(t, backUp(t, source, target), []string{"deleted retired"})
}

func TestBackupTakesNoDamageForADeletion(t *testing.T) {
	idRow := func(s *site) string { return "i" + codec.Ordinal(uint64(in(s, "one").B.ID)) }
	garble := func(s *site, object string, rows ...string) {
		for _, row := range rows {
			s.Change(object, rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: []byte("garbage")}}})
		}
	}
	for name, c := range map[string]struct {
		damage func(s *site)
		want   map[string]error
	}{
		"an unreadable record": {
			func(s *site) { garble(s, names.Buckets, idRow(s), "none") },
			map[string]error{"one": codec.ErrCorrupt, names.Buckets: codec.ErrCorrupt},
		},
		"a missing record": {
			func(s *site) { s.Change(names.Buckets, rados.WriteOp{RemoveRows: []string{idRow(s), "none"}}) },
			map[string]error{"one": codec.ErrCorrupt},
		},
		"a missing record and index": {func(s *site) {
			row := idRow(s)
			s.Lose(names.Shard(in(s, "one").B.ID, uint64(index.First)))
			s.Change(names.Buckets, rados.WriteOp{RemoveRows: []string{row, "none"}})
		}, map[string]error{"one": codec.ErrCorrupt}},
		"a missing index": {
			func(s *site) { s.Lose(names.Shard(in(s, "one").B.ID, uint64(index.First))) },
			map[string]error{"one": index.ErrMissing},
		},
		"no list of buckets": {func(s *site) { s.Lose(names.Buckets) }, map[string]error{names.Buckets: codec.ErrCorrupt}},
		"an unreadable user": {
			func(s *site) { garble(s, names.Users, "nann", "kA", "ea@example.com") },
			map[string]error{"ann": codec.ErrCorrupt, names.Users: codec.ErrCorrupt},
		},
		"a missing user": {
			func(s *site) { s.Change(names.Users, rados.WriteOp{RemoveRows: []string{"nann"}}) },
			map[string]error{"ann": ErrVanished},
		},
		"no users": {func(s *site) { s.Lose(names.Users) }, map[string]error{"ann": ErrVanished, "bob": ErrVanished}},
		"no jobs":  {func(s *site) { s.Lose(names.Jobs) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			_, source, target := stores(t)
			backUp(t, source, target)
			before := everything(t, target)
			c.damage(source)
			for range 2 {
				wantFailures(t, source.Another(nil), target, c.want)
				wantLines(t, everything(t, target), before)
			}
		})
	}
}

func TestBackupKeepsWhatASourceThatWasPutBackLacks(t *testing.T) {
	_, source, target := stores(t)
	backUp(t, source, target)
	putBack := source.BackUp()
	stock(source, "three")
	addUser(source, "cy", "C")
	backUp(t, source, target)
	kept := dump(t, in(target, "three"))
	putBack()
	wantFailures(t, source, target, map[string]error{"three": ErrVanished, "cy": ErrVanished})

	// Real deletions are still followed.
	id := in(source, "one").B.ID
	destroy(source, "one")
	forget(source, id)
	stock(source, "four")
	wantFailures(t, source, target, map[string]error{"three": ErrVanished, "cy": ErrVanished})
	_, err := target.FreshBucket(t.Context(), "one")
	gatewaytest.WantError(t, "the deleted bucket's copy", err, meta.ErrNoSuchBucket)
	wantLines(t, dump(t, in(target, "three")), kept)
}

func TestBackupRefusesTheWrongStores(t *testing.T) {
	w, source, target := stores(t)
	wantRefusal(t, source, source, ErrSameStore)
	wantFailures(t, w.NewSite(t), target, nil) // a mistake that has copied nothing binds nobody
	backUp(t, source, target)
	sibling := w.NewSite(t)
	backUp(t, source, sibling)

	wantRefusal(t, w.NewSite(t), target, ErrOtherSource)
	wantRefusal(t, stock(w.NewSite(t), "one"), target, ErrOtherSource)
	wantRefusal(t, sibling, target, ErrOtherSource)
	wantRefusal(t, target, target, ErrSameStore)
	wantRefusal(t, target, source, ErrReversed)
	gatewaytest.WantError(t, "promoting the source", Promote(t.Context(), source.Gateway, true, nil), ErrNoBackup)
}

func TestPromotedBackupIsLeftAlone(t *testing.T) {
	w, source, target := stores(t)
	backUp(t, source, target)
	promote(t, target, false)
	promote(t, target, false)
	in(target, "one").Write("k", "its own")
	rotate(target, "ann", "own")
	destroy(source, "two")
	stock(source, "three")
	must(t, directory(source).Delete(t.Context(), "bob"))
	wantRefusal(t, source, target, ErrPromoted)
	backUp(t, target, w.NewSite(t))

	// Even without the row that says so, nothing in it is claimed any more.
	target.Change(names.Jobs, rados.WriteOp{RemoveRows: []string{promotedRow}})
	destroy(source, "three")
	before := everything(t, target)
	wantFailures(t, source, target, map[string]error{"one": gateway.ErrNotReplica, "ann": ErrUnrelatedUser})
	wantLines(t, everything(t, target), before)
}

// A backup that is running when the store is promoted may be anywhere, even about to send a write.
func TestPromotionStopsARunningBackup(t *testing.T) {
	for n, more := int64(1), true; more; n++ {
		more = t.Run(fmt.Sprint(n), func(t *testing.T) {
			_, source, target := stores(t)
			backUp(t, source, target)
			destroy(source, "two")
			rename(source, "one", "new")
			in(source, "new").Write("k", "second")
			rotate(source, "ann", "N")
			must(t, directory(source).Delete(t.Context(), "bob"))

			var writes atomic.Int64
			var promoted []string
			var turn sync.Mutex
			slow := target.Another(func(name string, write bool, call func() error) error {
				turn.Lock()
				defer turn.Unlock()
				if write && name != names.Writers && writes.Add(1) == n {
					promote(t, target, true)
					promoted = live(t, target)
				}
				return call()
			})
			_, err := backup(source, slow).Sync(t.Context())
			slow.MustDrain()
			more = promoted != nil
			if more {
				wantLines(t, live(t, target), promoted)
				wantRefusal(t, source, target, ErrPromoted)
			} else {
				must(t, err)
			}
		}) && more
	}
}

// live describes the users, and the buckets that are not replicas.
func live(t *testing.T, s *site) (lines []string) {
	all, err := directory(s).List(t.Context())
	must(t, err)
	for _, u := range all {
		lines = append(lines, fmt.Sprintf("%+v", *u))
	}
	buckets, err := s.Buckets(t.Context())
	must(t, err)
	for _, b := range buckets {
		if !b.Replica {
			lines = append(append(lines, b.Name), dump(t, in(s, b.Name))...)
		}
	}
	return lines
}

func TestPromotionResumesAfterAKill(t *testing.T) {
	for n, more := int64(1), true; more; n++ {
		_, source, target := stores(t)
		backUp(t, source, target)
		hook, died := dieAt(n)
		_ = Promote(t.Context(), target.Another(hook).Gateway, false, func(Event) {}) // how it fails does not matter
		more = died.Load()
		promote(t, target, false)
		wantLines(t, live(t, target), live(t, source))
	}
}

func TestLargeOrFailingBucketHoldsUpNoOther(t *testing.T) {
	_, source, target := stores(t)
	must(t, in(stock(source, "large"), "large").PutAll(20, 4, gatewaytest.Ascending))
	source.MustDrain()
	must(t, source.Instances.Remove(t.Context(), in(source, "two").Entries("k")[0].Instance))
	b := backup(source, target)
	b.Turn = time.Nanosecond
	sum, err := b.Sync(t.Context())
	must(t, err)
	if sum.Behind == 0 || len(sum.Failures) != 1 || !errors.Is(sum.Failures[0].Err, codec.ErrCorrupt) {
		t.Errorf("the first round reports %+v", sum)
	}
	wantLines(t, dump(t, in(target, "one")), dump(t, in(source, "one")))
	if err := Promote(t.Context(), target.Gateway, false, nil); !errors.Is(err, ErrIncomplete) || !strings.Contains(err.Error(), "large (copying)") {
		t.Errorf("promoting it now: %v", err)
	}
	for round := 0; sum.Behind > 0 && round < 20; round++ {
		sum, err = b.Sync(t.Context())
		must(t, err)
	}
	want := Summary{Buckets: 3, Users: 2, Versions: 22, Bytes: sum.Bytes, Lag: sum.Lag, Failures: sum.Failures}
	if !reflect.DeepEqual(sum, want) || len(sum.Failures) != 1 {
		t.Errorf("the last round reports %+v", sum)
	}
	wantLines(t, dump(t, in(target, "large")), dump(t, in(source, "large")))
}

func TestCostOfABucketDoesNotGrowWithTheirNumber(t *testing.T) {
	cost := func(buckets int) (first, idle, atOnce int64) {
		w := gatewaytest.NewWorld(t)
		source, target := w.NewSite(t), w.NewSite(t)
		for i := range buckets {
			source.AddBucket(fmt.Sprint("box", i), meta.Unversioned)
		}
		var mu sync.Mutex
		var calls, running int64
		count := func(_ string, _ bool, call func() error) error {
			mu.Lock()
			calls, running, atOnce = calls+1, running+1, max(atOnce, running+1)
			mu.Unlock()
			defer func() { mu.Lock(); running--; mu.Unlock() }()
			_ = source.Runtime.Sleep(context.Background(), time.Millisecond) // so that calls overlap if they can
			return call()
		}
		b := backup(source.Another(count), target.Another(count))
		for _, perBucket := range []*int64{&first, &idle} {
			sum, err := b.Sync(t.Context())
			must(t, err, b.Target.Drain(t.Context()), b.Source.Drain(t.Context()))
			if sum.Buckets != buckets || len(sum.Failures) > 0 {
				t.Fatalf("the backup reports %+v", sum)
			}
			mu.Lock()
			*perBucket, calls = calls/int64(buckets), 0
			mu.Unlock()
		}
		return first, idle, atOnce
	}
	fewFirst, fewIdle, _ := cost(10)
	first, idle, atOnce := cost(300)
	if first > fewFirst || idle > fewIdle || atOnce > 2*bucketsAtOnce {
		t.Errorf("a bucket takes %d and then %d calls, %d at once; among 10 it takes %d and %d", first, idle, atOnce, fewFirst, fewIdle)
	}
}
