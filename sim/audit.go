package sim

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/shard"
	"example.com/varve/internal/testing/linearize"
	"example.com/varve/journal"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// errOrphan is a leak that only a sweep can find. Splits and archiving take no lease, so
// nothing leads GC to what they write after they have been aborted.
var errOrphan = errors.New("is an orphaned part of an index")

// converge runs once the faults have stopped. After GC the store must hold no unfinished work,
// and hold what the clients were told.
func (w *world) converge(keys []string) {
	w.awaitCalm()
	if w.chance(0.5) {
		w.readAll(keys) // reads help, so some runs have to do without
	}
	w.shutDown()
	w.collectAndAudit(w.pool)
	w.readAll(keys)
}

// awaitCalm waits until the last faults have had their effect.
func (w *world) awaitCalm() {
	w.script = nil
	for w.inFlight > 0 || slices.ContainsFunc(w.processes, func(p *process) bool { return !p.dead && p.stalled > w.now }) {
		w.sleep(time.Second)
	}
}

// shutDown ends every gateway in good order.
func (w *world) shutDown() {
	for _, n := range w.nodes {
		if l := n.incarnation; l != nil && l.call(func() {
			w.must(l.g.Close(ctx), "closing a gateway")
			if l.replica != nil {
				w.must(l.replica.Close(ctx), "closing a gateway")
			}
		}) {
			l.kill()
		}
	}
}

// collectAndAudit runs one pass of GC on a pool that nobody else uses, and audits it.
func (w *world) collectAndAudit(pool rados.Store) {
	p := &process{s: w.scheduler, name: "audit"}
	w.processes = append(w.processes, p)
	p.call(func() {
		pass := func(full bool) error {
			g, err := w.open(p, pool)
			w.must(err, "opening the store")
			_, err = gc.Run(ctx, g, gc.Options{Full: full})
			w.must(errors.Join(err, g.Close(ctx)), "the last GC")
			return (&audit{Gateway: g, needed: map[string]bool{}}).store()
		}
		err := pass(w.needsSweep)
		if errors.Is(err, errOrphan) && w.faulted {
			err = pass(true)
		}
		w.must(err, "after GC")
	})
}

// readAll reads every version of every key, for the history.
func (w *world) readAll(keys []string) {
	c := &client{world: w, id: -1, node: w.nodes[0]}
	for _, name := range bucketNames {
		if c.lookup(name) != linearize.OK {
			continue
		}
		c.list(linearize.List, 1000, keys...)
		entries := c.list(linearize.ListVersions, 0, keys...)
		for _, key := range keys {
			c.get(key, "")
			ids := w.ids[place{identity(c.bucket), key}]
			for i, id := range ids {
				// All that are listed, and the last few that are not.
				if i >= len(ids)-4 || slices.ContainsFunc(entries, func(e gateway.Entry) bool { return e.VersionID == id }) {
					if op := c.get(key, id); op.Outcome != linearize.OK && op.Outcome != linearize.Absent {
						w.fail("without faults: %s", &op)
					}
				}
			}
		}
	}
}

// audit works out from the index which objects the pool should hold. It shares
// no judgement with GC or fsck.
type audit struct {
	*gateway.Gateway
	needed map[string]bool
}

func (a *audit) store() error {
	if leases, err := lease.All(ctx, a.Store); err != nil || len(leases) > 0 {
		return errors.Join(err, fmt.Errorf("%d leases are left", len(leases)))
	}
	records, err := a.Namespace.Records(ctx)
	if err != nil {
		return err
	}
	for _, r := range records {
		if r.State != buckets.Active || r.Propagating {
			return fmt.Errorf("bucket %s is half done: %+v", r.Name, r)
		}
		if named, err := a.FreshBucket(ctx, r.Name); err != nil || named.ID != r.ID {
			return errors.Join(err, fmt.Errorf("the name %s does not lead to its bucket", r.Name))
		}
		if err := errors.Join(a.format(r), a.shards(&r.Bucket), a.keys(&r.Bucket)); err != nil {
			return fmt.Errorf("bucket %s: %w", r.Name, err)
		}
	}

	var stray error
	for cursor, more := "", true; more; more = cursor != "" {
		var objects []string
		objects, cursor, err = a.Store.List(ctx, cursor, 1000)
		if err != nil {
			return err
		}
		for _, object := range objects {
			_, known := a.needed[object]
			switch kind := names.Parse(object).Kind; {
			case known || kind == names.KindSingle:
			case kind == names.KindBucket || slices.Contains(indexKinds, kind):
				stray = fmt.Errorf("%s %w", object, errOrphan)
			default:
				return fmt.Errorf("%s has leaked", object)
			}
			delete(a.needed, object)
		}
	}
	for _, object := range slices.Sorted(maps.Keys(a.needed)) {
		if a.needed[object] {
			return fmt.Errorf("%s is missing", object)
		}
	}
	return stray
}

func (a *audit) shards(b *meta.Bucket) error {
	all, err := a.Index.Logs(ctx, b.ID)
	if err != nil {
		return err
	}
	pages, err := a.Index.LayoutPages(ctx, b.ID)
	if err != nil {
		return err
	}
	for _, page := range append(pages, 0) {
		a.needed[names.Layout(b.ID, page)] = false // hints may be absent
	}
	for _, h := range all {
		object := names.Shard(b.ID, uint64(h.ID))
		a.needed[object] = true
		_, recount, err := a.Index.Recount(ctx, b.ID, h.ID)
		switch {
		case err != nil:
			return err
		case recount != h.Counts:
			return fmt.Errorf("%s counts %+v, and holds %+v", object, h.Counts, recount)
		case h.Counts.Pending > 0 || h.Counts.Garbage > 0 || h.Move != nil || h.Cleanup != nil || h.Into == 0 && h.Rules != b.Rules:
			return fmt.Errorf("%s has work left: %+v", object, h)
		}
		for at := (journal.LSN{Shard: h.ID, Seq: h.Log.Expired}); at.Seq < h.Log.Archived; {
			_, entries, err := a.Index.Log(ctx, b.ID, at)
			if err != nil {
				return err
			}
			at.Seq = entries[len(entries)-1].Seq
			a.needed[names.Segment(b.ID, uint64(h.ID), at.Seq)] = true
		}
	}
	return a.idleCopies(b.ID, all)
}

func (a *audit) keys(b *meta.Bucket) error {
	bucket, histories := b.ID, map[string][]*meta.Version{}
	parts := shard.Parts.Open(ctx, a.Index, bucket, "", 0)
	for _, part := range parts.All() {
		a.needBlobs(part.Blob)
	}
	versions := shard.Versions.Open(ctx, a.Index, bucket, "", 0)
	for key, v := range versions.All() {
		histories[key] = append(histories[key], v)
		if object := names.Head(bucket, key); !a.needed[object] {
			a.needed[object] = true
			head, err := olh.Of(a.Store, bucket, key).Read(ctx, 0)
			if err != nil || len(head.Marks) > 0 || !reflect.DeepEqual(head.Target.Latest, v) {
				return errors.Join(err, fmt.Errorf("the latest version of %q is %+v, and its head is %+v", key, v, head))
			}
		}
		if !v.Marker {
			inst, err := a.Instances.Read(ctx, v.Instance)
			if err != nil {
				return fmt.Errorf("instance %s of %q: %w", v.Instance, key, err)
			}
			a.needed[names.Instance(v.Instance)] = true
			a.needBlobs(inst.Blobs()...)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(histories)) {
		if err := a.history(b, key, histories[key]); err != nil {
			return err
		}
	}
	return errors.Join(parts.Err(), versions.Err())
}

func (a *audit) needBlobs(blobs ...meta.Blob) {
	for _, blob := range blobs {
		for chunk := range blob.Chunks() {
			a.needed[names.Tail(blob.ID, chunk)] = true
		}
	}
}
