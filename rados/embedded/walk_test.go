package embedded

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"example.com/varve/rados"
)

func TestScanRemembersTombstones(t *testing.T) {
	s := openMemory(t)
	fillRows(t, s, 1000, 990)
	_, err := s.Read(t.Context(), "shard", &rados.ReadOp{Scans: []rados.Scan{{Limit: 1}}})
	must(t, err)
	omap := s.root.keys.rows(&record{Omap: 1})
	if known, ok := s.gaps.around([]byte(omap+rowName(0)), s.leader.last); !ok || known.to <= omap+rowName(989) {
		t.Fatalf("the gap is %q", known.to)
	}
}

// Old and new snapshots share the gaps that they find, while rows are written into those
// gaps again.
func TestGapsHideNoRow(t *testing.T) {
	const rows = 300
	s, dice := openMemory(t), rand.New(rand.NewPCG(1, 1))
	fillRows(t, s, rows, rows)
	omap, live := s.root.keys.rows(&record{Omap: 1}), map[string]bool{}
	var held [4]struct {
		snap *snapshot
		rows []string
	}
	for step := range 4000 {
		row := rowName(dice.IntN(rows))
		op := &rados.WriteOp{SetRows: []rados.Pair{{Name: row}}}
		live[row] = true
		if dice.IntN(4) == 0 {
			op.RemoveRows = slices.Collect(maps.Keys(live))
			clear(live)
		}
		must(t, s.Write(t.Context(), "shard", op))
		if dice.IntN(3) > 0 {
			must(t, s.exclusively(s.rotate))
		}
		h := &held[dice.IntN(len(held))]
		if h.snap == nil {
			h.snap, h.rows = s.snapshot(), slices.Sorted(maps.Keys(live))
			continue
		}
		after := rowName(dice.IntN(2) * dice.IntN(rows))
		page, err := scanRows(h.snap, omap, rados.Scan{After: after, Limit: rows})
		must(t, err)
		want := slices.DeleteFunc(slices.Clone(h.rows), func(row string) bool { return row <= after })
		if !slices.EqualFunc(page.Rows, want, func(got rados.Pair, want string) bool { return got.Name == want }) {
			t.Fatalf("step %d: got %v, want %v", step, page.Rows, want)
		}
		h.snap.release()
		h.snap = nil
	}
}
