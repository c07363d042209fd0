package main

import (
	"bufio"
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

func instant() string { return time.Now().Format(time.RFC3339Nano) }

// withMistakes returns a bucket that has had unwanted changes, and a time before them.
func withMistakes(t *testing.T) (sh shell, before string) {
	sh = withBucket(t, "--versioning")
	sh.ok("object", "put", "-r", "box", folderOf(t, map[string]string{"d/changed": "good", "d/deleted": "good", "same": "good"}))
	lost := sh.put("box/lost", "good")
	before = instant()
	sh.ok("object", "put", "-r", "box", folderOf(t, map[string]string{"d/changed": "bad", "lost": "bad", "new": "bad"}))
	sh.ok("object", "rm", "box/d/deleted")
	sh.ok("object", "rm", "box/lost", "--version-id", lost)
	return sh, before
}

func TestAsOfATime(t *testing.T) {
	t.Parallel()
	sh, before := withMistakes(t)
	clitest.Equal(t, "the old text", sh.ok("object", "get", "box/d/changed", "--at", before), "good")
	has(t, sh.record("object", "stat", "box/d/deleted", "--at", before), record{"size": 4, "is_latest": false})
	sh.fails(cli.ExitFailure, "no such key at", "object", "get", "box/new", "--at", before)
	sh.fails(cli.ExitFailure, "permanently deleted", "object", "get", "box/lost", "--at", before)

	listed := sh.records("object", "list", "box", "--at", before)
	clitest.Equal(t, "the keys", column(listed, "key"), "d/changed d/deleted lost same")
	clitest.Equal(t, "the lost", column(listed, "permanently_deleted"), "false false true false")
	clitest.Equal(t, "the latest", column(listed, "is_latest"), "false false false true")
	clitest.Equal(t, "the folders", column(sh.records("object", "list", "box", "--at", before, "--delimiter", "/"), "prefix"), "d/ <nil> <nil>")
	dir := t.TempDir()
	sh.ok("object", "get", "-r", "box/d", dir, "--at", before)
	holds(t, dir, map[string]string{"changed": "good", "deleted": "good"})

	sh.fails(cli.ExitUsage, "write it like 2026-03-01T14:30:00Z", "object", "list", "box", "--at", "03/04/2026")
	sh.fails(cli.ExitUsage, "is not a time", "object", "get", "box/same", "--at", "")
	sh.fails(cli.ExitUsage, "in the future", "object", "stat", "box/same", "--at", "2200-01-01")
	sh.fails(cli.ExitUsage, "cannot be combined", "object", "get", "box/same", "--at", "1h", "--version-id", "null")
}

func TestRestore(t *testing.T) {
	t.Parallel()
	sh, before := withMistakes(t)
	versions := sh.ok("object", "list-versions", "box")
	plan := sh.records("restore", "box", "--at", before, "--dry-run")
	clitest.Equal(t, "the plan's keys", column(plan[:4], "key"), "d/changed d/deleted lost new")
	clitest.Equal(t, "the plan", column(plan[:4], "action"), "restore restore lost delete")
	clitest.Equal(t, "the versions after a dry run", sh.ok("object", "list-versions", "box"), versions)

	done := sh.run("restore", "box", "--at", before, "--json")
	clitest.Equal(t, "the status", done.status, cli.ExitFailure)
	contains(t, done.stderr, `"key":"lost"`, "permanently deleted", "1 key could not be restored")
	summary := parseRecords(t, done.stdout)[4]
	has(t, summary, record{"restored": 2, "deleted": 1, "lost": 1, "skipped": 0, "dry_run": false})
	wantObjects := func(files map[string]string) {
		t.Helper()
		dir := t.TempDir()
		sh.ok("object", "get", "-r", "box", dir)
		holds(t, dir, files)
	}
	wantObjects(map[string]string{"d/changed": "good", "d/deleted": "good", "lost": "bad", "same": "good"})
	contains(t, sh.ok("restore", "box/d", "--at", before), "already looks as it did")
	sh.ok("restore", "box", "--at", summary.text("undo_at"))
	wantObjects(map[string]string{"d/changed": "bad", "lost": "bad", "new": "bad", "same": "good"})

	versions = sh.ok("object", "list-versions", "box")
	for _, command := range []string{"restore box", "object list box", "object get box/same", "object stat box/same"} {
		sh.fails(cli.ExitUsage, "before the bucket was created", append(strings.Fields(command), "--at", "1h")...)
	}
	sh.fails(cli.ExitUsage, "write 1d", "restore", "box", "--at", "yesterday")
	clitest.Equal(t, "the versions after refusals", sh.ok("object", "list-versions", "box"), versions)
	sh.fails(cli.ExitUsage, "--at 2h", "restore", "box")
	sh.ok("bucket", "versioning", "box", "suspend")
	sh.fails(cli.ExitFailure, "needs versioning", "restore", "box", "--at", before)
}

func TestHistoryAndChanges(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	id := sh.put("box/k", "text")
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "box")
		must(t, err)
		_, err = gw.Update(ctx, b, "k", gateway.UpdateInput{Request: gateway.Request{Who: "tagger"}, Edit: func(a *meta.Attrs) error {
			a.Tags = []meta.Field{{Name: "a", Value: "b"}}
			return nil
		}})
		must(t, err)
	})
	sh.ok("bucket", "split", "box", "--at", "j")
	sh.ok("object", "rm", "box/k")
	sh.ok("object", "rm", "box/k", "--version-id", id)

	history := sh.records("object", "history", "box/k")
	clitest.Equal(t, "the history", column(history, "action"), "remove marker update put")
	clitest.Equal(t, "its counters", column(history, "counter"), "4 3 2 1")
	has(t, history[2], record{"who": "tagger", "changed": []string{"tags"}, "version_id": id, "before": record{"counter": 1, "lsn": history[3]["lsn"]}})
	contains(t, sh.ok("object", "history", "box/k"), "update tags", "remove the version for good")
	sh.fails(cli.ExitFailure, "no such key", "object", "history", "box/other")

	changes := parseRecords(t, sh.ok("changes", "box"))
	clitest.Equal(t, "the changes", column(changes, "action"), "put update marker remove")
	sh.ok("bucket", "rename", "box", "crate")
	for i, change := range changes {
		rest := parseRecords(t, sh.ok("changes", "crate", "--since", change.text("cursor")))
		clitest.Equal(t, "the changes after a cursor", column(rest, "lsn"), column(changes[i+1:], "lsn"))
	}
	clitest.Equal(t, "the changes since now", sh.ok("changes", "crate", "--since", "now"), "")
	sh.fails(cli.ExitUsage, "not a cursor", "changes", "crate", "--since", "2h")
	sh.ok("bucket", "create", "other")
	sh.fails(cli.ExitFailure, "another bucket", "changes", "other", "--since", changes[0].text("cursor"))
}

func TestBeyondTheLog(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	sh.put("box/k", "one")
	before, cursor := instant(), sh.record("changes", "box").text("cursor")
	sh.put("box/k", "two")
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "box")
		must(t, err, gw.Configure(ctx, b, func(s *meta.Settings) error {
			s.LogRetention = time.Nanosecond
			return nil
		}))
	})
	sh.ok("gc")
	sh.fails(cli.ExitFailure, "the cursor is too old", "changes", "box", "--since", cursor)
	old := sh.run("object", "get", "box/k", "--at", before)
	clitest.Equal(t, "the old text", old.stdout, "one")
	contains(t, old.stderr, "beyond the log's retention")
	contains(t, sh.run("object", "history", "box/k").stderr, "earlier changes")
}

func TestChangesFollow(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	sh.put("box/first", "text")
	ctx, stop := context.WithCancel(t.Context())
	output, stdout := io.Pipe()
	status := make(chan int)
	go func() {
		code := run(ctx, sh.line("changes", "box", "--follow", "--interval", "5ms"), strings.NewReader(""), stdout, t.Output())
		stdout.Close()
		status <- code
	}()
	lines := bufio.NewScanner(output)
	lines.Scan()
	contains(t, lines.Text(), `"key":"first"`)
	sh.put("box/second", "text")
	lines.Scan()
	contains(t, lines.Text(), `"key":"second"`)
	stop()
	clitest.Equal(t, "the status", <-status, cli.ExitOK)
}

func TestReplicateAndPromote(t *testing.T) {
	t.Parallel()
	sh, before := withMistakes(t)
	copied := newShell(t)
	has(t, sh.record("replicate", "box", "--to", copied.store), record{"bucket": "box", "phase": "following", "versions": 7, "changes": 0})
	sh.put("box/later", "text")
	contains(t, sh.ok("replicate", "box", "--to", copied.store), "1 change replayed", "lag")
	clitest.Equal(t, "the copy", copied.ok("--json", "object", "list-versions", "box"), sh.ok("--json", "object", "list-versions", "box"))
	contains(t, copied.run("object", "list", "box", "--at", before).stderr, "before this copy")
	copied.fails(cli.ExitFailure, "read-only replica", "object", "rm", "box/same")
	sh.fails(cli.ExitFailure, "not a replica", "bucket", "promote", "box")
	sh.fails(cli.ExitFailure, "the same store", "replicate", "box", "--to", sh.store)
	sh.fails(cli.ExitUsage, "--to", "replicate", "box")

	has(t, copied.record("bucket", "promote", "box"), record{"replica": false})
	copied.put("box/same", "its own")
	sh.fails(cli.ExitFailure, "promoted", "replicate", "box", "--to", copied.store, "--follow")
}

func TestPromoteRefusesAnUnfinishedCopy(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		_, err := gw.CreateReplica(ctx, &meta.Bucket{Rules: meta.Rules{Name: "box"}})
		must(t, err)
	})
	sh.fails(cli.ExitFailure, "--force", "bucket", "promote", "box")
	has(t, sh.record("bucket", "promote", "box", "--force"), record{"replica": false})
}
