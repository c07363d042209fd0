package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/olh"
	"example.com/varve/rados"
)

// withTails is large enough to have tails, and so to wait for the signer and for GC.
var withTails = strings.Repeat("x", blob.DefaultChunk+1)

const expireAll = `{"Rules": [{"ID": "all", "Status": "Enabled", "Filter": {}, "Expiration": {"Days": 1}}]}`

// failing runs a command with --json that must end with status 1.
func (sh shell) failing(args ...string) []record {
	sh.t.Helper()
	r := sh.run(append([]string{"--json"}, args...)...)
	clitest.Equal(sh.t, fmt.Sprint("the status of ", args), r.status, cli.ExitFailure)
	return parseRecords(sh.t, r.stdout)
}

// dig returns the record at a path of field names and indexes.
func dig(value any, path ...any) record {
	for _, step := range path {
		if field, ok := step.(string); ok {
			value = dig(value)[field]
		} else {
			value = value.([]any)[step.(int)]
		}
	}
	if r, ok := value.(record); ok {
		return r
	}
	return value.(map[string]any)
}

func (sh shell) damage(object string, op rados.WriteOp) {
	sh.inStore(func(ctx context.Context, store rados.Store, _ *gateway.Gateway) {
		must(sh.t, store.Write(ctx, object, &op))
	})
}

func TestAVersionsLife(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	var upload *meta.Upload
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "box")
		must(t, err)
		upload, err = gw.CreateUpload(ctx, b, "k", meta.Upload{})
		must(t, err)
	})
	open := record{"state": "Open", "upload_id": upload.ID, "committed": nil}
	has(t, sh.failing("object", "stat", "box/k")[0], open)
	has(t, sh.record("object", "stat", "box/k", "--upload-id", upload.ID), open)
	sh.fails(cli.ExitFailure, "no such upload", "object", "stat", "box/k", "--upload-id", "other")

	id := sh.put("box/k", withTails)
	current := sh.record("object", "stat", "box/k")
	has(t, current, record{"state": "Committed", "signature": "unsigned", "deleted": nil})
	sh.put("box/k", "newer")
	has(t, sh.record("object", "stat", "box/k", "--version-id", id), record{"committed": current["committed"]})

	sh.ok("object", "rm", "box/k", "--version-id", id)
	deleted := sh.failing("object", "stat", "box/k", "--version-id", id)[0]
	has(t, deleted, record{"state": "Deleted", "created": current["created"], "committed": current["committed"]})
	clitest.Equal(t, "it has a time of deletion", deleted["deleted"] != nil, true)
	contains(t, sh.ok("object", "inspect", "box/k"), "Open", "Committed", "Deleted", "kept for running reads")

	has(t, sh.record("gc"), record{"versions": 0, "backlog": 1, "backlog_bytes": len(withTails), "kept": 0})
	contains(t, sh.ok("gc", "--dry-run"), "Would reclaim 0 B", "2.0 MiB in 1 item still within the grace of 1h, until 2")
	has(t, sh.records("gc", "--grace", "0", "--dry-run")[0], record{"kind": "deleted version", "bucket": "box", "key": "k"})
	has(t, sh.record("gc", "--grace", "0", "--full"), record{"versions": 1, "bytes": len(withTails), "backlog": 0, "swept": true})
	sh.fails(cli.ExitUsage, "--grace", "gc", "--grace", "soon")
}

func TestSignatures(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	sh.put("box/k", "one")
	has(t, sh.record("object", "stat", "box/k"), record{"signature": "signed"})
	sh.feed(" two").ok("object", "put", "--append", "box/k", "-")
	has(t, sh.record("sign", "--dry-run"), record{"signed": 1, "dry_run": true})
	has(t, sh.record("object", "stat", "box/k"), record{"signature": "stale", "sha256": nil})
	has(t, sh.record("sign", "box"), record{"signed": 1, "bytes": 7})
	has(t, sh.record("object", "stat", "box/k"), record{"signature": "signed", "sha256": fmt.Sprintf("%x", sha256.Sum256([]byte("one two")))})
}

func TestScrubAndRepair(t *testing.T) {
	t.Parallel()
	sh, other := withBucket(t, "--versioning"), newShell(t)
	id := sh.put("box/k", withTails)
	sh.ok("replicate", "box", "--to", other.store)
	has(t, sh.record("scrub"), record{"kind": "summary", "versions": 1, "unsigned": 1, "damaged": 0})
	sh.damage(dig(sh.record("object", "inspect", "box/k"), "instances", 0, "tails", 0).text("first"), rados.WriteOp{Data: []byte("rot")})

	damaged := record{"kind": "damaged", "bucket": "box", "key": "k", "version_id": id, "repaired": false}
	has(t, sh.failing("sign")[0], damaged)
	has(t, sh.failing("scrub")[0], damaged)
	s := sh.serve()
	eventually(t, "the gauge", func() bool {
		return strings.Contains(s.ok(http.MethodGet, s.adminURL+"/metrics", ""), "varve_scrub_damaged_versions 1\n")
	})
	s.stop()

	sh.fails(cli.ExitFailure, "no such bucket", "scrub", "other")
	sh.fails(cli.ExitFailure, "there is no store", "scrub", "--repair-from", filepath.Join(t.TempDir(), "typo"))
	sh.fails(cli.ExitUsage, "being scrubbed", "scrub", "--repair-from", sh.store)
	has(t, sh.failing("scrub", "--repair-from", other.store, "--dry-run")[1], record{"repaired": 1, "dry_run": true})
	contains(t, sh.ok("scrub", "box", "--repair-from", other.store), id, "1 damaged, 1 repaired")
	clitest.Equal(t, "the bytes are back", sh.ok("object", "get", "box/k", "--version-id", id) == withTails, true)
}

func TestFsckAndInspect(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	id := sh.put("box/k", "text")
	has(t, sh.record("fsck"), record{"keys": 1, "versions": 1, "problems": 0})
	inspection := sh.record("object", "inspect", "box/k")
	has(t, dig(inspection, "head"), record{"current": id, "marks": "[]", "has_copy": true})
	has(t, dig(inspection, "index", "rows", 0), record{"id": id, "state": "Committed", "instance": dig(inspection, "instances", 0)["object"]})

	sh.damage(dig(inspection, "head").text("object"), rados.WriteOp{SetXattrs: []rados.Pair{{Name: "head_version", Value: []byte("junk")}}})
	contains(t, sh.ok("object", "inspect", "box/k"), "fails its checksum", id)
	has(t, sh.failing("fsck")[0], record{"kind": "head", "bucket": "box", "key": "k", "repaired": false})
	has(t, sh.failing("fsck", "--repair", "--dry-run")[0], record{"repaired": true})
	contains(t, sh.ok("fsck", "--repair"), "1 problem, 1 repaired")
	sh.ok("fsck")

	sh.inStore(func(ctx context.Context, store rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "box")
		must(t, err)
		must(t, olh.Of(store, b.ID, "k").Mark(ctx, olh.Mark{Tag: "crashed", Made: 1}))
	})
	for range 2 { // Inspecting a key does not recover it.
		has(t, dig(sh.record("object", "inspect", "box/k"), "head", "marks", 0), record{"tag": "crashed"})
	}
	has(t, dig(sh.record("object", "inspect", "box/absent"), "head"), record{"exists": false})
}

func TestLifecycleCommand(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	sh.put("box/k", "text")
	sh.feed(expireAll).ok("bucket", "lifecycle", "set", "box", "-")
	has(t, sh.record("lifecycle"), record{"current": 0})
	has(t, sh.records("lifecycle", "--lifecycle-day", "1ms", "--dry-run")[0], record{"kind": "current", "key": "k", "rule": "all"})
	contains(t, sh.ok("lifecycle", "box", "--lifecycle-day", "1ms"), "Expired 1 current version")
	clitest.Equal(t, "the listing", sh.ok("object", "list", "box"), "")
}

func TestServeRunsTheBackgroundJobs(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	sh.put("box/k", withTails)
	sh.feed(expireAll).ok("bucket", "lifecycle", "set", "box", "-")
	sh.fails(cli.ExitUsage, "--background-rate", "serve", "--listen", "127.0.0.1:0", "--background-rate", "32")
	s := sh.serve("--lifecycle-day", "200ms", "--gc-grace", "0")
	eventually(t, "the version to expire and be collected", func() bool {
		return strings.Contains(s.ok(http.MethodGet, s.adminURL+"/metrics", ""), "varve_gc_reclaimed_bytes_total 2.097153e+06\n")
	})
}
