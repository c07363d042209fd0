package buckets_test

import (
	"fmt"
	"strings"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/rados"
)

// longRules returns a document of about 1 kB for each rule.
func longRules(rules int) string {
	var doc strings.Builder
	for i := range rules {
		fmt.Fprintf(&doc, "<Rule><Prefix>%01000d</Prefix><Status>Enabled</Status><Expiration><Days>1</Days></Expiration></Rule>", i)
	}
	return "<LifecycleConfiguration>" + doc.String() + "</LifecycleConfiguration>"
}

func (n *fixture) setLifecycle(b *meta.Bucket, doc string) {
	n.t.Helper()
	must(n.t, n.Edit(n.t.Context(), b, func(next *meta.Bucket) error {
		next.Lifecycle = doc
		return nil
	}))
}

func (n *fixture) wantLifecycle(name, want string, overflowRows int) {
	n.t.Helper()
	all, err := n.List(n.t.Context())
	must(n.t, err)
	for _, b := range append(all, n.another().use(name)) {
		if b.Lifecycle != want {
			n.t.Errorf("the rules have %d bytes, want %d", len(b.Lifecycle), len(want))
		}
	}
	if rows := n.rowNames("x"); len(rows) != overflowRows {
		n.t.Errorf("the overflow rows are %q, want %d", rows, overflowRows)
	}
}

func TestLifecycleRulesMayOutgrowARow(t *testing.T) {
	n, ctx := namespaceOf(t, 1), t.Context()
	long, longer := longRules(1000), longRules(1500)
	b := n.createFor("ann", "box", meta.Settings{Lifecycle: longer})
	n.wantLifecycle("box", longer, 3)
	n.setLifecycle(b, long)
	n.wantLifecycle("box", long, 2)
	must(t, n.Edit(ctx, b, enableVersioning), n.Rename(ctx, b, "moved"))
	n.tidy()
	n.wantLifecycle("moved", long, 2)

	rows, err := names.Rows(ctx, n.store, names.Buckets, "")
	must(t, err)
	if salvaged := buckets.RecordIn(rows[0], rows); salvaged.Lifecycle != long {
		t.Errorf("salvage finds %d bytes of rules, want %d", len(salvaged.Lifecycle), len(long))
	}

	b = n.use("moved")
	n.setLifecycle(b, longRules(1))
	n.wantLifecycle("moved", longRules(1), 0)
	n.setLifecycle(b, long)
	must(t, n.Delete(ctx, b))
	record, err := n.Record(ctx, b.ID)
	must(t, err, n.Forget(ctx, record))
	if left := n.rowNames("x"); left != nil {
		t.Errorf("a forgotten bucket has left %q", left)
	}
}

func TestRelease1FindsWholeRulesInTheRecordAndMayReplaceThem(t *testing.T) {
	n := namespaceOf(t, 1)
	b := n.createFor("ann", "box", meta.Settings{Lifecycle: longRules(1000)})
	rows, err := names.Rows(t.Context(), n.store, names.Buckets, "nbox")
	must(t, err)
	record, err := codec.Decode[buckets.Record](rows[0].Value)
	must(t, err)
	if rules, err := lifecycle.Load(record.Lifecycle, 0); err != nil || len(rules.Prefixes()) < 200 {
		t.Errorf("the record has %d rules: %v", len(rules.Prefixes()), err)
	}

	record.Lifecycle = ""
	value := codec.Encode(record)
	n.changeRows(rados.WriteOp{SetRows: []rados.Pair{{Name: "nbox", Value: value}, {Name: "i" + codec.Ordinal(uint64(b.ID)), Value: value}}})
	n.wantLifecycle("box", "", 2)
	n.tidy()
	n.wantLifecycle("box", "", 0)
}

func TestDamagedOverflowIsReportedAndLeavesTheBucketUsable(t *testing.T) {
	n, long := namespaceOf(t, 1), longRules(1000)
	b := n.createFor("ann", "box", meta.Settings{Lifecycle: long})
	wantDamage := func(want int) {
		t.Helper()
		if damage, err := n.Check(t.Context()); err != nil || len(damage) != want {
			t.Errorf("found %v and %v, want %d reports", damage, err, want)
		}
	}
	wantDamage(0)
	n.changeRows(rados.WriteOp{SetRows: []rados.Pair{{Name: n.rowNames("x")[1], Value: []byte("junk")}}})
	must(t, n.Edit(t.Context(), b, enableVersioning))
	wantDamage(1)
	if _, err := lifecycle.Load(n.use("box").Lifecycle, 0); err != nil {
		t.Error(err)
	}
	n.setLifecycle(b, long)
	wantDamage(0)
	n.wantLifecycle("box", long, 2)
}
