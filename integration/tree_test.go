package integration

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// sourceTree copies a part of Go's own source, which has binary test data, and
// adds awkward names, an empty file and one that clients upload in parts.
func sourceTree(t testing.TB) string {
	goroot := strings.TrimSpace(program{t: t}.run("go", "env", "GOROOT"))
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(filepath.Join(goroot, "src", "archive"))))
	for name, size := range map[string]int{"empty": 0, "a b+c&d=e%20.txt": 10, "lagerföljd 年.txt": 10, "large.bin": 17 << 20} {
		check(t, os.WriteFile(filepath.Join(dir, name), noise(name, size), 0o600))
	}
	return dir
}

func readTree(t testing.TB, dir string) map[string][]byte {
	t.Helper()
	files, tree := map[string][]byte{}, os.DirFS(dir)
	check(t, fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name], err = fs.ReadFile(tree, name)
		}
		return err
	}))
	return files
}

func wantSameTree(t testing.TB, gotDir, wantDir string) {
	t.Helper()
	got, want := readTree(t, gotDir), readTree(t, wantDir)
	if len(got) != len(want) {
		t.Errorf("got %d files, want %d", len(got), len(want))
	}
	for name, body := range want {
		if copied, ok := got[name]; !ok || !bytes.Equal(copied, body) {
			t.Errorf("%s: present %t, with %d bytes; want the original %d", name, ok, len(copied), len(body))
		}
	}
}
