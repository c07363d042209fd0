package replica

import (
	"slices"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

func TestDivergedCopyIsReportedAndKept(t *testing.T) {
	marker := meta.Version{Marker: true, Counter: 2, Committed: 1}
	for name, diverge := range map[string]func(source, target *site, skip func()){
		"another version at a counter": func(source, target *site, _ func()) {
			own := journal.Record{Key: "k", Kind: journal.Added, Counter: 2, Before: journal.Number{Counter: 1}, Had: 1, Version: marker}
			_, err := target.Replay(t.Context(), target.B, own, nil)
			must(t, err)
			source.Write("k", "two")
		},
		"another null version at a counter": func(source, target *site, skip func()) {
			own := journal.Record{Key: "k", Kind: journal.Added, Counter: 2, Before: journal.Number{Counter: 1}, Had: 1, Version: marker}
			own.Version.Null = true
			_, err := target.Replay(t.Context(), target.B, own, nil)
			must(t, err)
			source.Version(meta.Suspended)
			source.Write("k", "two")
			skip()
			source.Write("k", "three")
		},
		"a missed change": func(source, _ *site, skip func()) {
			source.Write("k", "two")
			skip()
			source.Write("k", "three")
		},
		"a source that has gone back": func(source, target *site, _ func()) {
			source.Maintain()
			shard := names.Shard(source.B.ID, uint64(index.First))
			backup, err := source.Store.Read(t.Context(), shard, &rados.ReadOp{Xattrs: true})
			must(t, err)
			source.Write("k", "two")
			source.Maintain()
			converge(t, source, target)
			var header rados.WriteOp
			for name, value := range backup.Xattrs {
				header.SetXattrs = append(header.SetXattrs, rados.Pair{Name: name, Value: value})
			}
			must(t, source.Store.Write(t.Context(), shard, &header))
		},
		"a missed key": func(source, _ *site, skip func()) {
			source.Write("new", "one")
			skip()
			source.Write("new", "two")
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, source, target := pair(t, meta.Enabled)
			source.Write("k", "one")
			converge(t, source, target)
			diverge(source, target, func() {
				p := &pass{Replicator: replicator(source, target)}
				must(t, p.attach(t.Context()))
				now, err := feed.Now(t.Context(), source.Index, source.B.ID)
				must(t, err)
				p.Cursor = now.String()
				must(t, p.save(t.Context()))
			})
			before := dump(t, target)
			for range 2 {
				fails(t, replicator(source, target), gateway.ErrDiverged)
			}
			if after := dump(t, target); !slices.Equal(after, before) {
				t.Errorf("the copy went from %q to %q", before, after)
			}
		})
	}
}

func TestOtherBucketsAreRefused(t *testing.T) {
	w, source, target := pair(t, meta.Enabled)
	source.Write("k", "text")
	fails(t, replicator(source, w.NewBucket(t, meta.Enabled)), ErrUnrelated)
	fails(t, replicator(source, source), ErrSameStore)

	converge(t, source, target)
	fails(t, replicator(target, target), ErrSameStore)
	fails(t, replicator(target, source), ErrUnrelated)
	sibling := w.NewSite(t)
	converge(t, source, sibling)
	fails(t, replicator(sibling, target), ErrUnrelated)
}

func TestDeletedBuckets(t *testing.T) {
	_, source, target := pair(t, meta.Unversioned)
	running := replicator(source, target)
	_, err := running.Sync(t.Context())
	must(t, err)
	converge(t, source, target)
	must(t, target.DeleteBucket(t.Context(), target.B))
	fails(t, running, ErrTargetGone)

	source.Write("k", "text")
	converge(t, source, target)
	source.Remove("k", "")
	must(t, source.DeleteBucket(t.Context(), source.B))
	fails(t, replicator(source, target), ErrSourceGone)
	source.B, err = source.CreateBucket(t.Context(), "box", meta.Settings{})
	must(t, err)
	fails(t, replicator(source, target), ErrUnrelated)
	if text := target.Text(target.Get(t.Context(), target.B, "k", "")); text != "text" {
		t.Errorf("the copy holds %q", text)
	}
}

func TestMissingInstanceIsDamageUntilRepaired(t *testing.T) {
	w, source, target := pair(t, meta.Enabled)
	spare := w.NewSite(t)
	converge(t, source, target)
	source.Write("k", "text")
	converge(t, source, spare)
	v := source.Entries("k")[0].Version
	must(t, source.Instances.Remove(t.Context(), v.Instance))
	fails(t, replicator(source, target), codec.ErrCorrupt)
	fails(t, replicator(source, w.NewSite(t)), codec.ErrCorrupt)

	sound, err := spare.Instances.Read(t.Context(), spare.Entries("k")[0].Instance)
	must(t, err)
	must(t, source.Repair(t.Context(), source.B, "k", v, &gateway.Original{Instance: sound, From: spare.Instances}))
	converge(t, source, target)
}
