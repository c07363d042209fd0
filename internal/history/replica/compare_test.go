package replica

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

// expire lets the source's log drop all that it has.
func expire(source *site) {
	source.MustDrain()
	source.Clock.Advance(30 * 24 * time.Hour)
	source.Maintain()
}

func TestOnlyAMissedChangeIsAGap(t *testing.T) {
	_, source, target := pair(t, meta.Enabled)
	converge(t, source, target)
	source.Write("k", "replayed")
	converge(t, source, target)
	expire(source)
	if status := converge(t, source, target); status.Gaps != 0 {
		t.Errorf("having missed nothing, it reports %+v", status)
	}
	source.Write("k", "missed")
	expire(source)
	missed := source.Now()
	if status := converge(t, source, target); status.Gaps != 1 || status.Bytes != int64(len("missed")) || status.Phase != Following {
		t.Errorf("it reports %+v, want one gap, and only the missed version sent", status)
	}
	if whole, _, err := Origin(t.Context(), target.Store, target.B); err != nil || whole < missed {
		t.Errorf("the copy's log claims to be whole from %d, before %d: %v", whole, missed, err)
	}
}

func TestComparisonMakesUpForEveryKindOfChange(t *testing.T) {
	for seed := range uint64(6) {
		w, source, target := pair(t, meta.Unversioned)
		second, r := w.NewSite(t), rand.New(rand.NewPCG(seed, 1))
		for _, next := range []meta.Versioning{meta.Enabled, meta.Suspended, meta.Enabled, meta.Suspended} {
			converge(t, source, target)
			converge(t, target, second)
			source.Write("missed", "text")
			source.Churn(r, r.IntN(40))
			source.Version(next)
			source.Churn(r, r.IntN(10))
			expire(source)

			// The source changes between the batches of the comparison.
			busy := replicator(source, target)
			busy.Report = func(s Status) {
				if s.Phase == Comparing {
					source.Churn(r, int(seed%3)*5)
				}
			}
			status, err := busy.Sync(t.Context())
			must(t, err)
			if status.Gaps != 1 {
				t.Fatalf("seed %d: it reports %+v, want a gap", seed, status)
			}
			source.Churn(r, 15)
			converge(t, source, target)
			if status := converge(t, target, second); status.Gaps != 0 {
				t.Errorf("seed %d: the copy's own log has a gap", seed)
			}
		}
		wantSound(t, target)
	}
}

func wantSound(t *testing.T, s *site) {
	t.Helper()
	s.MustDrain()
	_, err := fsck.Run(t.Context(), s.Gateway, fsck.Options{Found: func(p fsck.Finding) error {
		t.Errorf("fsck finds %+v", p)
		return nil
	}})
	must(t, err)
}

func TestKillDuringAComparison(t *testing.T) {
	sweep(t, func(t *testing.T, source, target *site, n int64) bool {
		before(source)
		converge(t, source, target)
		afterwards(source)
		expire(source)
		died := killed(t, source, target, n)
		if !slices.Contains(target.ListedKeys(), "tagged") {
			t.Error("the copy has lost a key meanwhile")
		}
		source.Write("gone", "once more")
		converge(t, source, target)
		return died
	})
}

func TestGapAfterAnInterruptedFirstCopy(t *testing.T) {
	sweep(t, func(t *testing.T, source, target *site, n int64) bool {
		before(source)
		died := killed(t, source, target, n)
		afterwards(source)
		expire(source)
		converge(t, source, target)
		return died
	})
}

func TestComparisonsAtOnce(t *testing.T) {
	for seed := range uint64(4) {
		_, source, target := pair(t, meta.Enabled)
		r := rand.New(rand.NewPCG(seed, 2))
		source.Churn(r, 40)
		converge(t, source, target)
		source.Churn(r, 40)
		expire(source)
		var all sync.WaitGroup
		for range 3 {
			one := replicator(source.Another(nil), target.Another(nil))
			all.Go(func() {
				if _, err := one.Sync(t.Context()); err != nil {
					t.Errorf("seed %d: %v", seed, err)
				}
			})
		}
		all.Wait()
		converge(t, source, target)
	}
}

func TestComparisonFollowsARemovalThatHasNotRolledForward(t *testing.T) {
	for _, size := range []int{1, 3 * gatewaytest.Chunk} {
		_, source, target := pair(t, meta.Enabled)
		e := source.Fill(source.B, "k", size)
		converge(t, source, target)
		crashing := source.Another(func(name string, write bool, call func() error) error {
			if write && names.Parse(name).Kind == names.KindInstance {
				return rados.ErrUnavailable
			}
			return call()
		})
		crashing.Drop(source.B, "k", e.VersionID)
		expire(source)
		if stored, err := hasBytes(t.Context(), source.Gateway, &e.Version); !stored {
			t.Fatalf("the instance has gone already: %v", err)
		}
		_, err := replicator(source, target).Sync(t.Context())
		must(t, err)
		if keys := target.ListedKeys(); len(keys) > 0 {
			t.Errorf("the copy still has %q", keys)
		}
	}
}

func TestComparisonTakesNoLossForARemoval(t *testing.T) {
	for name, c := range map[string]struct {
		lose func(source *site) (undo func())
		want error
	}{
		"lost rows": {want: codec.ErrCorrupt, lose: func(source *site) func() {
			shard := names.Shard(source.B.ID, uint64(index.First))
			without := source.Snapshot(shard)
			return func() { source.Replace(shard, without) }
		}},
		"a source that has gone back": {want: gateway.ErrDiverged, lose: (*site).BackUp},
	} {
		t.Run(name, func(t *testing.T) {
			_, source, target := pair(t, meta.Enabled)
			source.Write("other", "text")
			source.MustDrain()
			lose := c.lose(source)
			source.Write("k", "text")
			source.MustDrain()
			converge(t, source, target)
			lose()
			*source = *source.Another(nil)
			for i := range 8 {
				source.Write("other", fmt.Sprint(i))
			}
			expire(source)
			fails(t, replicator(source, target), c.want)
			if text := target.Text(target.Get(t.Context(), target.B, "k", "")); text != "text" {
				t.Errorf("the copy holds %q", text)
			}
		})
	}
}
