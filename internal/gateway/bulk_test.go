package gateway_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/journal"
	"example.com/varve/rados"
)

// The embedded store refuses a row of 1 MiB, so these tests fail if any grows without bound.

// tags returns n tags of 200 bytes.
func tags(n int) (all []meta.Field) {
	for i := range n {
		all = append(all, meta.Field{Name: fmt.Sprint("tag", i), Value: strings.Repeat("v", 196)})
	}
	return all
}

// putTagged puts n versions, and returns the inputs that remove them.
func putTagged(t *testing.T, s *gatewaytest.Site, n, tagCount int, key func(int) string) []gateway.DeleteInput {
	removals := make([]gateway.DeleteInput, n)
	must(t, rt.Each(s.Runtime, n, n, func(i int) error {
		in := gateway.PutInput{Body: gateway.Body{Reader: strings.NewReader("text")}, Attrs: meta.Attrs{Tags: tags(tagCount)}}
		out, err := s.Put(t.Context(), s.B, key(i), in)
		if err == nil {
			removals[i] = gateway.DeleteInput{Key: out.Key, VersionID: out.VersionID}
		}
		return err
	}))
	return removals
}

func TestManyLargeChangesAtOnce(t *testing.T) {
	for name, c := range map[string]struct {
		key            func(int) string
		versions, tags int
	}{"of one key": {oneKey, 1000, 5}, "of many keys": {ascending, 200, 100}} {
		t.Run(name, func(t *testing.T) {
			s := roomyBucket(t, meta.Enabled)
			_, errs := s.DeleteMany(t.Context(), s.B, putTagged(t, s, c.versions, c.tags, c.key))
			must(t, slices.Compact(errs)...)
			if info := s.DrainedInfo(); info.Rows != 0 || len(s.Data()) != 0 {
				t.Errorf("%d rows and %d instances are left", info.Rows, len(s.Data()))
			}
		})
	}
}

func TestJournalOfAKeyWhoseRollForwardsFail(t *testing.T) {
	s := roomyBucket(t, meta.Enabled)
	version := putTagged(t, s, 1, 0, oneKey)[0]
	retag := func(s *gatewaytest.Site) error {
		_, err := s.Update(t.Context(), s.B, version.Key, gateway.UpdateInput{Edit: func(attrs *meta.Attrs) error {
			attrs.Tags = tags(500)
			return nil
		}})
		return err
	}
	failing := s.Another(func(name string, write bool, call func() error) error {
		if write && names.Parse(name).Kind == names.KindInstance {
			return rados.ErrUnavailable
		}
		return call()
	})
	var err error
	for i := 0; i < 20 && err == nil; i++ {
		err = retag(failing)
	}
	wantError(t, "once the journal is full", err, rados.ErrUnavailable)
	must(t, retag(s))
}

func TestRebuildingAHeadWithManyRows(t *testing.T) {
	s := roomyBucket(t, meta.Enabled)
	markers := slices.Repeat([]gateway.DeleteInput{{Request: gateway.Request{Who: strings.Repeat("u", 2000)}, Key: "key"}}, 600)
	outs, errs := s.DeleteMany(t.Context(), s.B, markers)
	must(t, slices.Compact(errs)...)
	s.MustDrain()
	must(t, names.Remove(t.Context(), s.Store, names.Head(s.B.ID, "key")))
	must(t, s.ResetHead(t.Context(), s.B, "key", nil))
	s.MustDrain()
	if rows, err := names.Rows(t.Context(), s.Store, names.Head(s.B.ID, "key"), ""); err != nil || len(rows) != len(outs) {
		t.Errorf("the head has %d rows (%v), want %d", len(rows), err, len(outs))
	}
}

func TestAbortingALargeUploadDuringASplit(t *testing.T) {
	s, key := roomyBucket(t, meta.Enabled), strings.Repeat("z", 1024)
	upload, err := s.CreateUpload(t.Context(), s.B, key, meta.Upload{})
	must(t, err)
	must(t, rt.Each(s.Runtime, 1100, 64, func(i int) error {
		_, err := s.PutPart(t.Context(), s.B, key, upload.ID, i+1, gateway.Body{Reader: strings.NewReader("part")})
		return err
	}))
	aborted := false
	splitter := s.Another(func(name string, write bool, call func() error) error {
		if o := names.Parse(name); write && !aborted && o.Kind == names.KindShard && o.Shard != uint64(index.First) {
			aborted = true
			if err := s.AbortUpload(t.Context(), s.B, key, upload.ID); err != nil {
				t.Error(err)
			}
		}
		return call()
	})
	splitter.SplitAt("m")
	if info := splitter.DrainedInfo(); !aborted || len(info.Shards) != 2 || info.Uploads != 0 {
		t.Errorf("aborted: %t; the bucket is %+v", aborted, info)
	}
}

// A full cluster refuses segments while removals go on, so the log can grow long.
func TestALongRunOfTheLogIsArchivedInPieces(t *testing.T) {
	s := roomyBucket(t, meta.Enabled)
	s.Limits.CommitBytes, s.Limits.SegmentEntries = 1<<10, 4
	full := s.Another(func(name string, write bool, call func() error) error {
		if write && names.Parse(name).Kind == names.KindSegment {
			return rados.ErrNoSpace
		}
		return call()
	})
	putTagged(t, full, 100, 5, ascending)
	full.MustDrain()
	s = s.Another(nil)
	for range 2 {
		putTagged(t, s, 1, 5, oneKey)
		s.MustDrain()
	}
	segments := 0
	for _, object := range s.Objects() {
		if names.Parse(object).Kind == names.KindSegment {
			segments++
		}
	}
	changes := 0
	for at, more := (journal.LSN{Shard: index.First}), true; more; {
		_, entries, err := s.Index.Log(t.Context(), s.B.ID, at)
		must(t, err)
		for _, entry := range entries {
			at.Seq, changes = entry.Seq, changes+len(entry.Records)
		}
		more = len(entries) > 0
	}
	if segments < 4 || changes != 102 {
		t.Errorf("%d segments hold %d changes, want at least 4 and 102", segments, changes)
	}
}
