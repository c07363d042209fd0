package main

import (
	"context"
	"strings"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

// withUsage returns a store where Ann owns "one" and "two", Bob "three", and Cy nothing.
func withUsage(t *testing.T) shell {
	sh := newShell(t)
	for _, line := range []string{
		"user create ann", "user create bob", "user create cy", "bucket create one --owner ann --versioning",
		"bucket create two --owner ann", "bucket create three --owner bob", "bucket split one --at m",
	} {
		sh.ok(strings.Fields(line)...)
	}
	for _, object := range []string{"one/a 1", "one/a 22", "one/z 4444", "two/a 88888888", "three/a 333"} {
		path, text, _ := strings.Cut(object, " ")
		sh.put(path, text)
	}
	sh.ok("object", "rm", "one/z")
	sh.inStore(func(ctx context.Context, _ rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "two")
		must(t, err)
		upload, err := gw.CreateUpload(ctx, b, "big", meta.Upload{})
		must(t, err)
		_, err = gw.PutPart(ctx, b, "big", upload.ID, 1, gateway.Body{Reader: strings.NewReader("7777777")})
		must(t, err)
	})
	return sh
}

func TestUsage(t *testing.T) {
	t.Parallel()
	sh := withUsage(t)
	all := sh.records("usage")
	clitest.Equal(t, "the lines", column(all, "kind"), "bucket bucket bucket user user user summary")
	has(t, all[0], record{"bucket": "one", "user": "ann", "objects": 1, "current_bytes": 2, "noncurrent_versions": 2, "noncurrent_bytes": 5})
	has(t, all[3], record{"user": "ann", "buckets": 2, "objects": 2, "bytes": 15, "delete_markers": 1, "uploads": 1, "upload_bytes": 7})
	has(t, all[5], record{"user": "cy", "buckets": 0, "bytes": 0})
	has(t, all[6], record{"buckets": 3, "objects": 3, "current_bytes": 13, "bytes": 18, "unreadable": 0})
	contains(t, sh.ok("usage"), "NONCURRENT", "\n\nUSER", "(total)", "13 B")

	clitest.Equal(t, "Ann's bytes", column(sh.records("usage", "--user", "ann"), "bytes"), "7 8 15 15")
	clitest.Equal(t, "Cy's bytes", column(sh.records("usage", "--user", "cy"), "bytes"), "0 0")
	clitest.Equal(t, "one bucket's bytes", column(sh.records("usage", "s3://three"), "bytes"), "3 3 3")
	sh.fails(cli.ExitFailure, "no such user", "usage", "--user", "dee")
	sh.fails(cli.ExitFailure, "varve bucket list", "usage", "four")
	sh.fails(cli.ExitFailure, "belongs to bob", "usage", "three", "--user", "ann")
}

func TestUsageGoesOnPastDamage(t *testing.T) {
	t.Parallel()
	sh := withUsage(t)
	sh.inStore(func(ctx context.Context, store rados.Store, gw *gateway.Gateway) {
		b, err := gw.Bucket(ctx, "one")
		must(t, err)
		info, err := gw.Info(ctx, b)
		must(t, err)
		must(t, names.Remove(ctx, store, names.Shard(b.ID, info.Shards[1].ID)))
	})
	sh.setRow(names.Buckets, "nthree", "garbled")
	r := sh.run("--json", "usage")
	clitest.Equal(t, "the status", r.status, cli.ExitFailure)
	contains(t, r.stderr, "one: ", "nthree")
	lines := parseRecords(t, r.stdout)
	clitest.Equal(t, "the unreadable", column(lines, "unreadable"), "1 0 0 1 0 0 1")
	has(t, lines[6], record{"buckets": 3, "bytes": 11})
	contains(t, sh.run("usage").stdout, "3 (1 unreadable)")
	sh.fails(cli.ExitFailure, "nthree", "usage", "three")
}
