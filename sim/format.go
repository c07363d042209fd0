package sim

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/format/rawhead"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/maintenance/upgrade"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/shard"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

func upgradeStore(g *gateway.Gateway) error {
	_, err := upgrade.Run(ctx, g, upgrade.Options{Scope: walk.Scope{Width: 2}})
	return err
}

// describeBucket changes one of a bucket's documents. Whoever looks the bucket up reads those, and
// finding them gone counts as damage.
func (c *client) describeBucket(*workload, string) {
	tags := []meta.Field{{Name: "label", Value: c.label("t")}}[:c.rng.IntN(2)]
	c.classify(c.node.do(func(g *gateway.Gateway) error {
		return g.Configure(ctx, c.bucket, func(s *meta.Settings) error {
			s.Tags = tags
			return nil
		})
	}))
}

// format checks that an upgrade has left no bucket out, and that a bucket's object has an exact
// copy of its record and at most one set of documents that may yet be used.
func (a *audit) format(r *buckets.Record) error {
	state, err := a.Format(ctx)
	if err != nil || state.Has(meta.Format) && r.NeedsUpgrade() {
		return errors.Join(err, fmt.Errorf("the store has %+v, and the bucket %+v", state, r))
	} else if r.Format < 2 {
		a.needed[names.Bucket(r.ID)] = false // an upgrade may have begun with it
		return nil
	}
	a.needed[names.Bucket(r.ID)] = true
	if copied, err := a.Namespace.Copy(ctx, r.ID); err != nil || !reflect.DeepEqual(copied, r) {
		return errors.Join(err, fmt.Errorf("the record is %+v, and its copy %+v", r, copied))
	}
	return nil
}

// idleCopies compares the layout's copies of headers with the shards.
func (a *audit) idleCopies(bucket meta.BucketID, all []*shard.Header) error {
	idle, err := a.Index.Idle(ctx, bucket, 1<<30)
	for _, h := range all {
		if copied := idle[h.ID]; copied != nil && (copied.Seq != h.Seq || copied.Idle != h.Idle) {
			return fmt.Errorf("the layout has %+v for %+v", copied, h)
		}
	}
	return err
}

// history checks that a head has the rows that it should, given its key's versions, newest first.
func (a *audit) history(b *meta.Bucket, key string, versions []*meta.Version) error {
	var got, want []*meta.Version
	for i, v := range slices.Backward(versions) {
		if !v.Null && (i > 0 || v.Marker || !v.Origin.IsZero()) {
			want = append(want, v)
		}
	}
	err := rawhead.Rows(ctx, a.Store, names.Head(b.ID, key), func(_ uint64, v *meta.Version) error {
		got = append(got, v)
		return nil
	})
	if err != nil || !b.HeadsComplete(key) {
		return err
	}
	head, err := olh.Of(a.Store, b.ID, key).Read(ctx, 0)
	if err == nil && (!reflect.DeepEqual(got, want) || head.History.Versions != int64(len(versions))) {
		return fmt.Errorf("the head of %q counts %d versions and has %d rows, and the index has %d versions that need %d rows, or they differ",
			key, head.History.Versions, len(got), len(versions), len(want))
	}
	return err
}

// objectsOf lists the pool without the scheduler, and so at one moment.
func (w *world) objectsOf(kinds ...names.Kind) []string {
	all, _, err := w.pool.List(ctx, "", 100_000)
	w.must(err, "listing the pool")
	return slices.DeleteFunc(all, func(name string) bool { return !slices.Contains(kinds, names.Parse(name).Kind) })
}

func (w *world) lose(object string) {
	w.note("pool", "loses", object)
	w.must(w.pool.Write(ctx, object, &rados.WriteOp{Remove: true}), "losing an object")
	w.needsSweep = true
}
