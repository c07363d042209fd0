package integration

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/maintenance/fsck"
	"example.com/varve/internal/maintenance/gc"
	"example.com/varve/internal/maintenance/scrub"
	"example.com/varve/internal/maintenance/signer"
	"example.com/varve/internal/maintenance/upgrade"
	"example.com/varve/internal/rt"
	"example.com/varve/internal/testing/gatewaytest"
	"example.com/varve/rados"
)

// testdata/format1 stands for the stores that the first release wrote, so the
// dump is never made again: if this test fails, the code is what has to change.
const (
	format1Dump   = "store.jsonl.gz"
	format1SHA256 = "6c65e2172c3de0d497e9660ee18bfb53a39517d7eb06ca19f9928cd6250255cb"
	// These are what clients of that release may have kept.
	format1Cursor  = "Acn7rJX7m530XAE1AB6hx1I"
	format1Retried = "0000000000003wc2hbeq6deshc00001gc68z50zp"
)

// format1Time is three minutes after the dump was taken: its marks and leases
// have lapsed, and its receipts and logs have not.
var format1Time = time.Date(2026, time.December, 20, 12, 2, 0, 0, time.UTC)

func TestFormat1(t *testing.T) {
	for _, name := range slices.Sorted(maps.Keys(backends)) {
		// Readers finish some of what the crashes left, so GC gets a copy of its own too.
		t.Run(name+"/read first", func(t *testing.T) {
			s := loadFormat1(t, backends[name](t))
			s.expect("unfinished.txt", s.unfinished())
			s.readAll()
			s.collectAndCheck()
			s.readAll()
			s.resume()
			s.collectAndCheck()
		})
		t.Run(name+"/collect first", func(t *testing.T) {
			s := loadFormat1(t, backends[name](t))
			s.collectAndCheck()
			s.readAll()
			s.Clock.Advance(365 * 24 * time.Hour) // all logs expire
			s.collectAndCheck()
			s.expect("contents.txt", s.contents())
		})
	}
}

// openUpload matches what a manifest says of an open upload: its counts, its line and its parts.
var openUpload = regexp.MustCompile(` uploads=\d+ upload-bytes=\d+|\n  upload .*(\n    part .*)*`)

func TestFormat1Upgraded(t *testing.T) {
	t.Parallel()
	for _, name := range slices.Sorted(maps.Keys(backends)) {
		t.Run(name+"/as the crashes left it", func(t *testing.T) {
			s := loadFormat1(t, backends[name](t))
			s.upgrade()
			s.readAll()
			s.collectAndCheck()
			s.readAll()
			s.resume()
			s.collectAndCheck()
		})
		t.Run(name+"/and rebuilt", func(t *testing.T) {
			s := loadFormat1(t, backends[name](t))
			s.upgrade()
			s.collectAndCheck()
			loseWholeIndex(direct{t, s.Store})
			report, err := fsck.Run(t.Context(), s.Gateway, fsck.Options{Repair: true})
			if err != nil || report.Problems == 0 || report.Repaired != report.Problems {
				t.Fatalf("the repair reports %+v, %v", report, err)
			}
			s.collectAndCheck()
			// Only the index knew of the open upload.
			want := openUpload.ReplaceAllString(string(format1File(t, "contents.txt")), "")
			s.compare("contents.txt without its upload", s.contents(), want)
		})
	}
}

// oldStore is a gateway with today's defaults on a store from a dump.
type oldStore struct{ *gatewaytest.Site }

// dumped is an object, and a line of a dump.
type dumped struct {
	Name         string
	Data         []byte
	Xattrs, Rows [][2][]byte // names and values
}

func pairs(from [][2][]byte) (to []rados.Pair) {
	for _, pair := range from {
		to = append(to, rados.Pair{Name: string(pair[0]), Value: pair[1]})
	}
	return to
}

func format1File(t testing.TB, name string) []byte {
	data, err := os.ReadFile(filepath.Join("testdata", "format1", name))
	check(t, err)
	return data
}

func loadFormat1(t *testing.T, url string) oldStore {
	dump := format1File(t, format1Dump)
	if sum := fmt.Sprintf("%x", sha256.Sum256(dump)); sum != format1SHA256 {
		t.Fatalf("%s has the SHA-256 %s: it must never change, so put it back", format1Dump, sum)
	}
	pool, err := backend.Open(t.Context(), url, backend.Options{})
	check(t, err)
	t.Cleanup(func() { check(t, pool.Close()) })
	lines, err := gzip.NewReader(bytes.NewReader(dump))
	check(t, err)
	var objects []dumped
	for decoder := json.NewDecoder(lines); decoder.More(); {
		var o dumped
		check(t, decoder.Decode(&o))
		objects = append(objects, o)
	}
	check(t, rt.Each(rt.System(), len(objects), 16, func(i int) error {
		o := objects[i]
		return pool.Write(t.Context(), o.Name, &rados.WriteOp{Exclusive: true, Data: o.Data, SetXattrs: pairs(o.Xattrs), SetRows: pairs(o.Rows)})
	}))

	clock := gatewaytest.NewClock(format1Time)
	g, err := gateway.Open(t.Context(), pool, gateway.Options{Runtime: clock})
	check(t, err)
	t.Cleanup(func() { check(t, g.Close(context.Background())) })
	return oldStore{&gatewaytest.Site{Gateway: g, T: t, Clock: clock}}
}

// expect compares lines with a file of the manifest.
func (s oldStore) expect(file string, got []string) {
	s.T.Helper()
	s.compare(file, got, string(format1File(s.T, file)))
}

func (s oldStore) compare(file string, got []string, text string) {
	s.T.Helper()
	want := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			s.T.Fatalf("%s:%d:\n got %s\nwant %s", file, i+1, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		s.T.Fatalf("%s has %d lines, and the store gives %d", file, len(want), len(got))
	}
}

func (s oldStore) upgrade() {
	s.T.Helper()
	_, err := upgrade.Run(s.T.Context(), s.Gateway, upgrade.Options{})
	s.Must(err)
	if plan, err := upgrade.Prepare(s.T.Context(), s.Gateway); err != nil || !plan.Done() {
		s.T.Fatalf("the upgrade left %+v, %v", plan, err)
	}
}

func (s oldStore) readAll() {
	s.T.Helper()
	s.expect("contents.txt", s.contents())
	s.expect("changes.txt", s.changes())
}

// collectAndCheck runs GC, after which nothing may be unfinished or wrong.
func (s oldStore) collectAndCheck() {
	t, ctx := s.T, s.T.Context()
	t.Helper()
	s.MustDrain()
	_, err := gc.Run(ctx, s.Gateway, gc.Options{SweepAfterCrash: time.Nanosecond})
	s.Must(err)
	s.MustDrain()
	if left := s.unfinished(); len(left) > 0 {
		t.Errorf("gc left:\n%s", strings.Join(left, "\n"))
	}
	checked, err := fsck.Run(ctx, s.Gateway, fsck.Options{Found: func(f fsck.Finding) error { return fmt.Errorf("fsck: %+v", f) }})
	s.Must(err)
	scrubbed, err := scrub.Run(ctx, s.Gateway, scrub.Options{Found: func(f scrub.Finding) error { return fmt.Errorf("scrub: %+v", f) }})
	s.Must(err)
	if checked.Keys == 0 || checked.Busy+checked.AwaitingGC > 0 || scrubbed.Versions == 0 {
		t.Errorf("fsck reports %+v, and scrub %+v", checked, scrubbed)
	}
}

func (s oldStore) bucket(name string) *meta.Bucket {
	b, err := s.FreshBucket(s.T.Context(), name)
	s.Must(err)
	return b
}

// resume goes on with what clients and jobs were doing when the dump was taken.
func (s oldStore) resume() {
	t, ctx, b := s.T, s.T.Context(), s.bucket("versioned")
	cursor, err := feed.Parse(format1Cursor)
	s.Must(err)

	// One version is unsigned, and one has a stale signature.
	if report, err := signer.Run(ctx, s.Gateway, signer.Options{}); err != nil || report.Signed != 2 {
		t.Errorf("the signer reports %+v, %v", report, err)
	}

	retry := gateway.PutInput{Request: gateway.Request{Token: "once"}, Body: gateway.Body{Reader: strings.NewReader("sent twice")}}
	out, err := s.Put(ctx, b, "retried", retry)
	s.Must(err)
	if out.VersionID != format1Retried {
		t.Errorf("a retry made the version %s", out.VersionID)
	}

	uploads, err := s.ListUploads(ctx, b, gateway.ListInput{Prefix: "open", Limit: 1})
	s.Must(err)
	complete := gateway.CompleteInput{UploadID: uploads.Entries[0].ID}
	_, parts, _, err := s.Parts(ctx, b, "open", complete.UploadID, 1, 1)
	s.Must(err)
	complete.Parts = []gateway.PartRef{{Number: parts[0].Number, ETag: parts[0].ETag}}
	out, err = s.CompleteUpload(ctx, b, "open", complete)
	s.Must(err)
	if data, err := s.Fetch(b, "open", out.VersionID); err != nil || string(data) != strings.Repeat("the second part. ", 6) {
		t.Errorf("the completed upload holds %q, %v", data, err)
	}

	// The revived version must keep the tails that it shares with the oldest.
	shared, err := s.ListVersions(ctx, b, gateway.ListInput{Prefix: "revived", Limit: 3})
	s.Must(err)
	s.Drop(b, "revived", shared.Entries[2].VersionID)
	s.Readable(b, s.Fill(b, "emptied", 100))
	if size := s.Extend(s.bucket("plain"), "appended/tails", 100).Size; size != 105+100 {
		t.Errorf("an append made %d bytes", size)
	}

	var followed []string
	s.Must(cursor.Read(ctx, s.Index, func(c feed.Change) error {
		followed = append(followed, fmt.Sprint(c.Key, " ", c.Counter))
		return nil
	}))
	if want := []string{"after-the-cursor 3", "open 3", "revived 4", "emptied 3"}; !slices.Equal(followed, want) {
		t.Errorf("the old cursor leads to %q, want %q", followed, want)
	}
}
