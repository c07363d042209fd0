package fsck

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/walk"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

const large = 3 * gatewaytest.Chunk

// scene is a bucket of two shards. In the second, the key "k" has a large
// version, a marker and a small version; "shared" has two versions with the same
// tails; and an upload is open.
type scene struct {
	*gatewaytest.Site
	b                      *meta.Bucket
	old, marker, current   *gateway.Entry
	part                   *meta.Part
	head, shard, neighbour string
}

func newScene(t *testing.T) *scene { return sceneIn(gatewaytest.New(t)) }

func sceneIn(w *gatewaytest.Site) *scene {
	ctx := w.T.Context()
	s := &scene{Site: w, b: w.AddBucket("box", meta.Enabled)}
	for range 20 { // enough for a segment of the log
		w.Fill(s.b, "a", 10)
	}
	_, err := w.Split(ctx, s.b, "b")
	w.Must(err)
	s.old, s.marker, s.current = w.Fill(s.b, "k", large), w.Drop(s.b, "k", ""), w.Fill(s.b, "k", 10)
	w.Fill(s.b, "shared", large)
	_, err = w.Revive(ctx, s.b, "shared", "", gateway.Request{})
	w.Must(err)
	upload, err := w.CreateUpload(ctx, s.b, "open", meta.Upload{})
	w.Must(err)
	s.part, err = w.PutPart(ctx, s.b, "open", upload.ID, 1, gatewaytest.Body(large))
	w.Must(err)
	w.MustDrain()
	chain, err := w.Index.Shards(ctx, s.b.ID)
	w.Must(err)
	s.head, s.neighbour, s.shard = names.Head(s.b.ID, "k"), names.Shard(s.b.ID, 1), names.Shard(s.b.ID, uint64(chain[1].ID))
	return s
}

func check(w *gatewaytest.Site, opts Options) (Report, []Finding) {
	w.T.Helper()
	var found []Finding
	opts.Scope, opts.Found = walk.Scope{Width: 4}, func(f Finding) error {
		found = append(found, f)
		return nil
	}
	report, err := Run(w.T.Context(), w.Gateway, opts)
	w.Must(err)
	return report, found
}

// rows returns the names of the second shard's rows that start with a prefix.
func (s *scene) rows(prefixes ...string) []string { return s.Rows(s.shard, prefixes...) }

func (s *scene) loseRows(rows []string) { s.Change(s.shard, rados.WriteOp{RemoveRows: rows}) }

// orphan writes an instance with tails as a writer without a lease.
func (s *scene) orphan() string {
	ctx, id, owner := s.T.Context(), meta.InstanceID{Writer: 7, Number: 1}, blob.Owner{Bucket: s.b.ID, Key: "a"}
	_, tails, err := s.Instances.Ingest(ctx, blob.Source{Reader: gatewaytest.Body(large).Reader, Owner: owner, ID: id})
	s.Must(err)
	v := meta.Version{Instance: id, Tails: id, Size: large}
	s.Must(s.Instances.Write(ctx, &blob.Instance{Meta: blob.Meta{Owner: owner, Version: v}, PartList: []meta.Part{{Blob: tails}}}))
	return names.Instance(id)
}

func TestASoundStore(t *testing.T) {
	s := newScene(t)
	s.Change("somebody else's", rados.WriteOp{Create: true})
	s.Drop(s.b, "gone", s.Fill(s.b, "gone", large).VersionID)
	before := s.Objects()
	report, found := check(s.Site, Options{Repair: true})
	want := Report{Buckets: 1, Shards: 2, Keys: 3, Versions: 25, Objects: int64(len(before))}
	if report != want || len(found) != 1 || found[0].Kind != Foreign || !slices.Equal(s.Objects(), before) {
		t.Errorf("%+v, %+v; want %+v", report, found, want)
	}
}

func TestWhatRepairCorrects(t *testing.T) {
	for _, c := range []struct {
		name   string
		kind   Kind
		damage func(*scene)
	}{
		{"a lost head", Head, func(s *scene) { s.Lose(s.head) }},
		{"a garbled target", Head, func(s *scene) { s.SetXattr(s.head, "head_version", "junk") }},
		{"a garbled olh_version", Head, func(s *scene) { s.SetXattr(s.head, "olh_version", "zzz") }},
		{"an olh_version from the future", Head, func(s *scene) { s.SetXattr(s.head, "olh_version", "00000000ffffffff") }},
		{"a garbled key", Head, func(s *scene) { s.SetXattr(s.head, "key", "other") }},
		{"a garbled copy", Head, func(s *scene) { s.SetXattr(s.head, "copy", "junk") }},
		{"another key's head", Head, func(s *scene) { s.Replace(s.head, s.Snapshot(names.Head(s.b.ID, "a"))) }},
		{"a lost link", Head, func(s *scene) {
			s.Change(s.head, rados.WriteOp{RemoveRows: []string{s.Snapshot(s.head).SetRows[0].Name}})
		}},
		{"the link of a removed marker", Head, func(s *scene) {
			marker := s.Drop(s.b, "k", "")
			links := s.Snapshot(s.head).SetRows
			s.Drop(s.b, "k", marker.VersionID)
			s.Change(s.head, rados.WriteOp{SetRows: links})
		}},
		{"an old head", Head, func(s *scene) {
			was := s.Snapshot(s.head)
			s.current = s.Fill(s.b, "k", 11)
			s.Replace(s.head, was)
		}},
		{"the head of a deleted key", Head, func(s *scene) {
			e := s.Fill(s.b, "gone", 10)
			was := s.Snapshot(names.Head(s.b.ID, "gone"))
			s.Drop(s.b, "gone", e.VersionID)
			s.Replace(names.Head(s.b.ID, "gone"), was)
		}},
		{"old attributes", Attributes, func(s *scene) {
			was := s.Snapshot(names.Instance(s.old.Instance))
			_, err := s.Update(s.T.Context(), s.b, "k", gateway.UpdateInput{VersionID: s.old.VersionID, Edit: func(a *meta.Attrs) error {
				a.LegalHold = meta.HoldOn
				return nil
			}})
			s.Must(err)
			s.MustDrain()
			s.Replace(names.Instance(s.old.Instance), was)
		}},
		{"a lost layout", Layout, func(s *scene) { s.Lose(names.Layout(s.b.ID, 0)) }},
		{"an orphan", Orphan, func(s *scene) { s.orphan() }},
		{"orphaned tails", Orphan, func(s *scene) { s.Lose(s.orphan()) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newScene(t)
			c.damage(s)
			for _, opts := range []Options{{}, {Repair: true, DryRun: true}, {Repair: true}} {
				writes := s.Pool.Writes.Load()
				if _, found := check(s.Site, opts); len(found) != 1 || found[0].Kind != c.kind || found[0].Repaired != opts.Repair {
					t.Fatalf("repair %t, dry run %t: found %+v", opts.Repair, opts.DryRun, found)
				}
				if writes != s.Pool.Writes.Load() && (!opts.Repair || opts.DryRun) {
					t.Error("a check wrote to the store")
				}
			}
			if report, found := check(s.Site, Options{}); found != nil || report.AwaitingGC != 0 {
				t.Errorf("after the repair: %+v, %+v", report, found)
			}
			s.current.VersionID = ""
			s.Readable(s.b, s.current)
			s.Readable(s.b, s.old)
			if _, err := s.Fetch(s.b, "k", s.marker.VersionID); !errors.As(err, new(*meta.MarkerError)) {
				t.Errorf("the marker reads as %v", err)
			}
		})
	}
}

type damage struct {
	name   string
	kind   Kind
	detail string
	damage func(*scene)
}

// damages is what no repair makes up for in format 1.
var damages = []damage{
	{"a lost shard", Index, "shard is missing", func(s *scene) { s.Lose(s.shard) }},
	{"a lost first shard", Index, "shard is missing", func(s *scene) { s.Lose(s.neighbour) }},
	{"a garbled header", Index, "checksum", func(s *scene) { s.SetXattr(s.shard, "header", "junk") }},
	{"a lost version row", Index, "has rows for 2", func(s *scene) { s.loseRows(s.rows("vk")[2:]) }},
	{"a lost listing row", Index, "listings", func(s *scene) { s.loseRows(s.rows("ck")) }},
	{"a lost count of sharers", Index, "share tails", func(s *scene) { s.loseRows(s.rows("r")) }},
	{"a lost part row", Index, "its rows come to", func(s *scene) { s.loseRows(s.rows("p")) }},
	{"all rows of a key lost", Index, "the index has lost", func(s *scene) { s.loseRows(s.rows("ck", "kk", "vk")) }},
	{"a garbled row", Index, "checksum", func(s *scene) {
		s.Change(s.shard, rados.WriteOp{SetRows: []rados.Pair{{Name: s.rows("vk")[2], Value: []byte("junk")}}})
	}},
	{"an old shard", Index, "ahead of the index", func(s *scene) {
		was := s.Snapshot(s.shard)
		s.Fill(s.b, "new", large)
		s.Replace(s.shard, was)
	}},
	{"a lost name", Index, "name", func(s *scene) { s.Change(names.Buckets, rados.WriteOp{RemoveRows: []string{"nbox"}}) }},
	{"a lost namespace", Index, "format 1 has no copy", func(s *scene) { s.Lose(names.Buckets) }},
	{"a lost namespace and first shard", Index, "format 1 has no copy", func(s *scene) {
		s.Lose(names.Buckets)
		s.Lose(s.neighbour)
	}},
	{"a lost segment", Log, "is missing", func(s *scene) {
		objects := s.Objects()
		s.Lose(objects[slices.IndexFunc(objects, func(o string) bool { return names.Parse(o).Kind == names.KindSegment })])
	}},
	{"a lost instance", Data, "is missing", func(s *scene) { s.Lose(names.Instance(s.old.Instance)) }},
	{"a lost tail", Data, "is missing", func(s *scene) { s.Lose(names.Tail(s.old.Tails, 1)) }},
	{"a lost tail of a part", Data, "part 1", func(s *scene) { s.Lose(names.Tail(s.part.Blob.ID, 2)) }},
	{"an instance of nobody's", Data, "whose", func(s *scene) { s.Change("instance.7.7", rados.WriteOp{Data: []byte("junk")}) }},
}

func TestWhatRepairLeavesAlone(t *testing.T) {
	for _, c := range damages {
		t.Run(c.name, func(t *testing.T) {
			s := sceneIn(gatewaytest.NewOld(t))
			c.damage(s)
			if c.kind == Index {
				s.orphan()
			}
			// Without its lease, only the index refers to what the writer wrote.
			s.Must(s.Close(t.Context()))
			s.Site = s.Another(nil)
			before := s.Data()
			report, found := check(s.Site, Options{Repair: true})
			if report.Repaired != 0 || !slices.ContainsFunc(found, func(f Finding) bool { return f.Kind == c.kind && strings.Contains(f.Detail, c.detail) }) {
				t.Errorf("found %+v", found)
			}
			if after := s.Data(); !slices.Equal(before, after) {
				t.Errorf("the repair went from %q to %q", before, after)
			}
		})
	}
}

func TestWritersDoNotHideLostRows(t *testing.T) {
	s := newScene(t)
	s.loseRows(s.rows("p"))
	s.Must(s.Close(t.Context()))
	s.Site = s.Another(nil)
	writer, before := s.Another(nil), s.Data()
	var interfere func()
	interfere = func() {
		if err := writer.Index.Fence(t.Context(), s.b.ID, "k"); err != nil {
			t.Error(err)
		}
		s.Pool.BeforeRead(s.shard, interfere)
	}
	interfere()
	report, found := check(s.Site, Options{Repair: true})
	s.Pool.BeforeRead("", nil)
	if report.Busy != 1 || len(found) != 1 || found[0].Kind != Index || found[0].Repaired || !slices.Equal(s.Data(), before) {
		t.Errorf("%+v, %+v", report, found)
	}
}

func TestWhatACrashLeavesIsNoProblem(t *testing.T) {
	s := newScene(t)
	for _, key := range []string{"k", "never committed"} {
		s.Must(olh.Of(s.Store, s.b.ID, key).Mark(t.Context(), olh.Mark{Tag: "dead", Made: s.Now()}))
	}
	s.Clock.Advance(time.Minute)
	if report, found := check(s.Site, Options{}); found != nil || report.AwaitingGC != 2 {
		t.Errorf("%+v, %+v", report, found)
	}
}

func TestNoFalseAlarmBesideWriters(t *testing.T) {
	w := gatewaytest.New(t)
	var last Report
	w.Beside(2000, func() {
		var found []Finding
		last, found = check(w, Options{Repair: true})
		if found != nil {
			t.Fatalf("%+v", found)
		}
	})
	if last.Busy != 0 || last.Versions == 0 {
		t.Errorf("at rest: %+v", last)
	}
}

func TestABucketDeletedDuringItsCheck(t *testing.T) {
	for after, reached := 1, true; reached; after++ {
		w := gatewaytest.New(t)
		b, steps := w.AddBucket("box", meta.Unversioned), 0
		w.Fill(b, "k", large)
		reached = false
		report, err := Run(t.Context(), w.Gateway, Options{
			Found: func(f Finding) error { return fmt.Errorf("%+v", f) },
			Scope: walk.Scope{Pace: func(ctx context.Context, _ int64) error {
				steps++
				if steps != after {
					return nil
				}
				reached = true
				w.Drop(b, "k", "")
				w.Must(w.DeleteBucket(ctx, b))
				_, err := gc.Run(ctx, w.Gateway, gc.Options{})
				return err
			}},
		})
		if err != nil {
			t.Errorf("at step %d: %+v, %v", after, report, err)
		}
	}
}
