package replica

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/upgrade"
	"example.com/varve/internal/testing/gatewaytest"
)

func TestBackupBetweenFormats(t *testing.T) {
	for _, formats := range [][2]int{{1, 1}, {1, 2}, {2, 1}} {
		w, r := gatewaytest.NewWorld(t), rand.New(rand.NewPCG(0, 4))
		w.Format = formats[0]
		source := stock(w.NewSite(t), "one", "two")
		addUser(source, "ann", "A")
		w.Format = formats[1]
		target := w.NewSite(t)
		change := func(tag string) {
			in(source, "one").Churn(r, 20)
			must(t, source.Configure(t.Context(), in(source, "one").B, func(s *meta.Settings) error {
				s.Tags = []meta.Field{{Name: "round", Value: tag}}
				return nil
			}))
			backUp(t, source, target)
			swap(source)
			rotate(source, "ann", tag)
			wantLines(t, backUp(t, source, target), []string{"changed ann", "renamed one", "renamed two"})
		}
		backUp(t, source, target)
		change("before")
		if got := in(target, "one").B.Format; max(got, 1) != formats[1] {
			t.Errorf("formats %v: the copy has format %d", formats, got)
		}
		for _, s := range []*site{source, target} {
			_, err := upgrade.Run(t.Context(), s.Gateway, upgrade.Options{})
			must(t, err)
		}
		change("after")
		wantSound(t, target)
	}
}

func TestBackupCatchesUpAfterARebuild(t *testing.T) {
	for seed := range uint64(4) {
		_, source, target := stores(t)
		r := rand.New(rand.NewPCG(seed, 3))
		in(source, "one").Churn(r, 40)
		backUp(t, source, target)
		in(source, "one").Churn(r, int(seed%2)*20)
		source.MustDrain()
		before := everything(t, target)
		for _, object := range source.Objects() {
			if kind, _, _ := strings.Cut(object, "."); slices.Contains([]string{"shard", "layout", "log", "buckets"}, kind) {
				source.Lose(object)
			}
		}
		source = source.Another(nil)
		if sum, err := backup(source, target).Sync(t.Context()); err == nil && len(sum.Failures) == 0 {
			t.Errorf("seed %d: the backup does not notice the loss", seed)
		}
		wantLines(t, everything(t, target), before)

		_, err := fsck.Run(t.Context(), source.Gateway, fsck.Options{Repair: true, Found: func(fsck.Finding) error { return nil }})
		must(t, err)
		in(source, "one").Churn(r, int(seed/2)*10)
		if events := backUp(t, source, target); !slices.Contains(events, "compared one") {
			t.Errorf("seed %d: the events are %q", seed, events)
		}
		in(source, "one").Churn(r, 20)
		wantLines(t, backUp(t, source, target), nil)
	}
}
