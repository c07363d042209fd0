package buckets_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

func setRow(w *gatewaytest.Site, row string, value []byte) {
	w.Change(names.Buckets, rados.WriteOp{SetRows: []rados.Pair{{Name: row, Value: value}}})
}

func TestARowWithAnotherBucketsRecordIsDamaged(t *testing.T) {
	w := gatewaytest.New(t)
	mine := w.AddBucket("mine", meta.Unversioned)
	w.AddBucket("yours", meta.Unversioned)
	rows, err := names.Rows(t.Context(), w.Store, names.Buckets, "nyours")
	w.Must(err)
	setRow(w, "nmine", rows[0].Value)
	if b, err := w.FreshBucket(t.Context(), "mine"); !errors.Is(err, codec.ErrCorrupt) {
		t.Errorf("the name leads to %+v, %v", b, err)
	}
	all, err := w.Buckets(t.Context())
	if len(all) != 2 || all[0].ID != mine.ID || !errors.Is(err, codec.ErrCorrupt) || badrow.IgnoreCopied(err) != nil {
		t.Errorf("listed %+v, %v", all, err)
	}
}

func TestADamagedNoteAboutANameIsNotForgotten(t *testing.T) {
	w := gatewaytest.New(t)
	setRow(w, "tformer", []byte("junk"))
	setRow(w, "tsound", codec.Encode(new(w.Now())))
	w.Clock.Advance(time.Hour)
	w.Must(w.Namespace.ForgetNames(t.Context()))
	if left := w.Rows(names.Buckets, "t"); !slices.Equal(left, []string{"tformer"}) {
		t.Errorf("left are %q", left)
	}
	w.AddBucket("former", meta.Unversioned)
}

func TestARepairDoesNotUndoALaterChange(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	b := w.AddBucket("box", meta.Unversioned)
	setRow(w, "nbox", []byte("junk"))
	damage, err := w.Namespace.Check(ctx)
	w.Must(err, w.SetVersioning(ctx, b, meta.Enabled))
	setRow(w, "nbox", []byte("junk"))
	if err := w.Store.Write(ctx, names.Buckets, damage[0].Repair); !errors.Is(err, rados.ErrGuard) {
		t.Errorf("a repair from the old copy: %v", err)
	}
}
