//go:build ceph && throwaway

package ceph

import (
	"errors"
	"testing"

	"example.com/varve/rados"
)

func TestOnlyWritesThatFreeSpacePassTheFailsafe(t *testing.T) {
	s := open(t, testConfig(t))
	row := func(name string, frees bool) *rados.WriteOp {
		return &rados.WriteOp{SetRows: []rados.Pair{{Name: name}}, Frees: frees}
	}
	must(t, s.Write(t.Context(), "x", row("before", false)))
	admin(t, "tell", "osd.0", "injectfull", "failsafe")
	defer eventually(t, nil, grow(t, s))
	defer admin(t, "tell", "osd.0", "injectfull", "none")
	eventually(t, rados.ErrNoSpace, grow(t, s))

	if err := s.Write(t.Context(), "x", row("refused", false)); !errors.Is(err, rados.ErrNoSpace) {
		t.Errorf("a write that frees nothing: got %v, want no space", err)
	}
	must(t, s.Write(t.Context(), "x", row("taken", true)))
	must(t, s.Write(t.Context(), "x", &rados.WriteOp{RemoveRows: []string{"before"}}))
	res, err := s.Read(t.Context(), "x", &rados.ReadOp{Scans: []rados.Scan{{Limit: 10}}})
	must(t, err)
	if rows := res.Pages[0].Rows; len(rows) != 1 || rows[0].Name != "taken" {
		t.Errorf("the object has the rows %v", rows)
	}
}
