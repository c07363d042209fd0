package main

import (
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/testing/clitest"
)

func TestBucketLife(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	has(t, sh.record("bucket", "create", "s3://old/"), record{"name": "old", "versioning": "unversioned"})
	sh.fails(cli.ExitFailure, "already exists", "bucket", "create", "old")
	sh.fails(cli.ExitFailure, "lower-case", "bucket", "create", "Old")
	sh.fails(cli.ExitFailure, "give the bucket alone", "bucket", "delete", "old/key")
	has(t, sh.record("bucket", "versioning", "old", "enable"), record{"versioning": "enabled"})
	sh.put("old/k", "text")

	has(t, sh.record("bucket", "rename", "old", "new"), record{"name": "new"})
	sh.fails(cli.ExitFailure, "see `varve bucket list --store ", "object", "get", "old/k")
	clitest.Equal(t, "the object", sh.ok("object", "get", "new/k"), "text")
	contains(t, sh.ok("bucket", "list"), "NAME", "new", "enabled")
	has(t, sh.record("bucket", "versioning", "new", "suspend"), record{"versioning": "suspended"})

	sh.ok("object", "rm", "new/k")
	sh.fails(cli.ExitFailure, "--force", "bucket", "delete", "new")
	sh.ok("bucket", "delete", "new", "--force")
	clitest.Equal(t, "the buckets", sh.ok("bucket", "list"), "")
}

func TestBucketOwner(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	contains(t, sh.ok("bucket", "create", "no-user"), "varve user create admin")
	sh.ok("user", "create", "ann")
	sh.ok("bucket", "create", "one-user")
	sh.ok("user", "create", "bob")
	sh.ok("bucket", "create", "two-users")
	sh.ok("bucket", "create", "with-flag", "--owner", "bob")
	sh.fails(cli.ExitFailure, "no such user", "bucket", "create", "nobodys", "--owner", "cy")
	clitest.Equal(t, "the owners", column(sh.records("bucket", "list"), "owner"), "admin ann admin bob")
}

func TestBucketInfoAndSplit(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	sh.put("box/a", "1")
	sh.put("box/a", "22")
	sh.put("box/m", "4444")
	sh.put("box/z", "88888888")
	sh.ok("object", "rm", "box/z")
	has(t, sh.record("bucket", "split", "box", "--at", "m"), record{"at": "m"})

	info := sh.record("bucket", "info", "box")
	has(t, info, record{
		"objects": 2, "versions": 4, "bytes": 15, "current_bytes": 6,
		"noncurrent_versions": 2, "noncurrent_bytes": 9, "delete_markers": 1, "uploads": 0,
	})
	shards := info["shards"].([]any)
	clitest.Equal(t, "shards", len(shards), 2)
	has(t, shards[0].(map[string]any), record{"low": "", "high": "m", "objects": 1, "bytes": 3})
	has(t, shards[1].(map[string]any), record{"low": "m", "high": "", "objects": 1, "bytes": 12})
	contains(t, sh.ok("bucket", "info", "box"), "2 objects, 6 B", "2 versions, 9 B", "(start)", "(end)")
	clitest.Equal(t, "the keys", column(sh.records("object", "list", "box"), "key"), "a m")
}

func TestLogRetention(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	contains(t, sh.ok("bucket", "log-retention", "box"), "kept for 7d")
	sh.ok("bucket", "log-retention", "box", "30d")
	has(t, sh.record("bucket", "info", "box"), record{"log_retention_seconds": 30 * 24 * 3600})
}
