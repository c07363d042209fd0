package gc_test

import (
	"sync/atomic"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

func TestAFailedRemovalLeavesOnlyItsOwnGarbage(t *testing.T) {
	const versions = 100 // several batches
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Unversioned)
	for range versions {
		w.Fill(b, "k", 2*gatewaytest.Chunk)
	}
	w.Drop(b, "k", "")

	var removals atomic.Int64
	faulty := w.Another(func(name string, write bool, call func() error) error {
		if write && names.Parse(name).Kind == names.KindInstance && removals.Add(1) == versions/2 {
			return rados.ErrUnavailable
		}
		return call()
	})
	first, err := gc.Run(t.Context(), faulty.Gateway, gc.Options{})
	gatewaytest.WantError(t, "the first pass", err, rados.ErrUnavailable)
	if want := int(removals.Load()) - 1; first.Versions != want {
		t.Errorf("the first pass counted %d versions, and removed %d", first.Versions, want)
	}
	second, err := gc.Run(t.Context(), w.Gateway, gc.Options{})
	w.Must(err)
	if left := w.Data(); first.Versions+second.Versions != versions || len(left) > 0 {
		t.Errorf("the passes counted %d and %d versions, and left %q", first.Versions, second.Versions, left)
	}
}
