package sim

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

// The pool can lose parts of the index. While any is lost, requests may fail with damage, but no
// answer may be wrong. After a repair, every key has the history that its clients were told.
//
// A repair cannot recover a commit that has not been rolled forward, and says so. That is not a
// history that the checker knows, so an object is lost only while no commit depends on it alone.

var indexKinds = []names.Kind{names.KindShard, names.KindLayout, names.KindSegment}

func repair(g *gateway.Gateway) (fsck.Report, error) {
	return fsck.Run(ctx, g, fsck.Options{Repair: true, Scope: walk.Scope{Width: 2}})
}

func collectAll(g *gateway.Gateway) error {
	_, err := gc.Run(ctx, g, gc.Options{Full: true})
	return err
}

// startLosses is startJobs for a run in which objects are lost beside the clients and the other
// faults, with GC and repairs.
func (w *world) startLosses() *jobs {
	c := &jobs{world: w, stopped: w.outside.NewEvent(), tasks: rt.NewTasks(w.outside)}
	w.losing = true
	c.repeat("gc", func(l *incarnation) error { return collectAll(l.g) })
	for range pick(w.scheduler, 1, 1, 2) {
		c.repeat("repair", func(l *incarnation) error {
			_, err := repair(l.g)
			return err
		})
	}
	c.tasks.Go(func() {
		for left := pick(w.scheduler, 1, 2, 5); left > 0 && !c.stopped.WaitFor(c.upTo(300*time.Millisecond)); {
			if object := pick(w.scheduler, append(w.objectsOf(indexKinds...), names.Buckets)...); w.hasSecondCopy(object) {
				w.lose(object)
				left--
			}
		}
	})
	return c
}

// hasSecondCopy reports whether the heads or the buckets' objects have all that an object does.
func (w *world) hasSecondCopy(object string) bool {
	if object == names.Buckets {
		return w.copiesAreCurrent()
	}
	o := names.Parse(object)
	return o.Kind != names.KindShard || !slices.ContainsFunc(w.objectsOf(names.KindShard), func(other string) bool {
		res, err := w.pool.Read(ctx, other, &rados.ReadOp{Xattrs: true})
		w.must(err, "reading a shard")
		h, err := codec.Decode[shard.Header](res.Xattrs["header"])
		w.must(err, "reading a header")
		return names.Parse(other).Bucket == o.Bucket && h.Counts.Pending > 0
	})
}

// copiesAreCurrent reports whether the list is there, and each bucket's object has its record.
func (w *world) copiesAreCurrent() bool {
	rows, err := names.Rows(ctx, w.pool, names.Buckets, "i")
	w.must(err, "reading the list")
	return len(rows) > 0 && len(rows) == len(w.objectsOf(names.KindBucket)) && !slices.ContainsFunc(rows, func(row rados.Pair) bool {
		r := buckets.RecordIn(row, nil)
		res, err := w.pool.Read(ctx, names.Bucket(r.ID), &rados.ReadOp{Rows: []string{"record"}})
		return err != nil || r.State == buckets.Creating || !bytes.Equal(res.Rows["record"], row.Value)
	})
}

// mend repairs the store once the faults have stopped. A second run must find nothing.
func (w *world) mend() {
	w.awaitCalm()
	w.must(w.nodes[0].do(func(g *gateway.Gateway) error {
		if _, err := repair(g); err != nil {
			return err
		}
		_, err := fsck.Run(ctx, g, fsck.Options{Found: func(f fsck.Finding) error {
			if f.Kind == fsck.Orphan {
				return nil // a gateway that died has left it, and the audit sees to that
			}
			return fmt.Errorf("after a repair: %+v", f)
		}})
		return err
	}), "the last repair")
	w.losing = false
}

// drill loses either heads or the index of a store that is at rest, and repairs it.
func (w *world) drill(keys []string) {
	w.shutDown()
	w.losing = true
	objects, share := append(w.objectsOf(indexKinds...), names.Buckets), pick(w.scheduler, 0.3, 1)
	if w.chance(0.2) {
		objects = w.objectsOf(names.KindHead)
	}
	for _, object := range objects {
		if w.chance(share) {
			w.lose(object)
		}
	}
	if err := w.nodes[0].do(collectAll); !errors.Is(err, codec.ErrCorrupt) {
		w.must(err, "GC before the repair")
	}
	w.mend()
	w.converge(keys)
}

// rebuildable reports whether the store has format 2.
func (w *world) rebuildable() bool { return w.options.Format == meta.Format || w.upgrading }
