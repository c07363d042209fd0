package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

func TestSalvageOfAStoreThatRefusesToOpen(t *testing.T) {
	sh := newShell(t)
	sh.ok("bucket", "create", "box")
	sh.put("box/a", "kept")
	must(t, os.Remove(filepath.Join(sh.store, "badger", "MANIFEST")))
	sh.fails(cli.ExitFailure, "varve salvage --to", "scrub")

	next := newShell(t)
	records := sh.records("salvage", "--to", next.store)
	has(t, records[0], record{"kind": "mended", "file": "badger/MANIFEST"})
	has(t, records[1], record{"kind": "summary", "versions": 1, "bytes": 4, "lost": 0, "damaged_files": 0, "whole": true})
	clitest.Equal(t, "the object", next.ok("object", "get", "box/a"), "kept")
	next.ok("fsck")
	next.ok("scrub")
	sh.fails(cli.ExitFailure, "is not empty", "salvage", "--to", next.store)
}

func TestScrubAndSalvageNameWhatALostFileHeld(t *testing.T) {
	sh := newShell(t)
	sh.ok("bucket", "create", "box")
	sh.put("box/small", "kept")
	sh.put("box/large", strings.Repeat("x", 300_000))
	files, err := filepath.Glob(filepath.Join(sh.store, "values", "*"))
	must(t, err)
	lost := ""
	for _, file := range files {
		if info, err := os.Stat(file); err == nil && info.Size() == 300_000 {
			lost = "values/" + info.Name()
			must(t, os.Remove(file))
		}
	}
	next := newShell(t)
	sh.inStore(func(context.Context, rados.Store, *gateway.Gateway) { // so scrub goes through the socket
		r := sh.run("--json", "scrub")
		records := parseRecords(t, r.stdout)
		clitest.Equal(t, "scrub's status", r.status, cli.ExitFailure)
		contains(t, r.stderr, "1 damaged file", "varve salvage")
		has(t, records[0], record{"kind": "file", "file": lost})
		has(t, records[2], record{"kind": "summary", "damaged": 1, "damaged_files": 1})
		sh.fails(cli.ExitFailure, "another process has the store open", "salvage", "--to", next.store)
	})

	r := sh.run("salvage", "--to", next.store)
	clitest.Equal(t, "salvage's status", r.status, cli.ExitFailure)
	contains(t, r.stdout, "file: "+lost, "lost: box/large, version null", "Salvaged 1 version")
	clitest.Equal(t, "the other object", next.ok("object", "get", "box/small"), "kept")
	next.ok("object", "rm", "box/large")
	next.ok("fsck")
	next.ok("scrub")
}

func TestSalvageIsForFolders(t *testing.T) {
	sh := newShell(t)
	sh.fails(cli.ExitUsage, "--to is required", "salvage")
	sh.fails(cli.ExitUsage, "from one folder to another", "salvage", "--to", "ceph://pool")
	sh.fails(cli.ExitFailure, "no such file", "salvage", "--to", t.TempDir())
	sh.store = "ceph://pool"
	sh.fails(cli.ExitUsage, "from one folder to another", "salvage", "--to", t.TempDir())
}

func TestTheScrubJobNamesADamagedFile(t *testing.T) {
	sh := newShell(t)
	sh.ok("bucket", "create", "box")
	s := sh.serve("--scrub-every", "1s")
	manifest := filepath.Join(sh.store, "badger", "MANIFEST")
	must(t, os.Remove(manifest))
	eventually(t, "the scrubber's alarm", func() bool { return strings.Contains(s.stderr.String(), `"file":"badger/MANIFEST"`) })
	s.stop()
}
