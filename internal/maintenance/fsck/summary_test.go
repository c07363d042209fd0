package fsck

import (
	"slices"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/gatewaytest"
)

func TestAnOldLayoutHasFalseSummaries(t *testing.T) {
	for _, layoutRows := range []int{64, 2} {
		s := gatewaytest.NewWorld(t).NewBucket(t, meta.Enabled)
		s.Limits.LayoutRows = layoutRows
		s = s.Another(nil)
		for _, key := range []string{"b", "c", "d", "e", "f"} {
			s.Write(key, "text")
			_, err := s.Split(t.Context(), s.B, key)
			s.Must(err)
		}
		s.MustDrain()
		s.Maintain()
		if _, found := check(s, Options{}); found != nil {
			t.Fatalf("a sound layout: %+v", found)
		}
		pages, err := s.Index.LayoutPages(t.Context(), s.B.ID)
		s.Must(err)
		var putBack []func()
		for _, page := range append(pages, 0) {
			object := names.Layout(s.B.ID, page)
			was := s.Snapshot(object)
			putBack = append(putBack, func() { s.Replace(object, was) })
		}
		s.Remove("b", "")
		s.Write("e2", "text")
		s.MustDrain()
		for _, f := range putBack {
			f()
		}

		for _, opts := range []Options{{}, {Repair: true}} {
			_, found := check(s, opts)
			if len(found) != 2 || slices.ContainsFunc(found, func(f Finding) bool { return f.Kind != Layout || f.Repaired != opts.Repair }) {
				t.Fatalf("%d pages, repair %t: %+v", len(pages), opts.Repair, found)
			}
		}
		if _, found := check(s, Options{}); found != nil {
			t.Errorf("after the repair: %+v", found)
		}
		page, err := s.List(t.Context(), s.B, gateway.ListInput{Limit: 10})
		s.Must(err)
		var keys []string
		for _, e := range page.Entries {
			keys = append(keys, e.Key)
		}
		if want := []string{"c", "d", "e", "e2", "f"}; !slices.Equal(keys, want) {
			t.Errorf("the bucket lists %q, want %q", keys, want)
		}
	}
}
