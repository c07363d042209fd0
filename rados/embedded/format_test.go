package embedded

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"example.com/varve/rados"
)

// The archive is a directory as a killed process left it. What a release has
// stored must open in every later one, so it is never made anew.
const (
	format1Archive = "testdata/format1.zip"
	format1SHA256  = "c654c042414391d82ca9feadcd3e2550452e2c33c1477796cdc158cc60fb993e"
	// No checkpoint has synced this shared file: a power cut could have taken it.
	format1Unsynced = "values/000000000005"
)

// archived is an object. Its values are given by their sizes: see filler.
type archived struct {
	namespace, name string
	version         uint64
	data            int
	xattrs, rows    map[string]int
}

// In the archive, values of up to 1 KiB are inline, and up to 256 KiB in shared
// files. Each of the later stages has also removed an object of an earlier one.
var format1Objects = []archived{
	// In Badger's tables.
	{name: "empty", version: 1},
	{name: "inline", version: 2, data: 1024},
	{name: "shared", version: 3, data: 1025},
	{name: "own file", version: 4, data: 256<<10 + 1},
	{name: "xattrs", version: 5, data: 9, xattrs: map[string]int{"empty": 0, "inline": 50, "shared": 3000}},
	{namespace: "other", name: "inline", version: 1, data: 70, rows: map[string]int{"row": 7}},
	// In Badger's own log.
	{name: "checkpointed", version: 11265, data: 5000, rows: map[string]int{"row": 20}},
	// In commits.1.
	{name: "logged", version: 11267, data: 6000, xattrs: map[string]int{"inline": 30}},
	{name: "logged, own file", version: 11268, data: 300_000},
	{name: "replaced", version: 11269, data: 2000},
	// In commits.0, over the start of the checkpointed commits.
	{name: "rows", version: 11270, rows: map[string]int{"empty": 0, "in a table": 2000, "logged": 40}},
	{namespace: "other", name: "logged", version: 11265, data: 1500},
}

// filler returns a value that compresses well, and differs from all others.
func (o archived) filler(part string, size int) []byte {
	data := []byte{}
	for len(data) < size {
		data = fmt.Appendf(data, "%s/%s/%s at %d KiB. ", o.namespace, o.name, part, len(data)>>10)
	}
	return data[:size]
}

func (o archived) pairs(sizes map[string]int) (pairs []rados.Pair) {
	for _, name := range slices.Sorted(maps.Keys(sizes)) {
		pairs = append(pairs, rados.Pair{Name: name, Value: o.filler(name, sizes[name])})
	}
	return pairs
}

func (o archived) check(t *testing.T, s *Store) {
	t.Helper()
	got, err := s.Namespace(o.namespace).Read(t.Context(), o.name, &rados.ReadOp{Length: 1 << 20, Xattrs: true, Scans: []rados.Scan{{Limit: 9}}})
	if err != nil {
		t.Fatalf("%s/%s: %v", o.namespace, o.name, err)
	}
	var xattrs []rados.Pair
	for _, name := range slices.Sorted(maps.Keys(got.Xattrs)) {
		xattrs = append(xattrs, rados.Pair{Name: name, Value: got.Xattrs[name]})
	}
	same := func(a, b rados.Pair) bool { return a.Name == b.Name && bytes.Equal(a.Value, b.Value) }
	if got.Version != o.version || !bytes.Equal(got.Data, o.filler("data", o.data)) ||
		!slices.EqualFunc(xattrs, o.pairs(o.xattrs), same) || !slices.EqualFunc(got.Pages[0].Rows, o.pairs(o.rows), same) {
		t.Errorf("got version %d, data %.60q, xattrs %.60q and rows %.60q; want %+v", got.Version, got.Data, xattrs, got.Pages[0].Rows, o)
	}
}

func unpackFormat1(t *testing.T) string {
	t.Helper()
	data, err := os.ReadFile(format1Archive)
	must(t, err)
	if sum := fmt.Sprintf("%x", sha256.Sum256(data)); sum != format1SHA256 {
		t.Fatalf("%s has changed: its SHA-256 is %s", format1Archive, sum)
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	must(t, err)
	dir := t.TempDir()
	must(t, os.CopyFS(dir, archive))
	return dir
}

func wantFormat1(t *testing.T, s *Store) {
	t.Helper()
	names := map[string][]string{}
	for _, o := range format1Objects {
		o.check(t, s)
		names[o.namespace] = append(names[o.namespace], o.name)
	}
	for namespace, want := range names {
		slices.Sort(want)
		if got, _, err := s.Namespace(namespace).List(t.Context(), "", 99); err != nil || !slices.Equal(got, want) {
			t.Errorf("namespace %q has %q (%v), want %q", namespace, got, err, want)
		}
	}
}

func TestFormat1Directory(t *testing.T) {
	for _, end := range []string{"kill", "power cut"} {
		t.Run(end, func(t *testing.T) {
			dir := unpackFormat1(t)
			if end == "power cut" {
				must(t, os.Remove(filepath.Join(dir, format1Unsynced)))
			}
			s := open(t, dir)
			wantFormat1(t, s)

			// New files must take no number that is in use, and compaction no live value.
			for range 9 {
				put(t, s.Namespace("new"), "x", make([]byte, maxShared+1))
			}
			must(t, s.Compact(t.Context()))
			must(t, s.Close())
			s = open(t, dir)
			wantFormat1(t, s)

			// The stored usages must come to nothing with the last object.
			must(t, s.Namespace("new").Write(t.Context(), "x", &rados.WriteOp{Remove: true}))
			for _, o := range format1Objects {
				must(t, s.Namespace(o.namespace).Write(t.Context(), o.name, &rados.WriteOp{Remove: true}))
			}
			if files, err := s.values.volume.list(); err != nil || len(files) > 0 {
				t.Errorf("value files remain: %v, %v", files, err)
			}
		})
	}
}
