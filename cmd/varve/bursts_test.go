package main

import (
	"regexp"
	"strings"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/testing/clitest"
)

var printedTime = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)`)

func lastLine(text string) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return lines[len(lines)-1]
}

func TestUndoOfAMassDelete(t *testing.T) {
	t.Parallel()
	const folder = "box/it's $HOME\n/"
	sh, files := withBucket(t, "--versioning"), map[string]string{"a": "1", "m/b": "2", "z": "3"}
	sh.ok("bucket", "split", "box", "--at", strings.TrimPrefix(folder, "box/")+"n")
	sh.ok("object", "put", "-r", folder, folderOf(t, files))
	sh.ok("object", "rm", "-r", folder)
	sh.put("box/other", "text")

	bursts := sh.records("history", "box", "--gap", "1h")
	clitest.Equal(t, "the bursts", column(bursts, "action")+", "+column(bursts, "changes"), "marker put, 3 4")
	has(t, bursts[0], record{"prefix": strings.TrimPrefix(folder, "box/"), "also_undoes": 1, "partial": false, "irreversible": 0})
	clitest.Equal(t, "the large bursts", column(sh.records("history", "box", "--gap", "1h", "--min-changes", "4"), "action"), "put")
	has(t, sh.record("history", folder, "--since", bursts[0].text("first"), "--gap", "1h"), record{"changes": 3, "partial": true, "also_undoes": 0})
	clitest.Equal(t, "a folder's history", sh.ok("object", "history", folder), sh.ok("history", folder))
	sh.fails(cli.ExitFailure, "varve history box/else/", "object", "history", "box/else")
	sh.fails(cli.ExitUsage, "--gap must be at least", "history", "box", "--gap", "0")
	sh.fails(cli.ExitUsage, "--limit must be at least", "history", "box", "--limit", "0")

	newest := sh.ok("history", "box", "--gap", "1h", "--limit", "1")
	contains(t, newest, "deleted 3 objects")
	_, undo, _ := strings.Cut(lastLine(sh.paste(lastLine(newest))), "To undo it: ")
	dir := t.TempDir()
	sh.ok("object", "get", "-r", folder, dir)
	holds(t, dir, files)
	sh.paste(undo)
	clitest.Equal(t, "the keys after the undo", column(sh.records("object", "list", "box"), "key"), "other")
}

func TestBurstsThatNoRestoreUndoes(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	sh.ok("object", "rm", "box/k", "--version-id", sh.put("box/k", "text"))
	has(t, sh.records("history", "box")[0], record{"action": "remove", "prefix": "k", "irreversible": 1, "undo": nil})
	sh.ok("bucket", "versioning", "box", "suspend")
	r := sh.run("--json", "history", "box")
	clitest.Equal(t, "the restores", column(parseRecords(t, r.stdout), "undo"), "<nil> <nil>")
	contains(t, r.stderr, "needs versioning")
}

func TestPrintedTimesSelectWhatTheyShowed(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	ids := []string{sh.put("box/k", "one"), sh.put("box/k", "two"), sh.put("box/k", "three")}
	for _, command := range []string{"object history box/k", "object list-versions box", "--json object history box/k", "--json object list-versions box"} {
		times := printedTime.FindAllString(sh.ok(strings.Fields(command)...), -1)
		clitest.Equal(t, "the times of "+command, len(times), len(ids))
		for i, at := range times {
			want := record{"version_id": ids[len(ids)-1-i]}
			has(t, sh.record("object", "stat", "box/k", "--at", at), want)
			has(t, sh.record("object", "list", "box", "--at", at), want)
		}
	}
	contains(t, sh.ok("restore", "box", "--at", printedTime.FindString(sh.ok("object", "list", "box"))), "already looks as it did")
	clitest.Equal(t, "the new bucket", sh.ok("object", "list", "box", "--at", printedTime.FindString(sh.ok("bucket", "list"))), "")

	// An mtime that the writer chose is not a time of the store.
	before := instant()
	sh.feed("four").ok("object", "put", "box/k", "-", "--mtime", before)
	clitest.Equal(t, "the text at a chosen mtime", sh.ok("object", "get", "box/k", "--at", before), "three")
}
