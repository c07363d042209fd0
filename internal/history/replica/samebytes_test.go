package replica

import (
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
)

const chunks = 3

func revive(t *testing.T, s *site, id string) string {
	out, err := s.Revive(t.Context(), s.B, "k", id, gateway.Request{})
	must(t, err)
	return out.VersionID
}

// holdsTails checks a store after GC.
func holdsTails(t *testing.T, s *site, want int) {
	t.Helper()
	s.MustDrain()
	_, err := gc.Run(t.Context(), s.Gateway, gc.Options{})
	must(t, err)
	report, err := fsck.Run(t.Context(), s.Gateway, fsck.Options{})
	must(t, err)
	tails := slices.DeleteFunc(s.Objects(), func(name string) bool { return names.Parse(name).Kind != names.KindTail })
	if len(tails) != want || report.Problems != 0 {
		t.Errorf("%d tails and %d problems, want %d and none", len(tails), report.Problems, want)
	}
}

func TestRestoredVersionsShareTheirTailsInEveryCopy(t *testing.T) {
	w, source, target := pair(t, meta.Unversioned)
	source.Write("k", strings.Repeat("x", chunks*gatewaytest.Chunk))
	source.Version(meta.Enabled)
	converge(t, source, target)
	second := revive(t, source, meta.NullID)
	third := revive(t, source, second)
	for _, id := range []string{meta.NullID, third, second} {
		if status := converge(t, source, target); status.Bytes != 0 {
			t.Errorf("%d bytes were sent again", status.Bytes)
		}
		holdsTails(t, target, chunks)
		fresh := w.NewSite(t)
		converge(t, target, fresh)
		holdsTails(t, fresh, chunks)
		source.Remove("k", id)
	}
	converge(t, source, target)
	holdsTails(t, target, 0)
}

func TestTailsRemovedBeforeTheCommitAreNotShared(t *testing.T) {
	_, source, target := pair(t, meta.Enabled)
	old := source.Write("k", strings.Repeat("x", chunks*gatewaytest.Chunk))
	converge(t, source, target)
	revive(t, source, old)
	resume := stall(t, source, target, instances(true))
	// A repair gives the version with the same bytes new tails, and GC takes those that were to be shared.
	sound, err := source.Instances.Read(t.Context(), source.Entries("k")[1].Instance)
	must(t, err)
	must(t, target.Repair(t.Context(), target.B, "k", target.Entries("k")[0].Version, &gateway.Original{Instance: sound, From: source.Instances}))
	resume()
	holdsTails(t, target, 2*chunks)
	converge(t, source, target)
}
