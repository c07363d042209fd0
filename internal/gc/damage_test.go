package gc_test

import (
	"errors"
	"slices"
	"testing"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/fixture"
	"example.com/varve/internal/gc"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/names"
	"example.com/varve/rados"
)

func TestASweepKeepsWhatTheIndexHasLost(t *testing.T) {
	damages := map[string]func(w *fixture.World, shard string, earlier rados.WriteOp){
		"every row": func(w *fixture.World, shard string, _ rados.WriteOp) {
			bare := w.Snapshot(shard)
			bare.SetRows = nil
			w.Replace(shard, bare)
		},
		"the last changes": func(w *fixture.World, shard string, earlier rados.WriteOp) { w.Replace(shard, earlier) },
	}
	for name, damage := range damages {
		t.Run(name, func(t *testing.T) {
			w := fixture.New(t)
			b := w.NewBucket("box", meta.Enabled)
			shard := names.Shard(b.ID, 1)
			first := w.Write(b, "k", 10)
			earlier := w.Snapshot(shard)
			second, third := w.Write(b, "k", 3*fixture.Chunk), w.Write(b, "k", 11)
			w.Must(w.Close(t.Context())) // a sweep leaves alone whatever has a lease
			damage(w, shard, earlier)

			w = w.Another()
			before := w.Objects()
			if _, err := gc.Run(t.Context(), w.Gateway, gc.Options{Full: true}); !errors.Is(err, codec.ErrCorrupt) {
				t.Errorf("the sweep ended with %v", err)
			}
			after := w.Objects()
			if lost := slices.DeleteFunc(before, func(object string) bool { return slices.Contains(after, object) }); len(lost) > 0 {
				t.Fatalf("the sweep removed %q", lost)
			}
			w.Readable(b, first)
			w.Readable(b, second)
			w.Readable(b, third)
		})
	}
}
