package main

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

func TestVersionsRollBack(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	first, second := sh.put("box/k", "one"), sh.put("s3://box/k", "second")
	current := record{
		"key": "k", "version_id": second, "is_latest": true, "delete_marker": false,
		"size": 6, "etag": fmt.Sprintf("%x", md5.Sum([]byte("second"))),
	}
	has(t, sh.record("object", "stat", "box/k"), current)
	has(t, sh.record("object", "list", "box"), current)
	has(t, sh.record("object", "stat", "box/k", "--version-id", first), record{"is_latest": false, "size": 3})
	clitest.Equal(t, "the old version", sh.ok("object", "get", "--version-id", first, "box/k"), "one")

	deleted := sh.record("object", "rm", "box/k")
	has(t, deleted, record{"key": "k", "delete_marker": true})
	marker := deleted.text("version_id")
	sh.fails(cli.ExitFailure, "varve object rm box/k --version-id "+marker, "object", "get", "box/k")
	clitest.Equal(t, "the listing", sh.ok("object", "list", "box"), "")
	versions := sh.records("object", "list-versions", "box")
	clitest.Equal(t, "the ids", column(versions, "version_id"), marker+" "+second+" "+first)
	clitest.Equal(t, "the latest", column(versions, "is_latest"), "true false false")
	clitest.Equal(t, "the markers", column(versions, "delete_marker"), "true false false")
	contains(t, sh.ok("object", "list-versions", "box"), "VERSION ID", "delete marker", first)

	contains(t, sh.ok("object", "rm", "box/k", "--version-id", marker), "Removed delete marker")
	clitest.Equal(t, "the undeleted object", sh.ok("object", "get", "box/k"), "second")
	contains(t, sh.ok("object", "rm", "box/k", "--version-id", second), "Removed version")
	clitest.Equal(t, "the version before", sh.ok("object", "get", "box/k"), "one")
	sh.fails(cli.ExitFailure, "no such version", "object", "rm", "box/k", "--version-id", second)
	sh.fails(cli.ExitFailure, "invalid version id", "object", "get", "box/k", "--version-id", "latest")
}

func TestUnversionedObjects(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	clitest.Equal(t, "the id", sh.put("box/k", ""), "null")
	has(t, sh.record("object", "list", "box"), record{"version_id": "null", "size": 0})
	clitest.Equal(t, "the output", sh.ok("object", "rm", "box/k"), "Deleted box/k\n")
	clitest.Equal(t, "the output", sh.ok("object", "rm", "box/k"), "Nothing to delete at box/k\n")
	sh.fails(cli.ExitFailure, "box/k: no such key", "object", "stat", "box/k")
}

func TestPutNamesAndTypes(t *testing.T) {
	t.Parallel()
	sh, file := withBucket(t), fileOf(t, "page.html", "<p>")
	sh.ok("object", "put", "box", file)
	sh.ok("object", "put", "box/dir/", file, "--content-type", "text/plain")
	clitest.Equal(t, "the keys", column(sh.records("object", "list", "box"), "key"), "dir/page.html page.html")
	contains(t, sh.ok("object", "stat", "box/page.html"), "content-type: text/html")
	has(t, sh.record("object", "stat", "box/dir/page.html"), record{"headers": "map[content-type:text/plain]", "owner": cli.FirstUser})

	sh.fails(cli.ExitUsage, "like text/plain", "object", "put", "box/k", file, "--content-type", "html")
	sh.fails(cli.ExitFailure, "no such file", "object", "put", "box/k", file+".missing")
	sh.fails(cli.ExitFailure, "add --recursive", "object", "put", "box/k", filepath.Dir(file))
	sh.fails(cli.ExitFailure, "leave out --recursive", "object", "put", "-r", "box/k", file)
	sh.fails(cli.ExitFailure, "add --recursive", "object", "get", "box/dir/")
	sh.fails(cli.ExitFailure, "too long", "object", "put", "box/"+strings.Repeat("k", meta.MaxKey+1), file)
	sh.fails(cli.ExitFailure, "not UTF-8", "object", "put", "box/\xff", file)
}

func TestModificationTimes(t *testing.T) {
	t.Parallel()
	sh, file := withBucket(t, "--versioning"), fileOf(t, "f", "newer")
	then := time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)
	must(t, os.Chtimes(file, then, then))
	has(t, sh.record("object", "put", "box/k", "-", "--mtime", "2020-01-02T03:04:05Z"), record{"last_modified": "2020-01-02T03:04:05Z"})
	contains(t, sh.record("object", "put", "box/k", "-", "--mtime", "1970-01-01T00:00:00Z").text("last_modified"), "1970-01-01T00:00:00")
	sh.ok("object", "put", "box/k", file, "--preserve-mtime")
	// The older time does not make it the older version.
	has(t, sh.record("object", "stat", "box/k"), record{"last_modified": "2001-02-03T04:05:06Z", "size": 5})

	sh.ok("object", "get", "box/k", file+".copy")
	info, err := os.Stat(file + ".copy")
	must(t, err)
	clitest.Equal(t, "the file's time", info.ModTime().UTC(), then)
}

func TestAppend(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	sh.feed("one,").ok("object", "put", "--append", "box/log", "-")
	has(t, sh.feed("two").record("object", "put", "--append", "box/log", "-"), record{"size": 7})
	clitest.Equal(t, "the object", sh.ok("object", "get", "box/log"), "one,two")
	sh.ok("bucket", "versioning", "box", "enable")
	sh.fails(cli.ExitFailure, "never enabled", "object", "put", "--append", "box/log", "-")
}

func TestKeysAreBytes(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	for _, key := range []string{"\x1b[2Jtitle\a", "two\nlines", "/a//../b", "-r", " größe\u202e "} {
		sh.put("box/"+key, key)
		clitest.Equal(t, "the bytes", sh.ok("object", "get", "box/"+key), key)
		has(t, sh.record("object", "list", "box"), record{"key": key})
		shown := sh.ok("object", "list", "box") + sh.ok("object", "stat", "box/"+key) +
			sh.ok("object", "rm", "box/"+key) + sh.run("object", "get", "box/"+key).stderr
		if strings.ContainsAny(shown, "\x1b\a\u202e") || strings.Contains(shown, "two\nlines") {
			t.Errorf("the key %q reached the terminal raw: %q", key, shown)
		}
	}
}

func TestListingPagesAndFolders(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	keys := []string{"a", "b/1", "b/2", "c"}
	for i := range cli.PageSize + 1 {
		keys = append(keys, fmt.Sprintf("many/%04d", i))
	}
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "box")
		must(t, err)
		var puts errgroup.Group
		for _, key := range keys {
			puts.Go(func() error {
				_, err := gw.Put(ctx, b, key, gateway.PutInput{Body: gateway.Body{Reader: strings.NewReader("x")}})
				return err
			})
		}
		must(t, puts.Wait())
	})
	clitest.Equal(t, "the keys", column(sh.records("object", "list", "box"), "key"), strings.Join(keys, " "))
	folded := sh.records("object", "list", "box", "--delimiter", "/")
	clitest.Equal(t, "the keys", column(folded, "key"), "a <nil> c <nil>")
	clitest.Equal(t, "the folders", column(folded, "prefix"), "<nil> b/ <nil> many/")

	clitest.Equal(t, "deletions", len(sh.records("object", "rm", "-r", "box/many")), cli.PageSize+1)
	clitest.Equal(t, "versions", len(sh.records("object", "list-versions", "box/many/")), 2*(cli.PageSize+1))
	sh.ok("bucket", "delete", "--force", "box")
}

func TestObjectLockBinds(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--object-lock")
	until := meta.TimeOf(time.Now().Add(time.Hour))
	locks := map[string]meta.Attrs{
		"governance": {Retention: meta.Retention{Mode: meta.Governance, Until: until}},
		"compliance": {Retention: meta.Retention{Mode: meta.Compliance, Until: until}},
		"hold":       {LegalHold: meta.HoldOn},
	}
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "box")
		must(t, err)
		for key, attrs := range locks {
			_, err := gw.Put(ctx, b, key, gateway.PutInput{Body: gateway.Body{Reader: strings.NewReader("x")}, Attrs: attrs})
			must(t, err)
		}
	})
	has(t, sh.record("object", "stat", "box/compliance"), record{"retention_mode": "COMPLIANCE", "legal_hold": false})
	contains(t, sh.ok("object", "stat", "box/hold"), "Legal hold:")
	for key := range locks {
		id := sh.record("object", "stat", "box/"+key).text("version_id")
		sh.fails(cli.ExitFailure, "object lock", "object", "rm", "box/"+key, "--version-id", id)
	}
	held := sh.record("object", "stat", "box/hold").text("version_id")
	sh.ok("object", "rm", "box/hold")
	contains(t, sh.follow("object", "rm", "box/hold", "--version-id", held), "Legal hold:")
	contains(t, sh.follow("object", "get", "box/hold"), "Removed delete marker")
	sh.fails(cli.ExitFailure, "cannot be suspended", "bucket", "versioning", "box", "suspend")

	r := sh.run("bucket", "delete", "box", "--force", "--bypass-governance")
	clitest.Equal(t, "status", r.status, cli.ExitFailure)
	contains(t, r.stderr, "2 of 3 failed", "box/compliance", "box/hold")
	clitest.Equal(t, "the keys", column(sh.records("object", "list-versions", "box"), "key"), "compliance hold")
}

// interrupter is a pipeline that is interrupted: its input ends early, and cleanly.
type interrupter context.CancelFunc

func (interrupt interrupter) Read([]byte) (int, error) {
	interrupt()
	return 0, io.EOF
}

func TestBrokenInputStoresNothing(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	sh.put("box/k", "whole")
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	put := func(end io.Reader) int {
		return run(ctx, sh.line("object", "put", "box/k", "-"), io.MultiReader(strings.NewReader("half"), end), io.Discard, io.Discard)
	}
	clitest.Equal(t, "status", put(iotest.ErrReader(errors.New("broken"))), cli.ExitFailure)
	clitest.Equal(t, "status", put(interrupter(interrupt)), cli.ExitInterrupted)
	clitest.Equal(t, "the object", sh.ok("object", "get", "box/k"), "whole")
}
