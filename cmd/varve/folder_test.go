package main

import (
	"bytes"
	"context"
	"os"
	"strings"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

func TestFolderRoundTrip(t *testing.T) {
	t.Parallel()
	files := map[string]string{
		"a.txt": "a", ".hidden": "h", "empty": "", "deep/er/größe 1+1%20.txt": "g", "new\nline": "n", `back\slash`: "b",
		"large": strings.Repeat("0123456789abcdef", 400_000),
	}
	sh, source, target := withBucket(t), folderOf(t, files), t.TempDir()+"/new/folder"
	must(t, os.Symlink(fileOf(t, "secret", "s"), source+"/link"), os.Symlink(".", source+"/loop"))
	sh.put("box/tree-old/x", "not in the folder")

	r := sh.run("object", "put", "box/tree", source, "--recursive", "--json")
	clitest.Equal(t, "status", r.status, cli.ExitOK)
	clitest.Equal(t, "files stored", len(parseRecords(t, r.stdout)), len(files))
	clitest.Equal(t, "links skipped", strings.Count(r.stderr, "skipped a symbolic link"), 2)
	clitest.Equal(t, "files fetched", len(sh.records("object", "get", "-r", "box/tree", target)), len(files))
	holds(t, target, files)

	sh.ok("object", "rm", "-r", "box/tree")
	clitest.Equal(t, "the keys", column(sh.records("object", "list", "box"), "key"), "tree-old/x")
	sh.fails(cli.ExitFailure, "no objects in box/tree/", "object", "get", "-r", "box/tree", target)
}

func TestFolderWithTheStoreInIt(t *testing.T) {
	t.Parallel()
	dir := folderOf(t, map[string]string{"f": "f", "bad\xff": "x"})
	sh := shell{t: t, store: dir + "/store"}
	sh.ok("bucket", "create", "box")
	r := sh.run("object", "put", "-r", "box", dir)
	clitest.Equal(t, "status", r.status, cli.ExitFailure)
	contains(t, r.stderr, "the store's own folder", "1 of 2 failed", "not UTF-8")
	clitest.Equal(t, "the keys", column(sh.records("object", "list", "box"), "key"), "f")
}

func TestKeysStayInTheFolder(t *testing.T) {
	t.Parallel()
	sh, top := withBucket(t), folderOf(t, map[string]string{"in/kept": "kept"})
	must(t, os.Symlink("..", top+"/in/up"))
	for _, key := range []string{"../x", "a/../../x", top + "/x", "up/x", "a//b", "kept/x", "good"} {
		sh.put("box/"+key, "theirs")
	}
	sh.put("box/folder/", "")
	sh.put("box/../folder/", "")

	r := sh.run("object", "get", "-r", "box", top+"/in")
	clitest.Equal(t, "status", r.status, cli.ExitFailure)
	contains(t, r.stderr, "7 of 9 failed")
	holds(t, top, map[string]string{"in/kept": "kept", "in/good": "theirs"})
	_, inside := os.Stat(top + "/in/folder/")
	_, outside := os.Stat(top + "/folder")
	if inside != nil || outside == nil {
		t.Errorf("the folder inside: %v; the folder outside: %v", inside, outside)
	}
}

func TestFailedGetLeavesNoHalfFile(t *testing.T) {
	t.Parallel()
	sh, dir := withBucket(t), folderOf(t, map[string]string{"old": "old"})
	sh.put("box/k", strings.Repeat("x", 6<<20)+"the end")
	sh.inStore(func(ctx context.Context, store rados.Store, _ *gateway.Gateway) {
		names, _, err := store.List(ctx, "", 1000)
		must(t, err)
		for _, name := range names {
			stored, err := store.Read(ctx, name, &rados.ReadOp{Length: 8 << 20})
			must(t, err)
			if i := bytes.Index(stored.Data, []byte("the end")); i >= 0 {
				stored.Data[i] ^= 1
				must(t, store.Write(ctx, name, &rados.WriteOp{Data: stored.Data}))
			}
		}
	})
	for _, args := range [][]string{{"box/k", dir + "/old"}, {"box/k", dir + "/new"}, {"-r", "box", dir}} {
		sh.fails(cli.ExitFailure, "damaged", append([]string{"object", "get"}, args...)...)
	}
	sh.fails(cli.ExitFailure, "no such key", "object", "get", "box/missing", dir+"/old")
	sh.fails(cli.ExitFailure, "cannot write", "object", "get", "box/k", dir+"/no/such/folder")
	holds(t, dir, map[string]string{"old": "old"})
}
