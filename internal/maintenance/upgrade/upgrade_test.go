package upgrade_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/upgrade"
	"example.com/varve/internal/testing/gatewaytest"
)

var errCutOff = errors.New("cut off")

func oldBucket(t *testing.T) *gatewaytest.Site {
	s := gatewaytest.NewOld(t)
	s.B = s.AddBucket("box", meta.Enabled)
	return s
}

func run(s *gatewaytest.Site) (upgrade.Report, error) {
	return upgrade.Run(s.T.Context(), s.Gateway, upgrade.Options{})
}

func mustRun(s *gatewaytest.Site) upgrade.Report {
	s.T.Helper()
	report, err := run(s)
	s.Must(err)
	s.MustDrain()
	if plan, err := upgrade.Prepare(s.T.Context(), s.Gateway); err != nil || !plan.Done() {
		s.T.Fatalf("left to do: %+v, %v", plan, err)
	}
	return report
}

// wantRebuildable checks that the heads have the whole history, by rebuilding the index from them.
func wantRebuildable(s *gatewaytest.Site) {
	s.T.Helper()
	check := func(repair bool) {
		s.T.Helper()
		_, err := fsck.Run(s.T.Context(), s.Gateway, fsck.Options{Repair: repair, Found: func(f fsck.Finding) error {
			if f.Repaired {
				return nil
			}
			return fmt.Errorf("%+v", f)
		}})
		s.Must(err)
	}
	_, err := gc.Run(s.T.Context(), s.Gateway, gc.Options{Full: true})
	s.Must(err)
	s.MustDrain()
	check(false)
	before := s.Entries("")
	for _, object := range s.Objects() {
		if names.Parse(object).Kind == names.KindShard || object == names.Buckets {
			s.Lose(object)
		}
	}
	check(true)
	if after := s.Entries(""); !reflect.DeepEqual(after, before) {
		s.T.Fatalf("a rebuild gives\n%+v\nfor\n%+v", after, before)
	}
}

func TestAnUpgradeChangesNothingThatClientsSee(t *testing.T) {
	for seed := range uint64(6) {
		s, random := oldBucket(t), rand.New(rand.NewPCG(seed, 0))
		s.Churn(random, 60)
		s.Version([]meta.Versioning{meta.Enabled, meta.Suspended}[seed%2])
		s.Churn(random, 30)
		s.MustDrain()
		before := s.Entries("")
		cursor, err := feed.Now(t.Context(), s.Index, s.B.ID)
		s.Must(err)

		m := s.NewMeter(nil)
		cost := m.Measure(func() { mustRun(m.Site) })
		if cost.On[names.KindInstance].Writes+cost.On[names.KindTail].Writes != 0 {
			t.Errorf("the upgrade wrote bytes: %+v", cost)
		}
		if after := s.Entries(""); !reflect.DeepEqual(after, before) {
			t.Fatalf("got\n%+v\nwant\n%+v", after, before)
		}
		s.Write("a", "by a gateway that still has the old record")
		var keys []string
		s.Must(cursor.Read(t.Context(), s.Index, func(c feed.Change) error {
			keys = append(keys, c.Key)
			return nil
		}))
		if !slices.Equal(keys, []string{"a"}) {
			t.Errorf("an old cursor reads %q", keys)
		}
		s.Churn(random, 20)
		wantRebuildable(s)
	}
}

func TestAnUpgradeThatIsCutOffAtAnyWriteIsFinished(t *testing.T) {
	for writes, done := int64(0), false; !done; writes++ {
		s := oldBucket(t)
		for _, key := range []string{"a", "a", "b", "b", "b"} {
			s.Fill(s.B, key, 10)
		}
		s.SplitAt("b")
		var made atomic.Int64
		doomed := s.Another(func(_ string, write bool, call func() error) error {
			if write && made.Add(1) > writes || made.Load() > writes {
				return errCutOff
			}
			return call()
		})
		_, err := run(doomed)
		_ = doomed.Drain(t.Context()) // it is dead
		if done = made.Load() <= writes; done {
			s.Must(err)
		}
		s.Fill(s.B, "a", 11)
		s.Fill(s.B, "c", 11)
		mustRun(s)
		wantRebuildable(s)
	}
}

func TestAStoreStaysAtFormat1UntilItIsUpgraded(t *testing.T) {
	s := oldBucket(t)
	s.Churn(rand.New(rand.NewPCG(1, 0)), 60)
	s.AddBucket("other", meta.Suspended)
	s.Maintain()
	for _, object := range s.Objects() {
		snapshot := s.Snapshot(object)
		for _, pair := range slices.Concat(snapshot.SetXattrs, snapshot.SetRows) {
			if strings.HasPrefix(string(pair.Value), "\x02") || names.Parse(object).Kind == names.KindBucket {
				t.Errorf("%s has %s = %q", object, pair.Name, pair.Value)
			}
		}
	}
	if plan, err := upgrade.Prepare(t.Context(), s.Gateway); err != nil || plan.Number != 1 || plan.Buckets != 2 || plan.Versions != int64(len(s.Entries(""))) {
		t.Errorf("the plan is %+v, %v", plan, err)
	}
	other := s.Another(nil)
	if report := mustRun(s); report.Buckets != 2 {
		t.Errorf("got %+v", report)
	}
	if b := other.AddBucket("new", meta.Unversioned); b.Format != 2 {
		t.Errorf("a gateway that was running makes a bucket of format %d", b.Format)
	}
	if report := mustRun(s); report != (upgrade.Report{}) {
		t.Errorf("a second run: %+v", report)
	}
}

func TestADamagedBucketHoldsUpNoOther(t *testing.T) {
	s := oldBucket(t)
	damaged := s.AddBucket("a-damaged", meta.Enabled)
	e := s.Fill(damaged, "k", 10)
	s.Lose(names.Shard(damaged.ID, 1))
	if _, err := upgrade.Prepare(t.Context(), s.Gateway); err != nil {
		t.Error(err)
	}
	report, err := run(s)
	if !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), "a-damaged") || report.Buckets != 1 {
		t.Errorf("got %+v, %v", report, err)
	}
	if format, err := s.Format(t.Context()); err != nil || format.Has(2) {
		t.Errorf("the store has %+v, %v", format, err)
	}
	damaged, err = s.Namespace.Lookup(t.Context(), damaged.Name)
	s.Must(err)
	s.Readable(damaged, e)
}

func TestALostFormatNumberIsWorkedOut(t *testing.T) {
	for want, s := range map[int]*gatewaytest.Site{1: oldBucket(t), 2: gatewaytest.TinyBucket(t, meta.Enabled)} {
		for _, lost := range [][]string{{names.Format}, {names.Format, names.Buckets}} {
			for _, object := range lost {
				s.Lose(object)
			}
			g, err := gateway.Open(t.Context(), s.Store, gateway.Options{})
			s.Must(err)
			if format, err := g.Format(t.Context()); err != nil || format.Number != want {
				t.Errorf("without %q: got %+v, %v; want %d", lost, format, err, want)
			}
			s.Must(g.Close(t.Context()))
		}
	}
}

func TestANumberThatIsBehindTheBucketsIsReported(t *testing.T) {
	s := gatewaytest.TinyBucket(t, meta.Enabled)
	s.SetXattr(names.Format, "format", "1") // as release 1 does to a store without a number
	var details []string
	_, err := fsck.Run(t.Context(), s.Gateway, fsck.Options{Found: func(f fsck.Finding) error {
		details = append(details, f.Detail)
		return nil
	}})
	if err != nil || len(details) != 1 || !strings.Contains(details[0], "varve upgrade") {
		t.Errorf("found %q, %v", details, err)
	}
	mustRun(s)
	wantRebuildable(s)
}

func TestALaterFormatStopsARunningGateway(t *testing.T) {
	s := gatewaytest.TinyBucket(t, meta.Enabled)
	s.Drop(s.B, "k", s.Fill(s.B, "k", 3*gatewaytest.Chunk).VersionID)
	s.SetXattr(names.Format, "format", fmt.Sprint(meta.Format+1))
	writes := s.Pool.Writes.Load()

	_, err := gc.Run(t.Context(), s.Gateway, gc.Options{Full: true})
	gatewaytest.WantError(t, "GC", err, codec.ErrNewer)
	_, err = fsck.Run(t.Context(), s.Gateway, fsck.Options{Repair: true})
	gatewaytest.WantError(t, "fsck", err, codec.ErrNewer)
	_, err = run(s)
	gatewaytest.WantError(t, "an upgrade", err, codec.ErrNewer)
	gatewaytest.WantError(t, "the health check", s.Ping(t.Context()), codec.ErrNewer)
	if s.Pool.Writes.Load() != writes {
		t.Error("the store was written to")
	}
}
