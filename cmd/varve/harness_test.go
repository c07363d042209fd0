package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/cli"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

// TestMain keeps the developer's own settings, and store, out of the tests.
func TestMain(m *testing.M) {
	for _, setting := range os.Environ() {
		if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "VARVE_") {
			_ = os.Unsetenv(name)
		}
	}
	m.Run()
}

// shell runs command lines in this process, on a store of its own.
type shell struct {
	t     *testing.T
	store string
	stdin string
}

func newShell(t *testing.T) shell { return shell{t: t, store: filepath.Join(t.TempDir(), "store")} }

// newFormat1Shell returns a shell whose store has not been upgraded from the first format.
func newFormat1Shell(t *testing.T) shell {
	sh := newShell(t)
	store, err := backend.Open(t.Context(), sh.store, backend.Options{})
	must(t, err)
	gw, err := gateway.Open(t.Context(), store, gateway.Options{Format: 1})
	must(t, err)
	must(t, gw.Close(t.Context()), store.Close())
	return sh
}

// withBucket returns a shell whose store has the bucket "box", made with flags.
func withBucket(t *testing.T, flags ...string) shell {
	sh := newShell(t)
	sh.ok(append([]string{"bucket", "create", "box"}, flags...)...)
	return sh
}

// feed returns a shell whose commands find text on standard input.
func (sh shell) feed(text string) shell {
	sh.stdin = text
	return sh
}

type result struct {
	status         int
	stdout, stderr string
}

func (sh shell) line(args ...string) []string { return append([]string{"--store", sh.store}, args...) }

func (sh shell) run(args ...string) result {
	var stdout, stderr strings.Builder
	status := run(sh.t.Context(), sh.line(args...), strings.NewReader(sh.stdin), &stdout, &stderr)
	return result{status, stdout.String(), stderr.String()}
}

// ok runs a command that must succeed, and returns its output.
func (sh shell) ok(args ...string) string {
	sh.t.Helper()
	r := sh.run(args...)
	if r.status != cli.ExitOK {
		sh.t.Fatalf("%q: status %d: %s", args, r.status, r.stderr)
	}
	return r.stdout
}

// fails runs a command that must end with status, and with one line that holds text.
func (sh shell) fails(status int, text string, args ...string) {
	sh.t.Helper()
	r := sh.run(args...)
	if r.status != status || !strings.Contains(r.stderr, text) || strings.Count(r.stderr, "\n") != 1 {
		sh.t.Errorf("%q: status %d and %q; want %d and one line with %q", args, r.status, r.stderr, status, text)
	}
}

// record is a line of JSON as a script sees it, so that renaming a field fails a test.
type record map[string]any

func (r record) text(field string) string { return fmt.Sprint(r[field]) }

func parseRecords(t *testing.T, output string) []record {
	t.Helper()
	var records []record
	for line := range strings.Lines(output) {
		var r record
		decoder := json.NewDecoder(strings.NewReader(line))
		decoder.UseNumber()
		must(t, decoder.Decode(&r))
		records = append(records, r)
	}
	return records
}

// records runs a command with --json.
func (sh shell) records(args ...string) []record {
	sh.t.Helper()
	return parseRecords(sh.t, sh.ok(append([]string{"--json"}, args...)...))
}

// record runs a command with --json that prints exactly one line.
func (sh shell) record(args ...string) record {
	sh.t.Helper()
	records := sh.records(args...)
	if len(records) != 1 {
		sh.t.Fatalf("%q printed %v; want one record", args, records)
	}
	return records[0]
}

// put stores text and returns the version's id.
func (sh shell) put(path, text string) string {
	sh.t.Helper()
	return sh.feed(text).record("object", "put", path, "-").text("version_id")
}

// inStore runs use on the store, to set up or see what no command can.
func (sh shell) inStore(use func(ctx context.Context, store rados.Store, gw *gateway.Gateway)) {
	sh.t.Helper()
	ctx := sh.t.Context()
	store, err := backend.Open(ctx, sh.store, backend.Options{})
	must(sh.t, err)
	defer func() { must(sh.t, store.Close()) }()
	gw, err := gateway.Open(ctx, store, gateway.Options{})
	must(sh.t, err)
	defer func() { must(sh.t, gw.Close(ctx)) }()
	use(ctx, store, gw)
}

var must, contains = clitest.Must, clitest.Contains

// has checks some fields of a record.
func has(t *testing.T, got, want record) {
	t.Helper()
	for field := range want {
		clitest.Equal(t, field, got.text(field), want.text(field))
	}
}

// column returns one field of all records, with spaces between.
func column(records []record, field string) string {
	var values []string
	for _, r := range records {
		values = append(values, r.text(field))
	}
	return strings.Join(values, " ")
}

// folderOf makes a folder of files, given by their names and contents.
func folderOf(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		path := filepath.Join(dir, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600))
	}
	return dir
}

func fileOf(t *testing.T, name, text string) string {
	t.Helper()
	return filepath.Join(folderOf(t, map[string]string{name: text}), name)
}

// holds checks that the regular files under dir are exactly these.
func holds(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	missing := maps.Clone(want)
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		name := strings.TrimPrefix(path, dir+"/")
		data, err := os.ReadFile(path)
		if text, ok := want[name]; !ok || text != string(data) {
			t.Errorf("%q holds %d bytes, %.40q, which is not expected", name, len(data), data)
		}
		delete(missing, name)
		return err
	}))
	for name := range missing {
		t.Errorf("%q is missing", name)
	}
}
