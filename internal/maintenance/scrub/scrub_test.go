package scrub_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/replica"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

const (
	small = gatewaytest.Chunk / 2
	large = 3*gatewaytest.Chunk + small
)

func run(w *gatewaytest.Site, opts scrub.Options) (scrub.Report, []scrub.Finding) {
	w.T.Helper()
	var found []scrub.Finding
	opts.Found = func(f scrub.Finding) error {
		found = append(found, f)
		return nil
	}
	report, err := scrub.Run(w.T.Context(), w.Gateway, opts)
	w.Must(err)
	return report, found
}

func tail(e *gateway.Entry, chunk int) string { return names.Tail(e.Tails, chunk) }
func object(e *gateway.Entry) string          { return names.Instance(e.Instance) }

// Each function damages the version e. other is a sound version of about the same size.
var damages = []struct {
	name string
	size int
	do   func(w *gatewaytest.Site, e, other *gateway.Entry)
}{
	{"a bit of an instance", small, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.Flip(object(e)) }},
	{"a truncated instance", small, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.Truncate(object(e)) }},
	{"a missing instance", small, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.Lose(object(e)) }},
	{"an instance's metadata", small, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.SetXattr(object(e), "meta", "junk") }},
	{"a hidden instance", small, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.SetXattr(object(e), "deleted", "1") }},
	{"another instance", small, func(w *gatewaytest.Site, e, o *gateway.Entry) { w.Replace(object(e), w.Snapshot(object(o))) }},
	{"a bit of a list of tails", large, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.Flip(object(e)) }},
	{"a bit of a tail", large, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.Flip(tail(e, 1)) }},
	{"a truncated tail", large, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.Truncate(tail(e, 3)) }},
	{"a missing tail", large, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.Lose(tail(e, 3)) }},
	{"its own other chunk", large, func(w *gatewaytest.Site, e, _ *gateway.Entry) { w.Replace(tail(e, 1), w.Snapshot(tail(e, 2))) }},
	{"another's chunk", large, func(w *gatewaytest.Site, e, o *gateway.Entry) { w.Replace(tail(e, 1), w.Snapshot(tail(o, 1))) }},
}

func replicaOf(w *gatewaytest.Site, b *meta.Bucket) *gatewaytest.Site {
	target := gatewaytest.New(w.T)
	_, err := (&replica.Replicator{Source: w.Gateway, Target: target.Gateway, Bucket: b.ID}).Sync(w.T.Context())
	w.Must(err)
	target.MustDrain()
	return target
}

func TestDamageIsNamedAndRepaired(t *testing.T) {
	for _, d := range damages {
		t.Run(d.name, func(t *testing.T) {
			w := gatewaytest.New(t)
			b := w.AddBucket("box", meta.Enabled)
			victim, other := w.Fill(b, "k", d.size), w.Fill(b, "k", d.size+1)
			source := replicaOf(w, b)
			d.do(w, victim, other)

			report, found := run(w, scrub.Options{})
			if report.Versions != 2 || len(found) != 1 || found[0].Bucket != "box" || found[0].Key != "k" || found[0].VersionID != victim.VersionID {
				t.Fatalf("%+v, %+v; want only %s", report, found, victim.VersionID)
			}
			if data, err := w.Fetch(b, "k", victim.VersionID); !errors.Is(err, codec.ErrCorrupt) || !bytes.HasPrefix(gatewaytest.Bytes(d.size), data) {
				t.Errorf("a GET gave %d bytes and %v", len(data), err)
			}
			w.Readable(b, other)

			for _, dry := range []bool{true, false} {
				if report, found := run(w, scrub.Options{Source: source.Gateway, DryRun: dry}); report.Repaired != 1 {
					t.Fatalf("dry run %t: %+v", dry, found)
				}
			}
			_, err := gc.Run(t.Context(), w.Gateway, gc.Options{})
			w.Must(err)
			w.Readable(b, victim)
			if _, found := run(w, scrub.Options{}); found != nil {
				t.Errorf("after the repair: %+v", found)
			}
		})
	}
}

func TestTheSignatureCatchesWhatCRCsMiss(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Enabled)
	e := w.Fill(b, "k", large)
	source := replicaOf(w, b)
	if report, _ := run(w, scrub.Options{Sign: true}); report.Unsigned != 1 {
		t.Errorf("at first: %+v", report)
	}
	if report, _ := run(w, scrub.Options{}); report.Unsigned != 0 || report.Damaged != 0 {
		t.Errorf("once signed: %+v", report)
	}
	inst, err := w.Instances.Stat(t.Context(), e.Instance)
	w.Must(err)
	w.Must(w.Instances.Sign(t.Context(), inst, new(sha256.Sum256(nil))[:]))
	_, found := run(w, scrub.Options{Source: source.Gateway})
	if text := fmt.Sprint(found); !strings.Contains(text, "do not match their signature") || found[0].Repaired {
		t.Errorf("found %s", text)
	}
}

func TestTheHeadsCopy(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Unversioned)
	e := w.Fill(b, "k", small)
	w.SetXattr(names.Head(b.ID, "k"), "copy", "junk")
	w.Readable(b, e)
	if report, found := run(w, scrub.Options{Source: gatewaytest.New(t).Gateway}); report.Repaired != 1 || !strings.Contains(fmt.Sprint(found), "the copy in head.") {
		t.Errorf("found %v", found)
	}
	if _, found := run(w, scrub.Options{}); found != nil {
		t.Errorf("after the repair: %v", found)
	}
}

func TestASourceThatCannotHelp(t *testing.T) {
	w := gatewaytest.New(t)
	b := w.AddBucket("box", meta.Unversioned)
	both := w.Fill(b, "both", large)
	w.Fill(b, "newer", large)
	source, stranger := replicaOf(w, b), gatewaytest.New(t)
	stranger.Fill(stranger.AddBucket("box", meta.Unversioned), "both", large)
	w.Flip(tail(both, 0))
	w.Flip(tail(w.Fill(b, "newer", large), 0))
	peer, err := source.FreshBucket(t.Context(), "box")
	w.Must(err)
	copied, err := source.Head(t.Context(), peer, "both", "")
	w.Must(err)
	source.Flip(tail(&copied.Entry, 3))

	before := w.Objects()
	for other, want := range map[*gatewaytest.Site][2]string{source: {"in the other store too", "lacks this version"}, stranger: {"neither", "neither"}} {
		_, found := run(w, scrub.Options{Source: other.Gateway})
		for i := range want {
			if found[i].Repaired || !strings.Contains(fmt.Sprint(found[i].Obstacle), want[i]) {
				t.Errorf("%+v; want %q", found[i], want[i])
			}
		}
	}
	if after := w.Objects(); len(after) != len(before) {
		t.Errorf("the pool went from %q to %q", before, after)
	}
}

func TestAVersionThatGoesDuringItsScrub(t *testing.T) {
	changes := map[string]func(*gatewaytest.Site, *meta.Bucket){
		"delete":    func(w *gatewaytest.Site, b *meta.Bucket) { w.Drop(b, "k", "") },
		"overwrite": func(w *gatewaytest.Site, b *meta.Bucket) { w.Fill(b, "k", large) },
		"append":    func(w *gatewaytest.Site, b *meta.Bucket) { w.Extend(b, "k", small) },
		"delete the bucket": func(w *gatewaytest.Site, b *meta.Bucket) {
			w.Drop(b, "k", "")
			w.Must(w.DeleteBucket(w.T.Context(), b))
		},
	}
	for name, change := range changes {
		for _, at := range []func(*gateway.Entry) string{object, func(e *gateway.Entry) string { return tail(e, 0) }} {
			w := gatewaytest.New(t)
			b, raced := w.AddBucket("box", meta.Unversioned), false
			w.Pool.BeforeRead(at(w.Fill(b, "k", large)), func() {
				change(w, b)
				_, err := gc.Run(t.Context(), w.Gateway, gc.Options{})
				raced = err == nil
			})
			if _, found := run(w, scrub.Options{}); found != nil || !raced {
				t.Errorf("%s: raced %t, and found %v", name, raced, found)
			}
		}
	}
}

func TestNoFalseAlarmBesideWriters(t *testing.T) {
	w := gatewaytest.New(t)
	w.Beside(1000, func() {
		if _, found := run(w, scrub.Options{Sign: true, Scope: walk.Scope{Width: 4}}); found != nil {
			t.Fatal(found)
		}
	})
}

func TestAPassResumesWhereItStopped(t *testing.T) {
	w := gatewaytest.New(t)
	for _, name := range []string{"one", "two"} {
		b := w.AddBucket(name, meta.Enabled)
		for i := range 40 {
			w.Fill(b, fmt.Sprint(i%3), small)
		}
	}
	var places []walk.Place
	run(w, scrub.Options{Scope: walk.Scope{Reached: func(p walk.Place) { places = append(places, p) }}})
	for i, want := range []int64{64, 48, 40, 24, 8, 0} {
		if report, _ := run(w, scrub.Options{Scope: walk.Scope{From: places[i]}}); report.Versions != want {
			t.Errorf("%d versions after %+v, want %d", report.Versions, places[i], want)
		}
	}
}

func TestOneBucketsIndexDoesNotHideTheOthers(t *testing.T) {
	w := gatewaytest.New(t)
	lost, kept := w.AddBucket("lost", meta.Enabled), w.AddBucket("kept", meta.Enabled)
	w.Fill(kept, "k", small)
	w.Change(names.Shard(lost.ID, 1), rados.WriteOp{Remove: true})
	if report, err := scrub.Run(t.Context(), w.Gateway, scrub.Options{}); report.Versions != 1 || !errors.Is(err, codec.ErrCorrupt) {
		t.Errorf("%+v, %v", report, err)
	}
}

func TestEveryCopyInTheSourceIsTried(t *testing.T) {
	w, ctx := gatewaytest.New(t), t.Context()
	b := w.AddBucket("box", meta.Enabled)
	source := replicaOf(w, b)
	outdated, err := source.FreshBucket(ctx, "box")
	w.Must(err)
	w.Must(source.Promote(ctx, outdated))
	w.Must(source.RenameBucket(ctx, outdated, "archive"))
	e := w.Fill(b, "k", large)
	_, err = (&replica.Replicator{Source: w.Gateway, Target: source.Gateway, Bucket: b.ID}).Sync(ctx)
	w.Must(err)
	w.Flip(tail(e, 0))
	if report, found := run(w, scrub.Options{Source: source.Gateway}); report.Repaired != 1 {
		t.Fatalf("found %+v", found)
	}
	w.Readable(b, e)
}
