package main

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode"

	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/backend"
	"example.com/varve/internal/cli"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/testing/clitest"
)

func TestVersion(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	contains(t, sh.ok("--version"), "commit ", "format 2,", "Ceph ")
	clitest.Equal(t, "says how to get a commit", strings.Contains(sh.ok("--version"), "-buildvcs"), sh.record("--version").text("commit") == "unknown")
	has(t, sh.record("--version"), record{"format": meta.Format, "ceph": backend.CephBuiltIn, "go": runtime.Version()})
}

// eachCommand visits the commands that do something.
func eachCommand(commands []*urfave.Command, path []string, visit func(path []string, cmd *urfave.Command)) {
	for _, cmd := range commands {
		path := append(slices.Clone(path), cmd.Name)
		if len(cmd.Subcommands) == 0 {
			visit(path, cmd)
		}
		eachCommand(cmd.Subcommands, path, visit)
	}
}

func TestEveryCommandIsDocumented(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	manual := strings.ReplaceAll(sh.ok("man"), `\-`, "-")
	page, err := os.ReadFile("../../docs/commands.md")
	must(t, err)
	reference := strings.FieldsFunc(string(page), func(r rune) bool { return r != '-' && !unicode.IsLetter(r) })
	eachCommand(commands(), nil, func(path []string, cmd *urfave.Command) {
		name := "varve " + strings.Join(path, " ")
		words := []string{cmd.Name}
		for _, flag := range cmd.Flags {
			words = append(words, "--"+flag.Names()[0])
		}
		for _, word := range words {
			if !slices.Contains(reference, word) {
				t.Errorf("%s: docs/commands.md does not mention %s", name, word)
			}
		}
		contains(t, sh.ok(append(path, "--help")...), name, cmd.Usage, "--store")
		contains(t, manual, strings.TrimSpace(name+" "+cmd.ArgsUsage))
	})
	if _, err := os.Stat(sh.store); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("asking for help touched the store: %v", err)
	}
}

func TestCompletion(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	contains(t, sh.ok("completion", "bash"), "complete -o default -F _varve varve")
	contains(t, sh.ok("completion", "zsh"), "#compdef varve")
	contains(t, sh.ok("completion", "fish"), "complete -c varve")
	sh.fails(cli.ExitUsage, "bash, zsh or fish", "completion", "csh")
}

func TestBadCommandLines(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	for line, text := range map[string]string{
		"bukcet list":                                    "did you mean bucket?",
		"object put box/k":                               "missing FILE|-",
		"object get box":                                 "write box/KEY",
		"object get box/k --version-id=":                 "--version-id is empty",
		"object rm box/k --version-id=":                  "--version-id is empty",
		"object rm -r box --version-id null":             "cannot be combined",
		"object get -r box":                              "needs a folder",
		"object put box -":                               "standard input has no name",
		"object put -r box/d -":                          "not standard input",
		"object put box/k - --mtime 01/02/2024":          "2026-03-01",
		"object put box/k f --mtime 2h --preserve-mtime": "cannot be combined",
		"bucket list --store=":                           "--store is empty",
		"bucket list --log-level loud":                   "debug, info, warn or error",
		"bucket versioning box on":                       "enable or suspend",
		"bucket log-retention box 7":                     "like 90s",
		"bucket log-retention box 0":                     "at least 1s",
		"user create ann --access-key AKANN":             "both --access-key and --secret-key",
	} {
		sh.fails(cli.ExitUsage, text, strings.Fields(line)...)
	}
	clitest.Equal(t, "the listing", sh.ok("object", "list-versions", "box"), "")
}

func TestStoreFromTheEnvironment(t *testing.T) {
	data, named := t.TempDir(), newShell(t)
	create := func(name string) {
		clitest.Equal(t, "status", run(t.Context(), []string{"bucket", "create", name}, nil, io.Discard, io.Discard), cli.ExitOK)
	}
	t.Setenv("XDG_DATA_HOME", data)
	create("by-default")
	t.Setenv("VARVE_STORE", named.store)
	create("by-variable")
	clitest.Equal(t, "the default store", column(shell{t: t, store: data + "/varve"}.records("bucket", "list"), "name"), "by-default")
	clitest.Equal(t, "the named store", column(named.records("bucket", "list"), "name"), "by-variable")
}

func TestMistakenStores(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("XDG_DATA_HOME", home)
	typo := shell{t: t, store: home + "/typo"}
	for _, line := range []string{"fsck", "scrub", "gc", "object list box"} {
		typo.fails(cli.ExitFailure, "there is no store in "+typo.store, strings.Fields(line)...)
	}
	forgot := []string{"--ceph-conf", "ceph.conf", "bucket", "create", "box"}
	clitest.Equal(t, "status without ceph://", run(t.Context(), forgot, nil, io.Discard, io.Discard), cli.ExitUsage)
	entries, err := os.ReadDir(home)
	must(t, err)
	clitest.Equal(t, "folders made", len(entries), 0)

	shell{t: t, store: folderOf(t, map[string]string{"notes": "mine"})}.fails(cli.ExitFailure, `it holds "notes"`, "bucket", "create", "box")
	shell{t: t, store: "~/store"}.ok("bucket", "create", "box")
	shell{t: t, store: home + "/store"}.ok("bucket", "info", "box")
}

func TestCommandsAtTheSameTime(t *testing.T) {
	t.Parallel()
	sh := withBucket(t, "--versioning")
	const commands = 8
	var running sync.WaitGroup
	for i := range commands {
		running.Go(func() {
			r := sh.feed(strconv.Itoa(i)).run("object", "put", "box/k", "-")
			clitest.Equal(t, "the error", r.stderr, "")
		})
	}
	running.Wait()
	clitest.Equal(t, "versions", len(sh.records("object", "list-versions", "box")), commands)
}

// The object is larger than a pipe holds, so neither command can finish before the other starts.
func TestPipelineOnOneStore(t *testing.T) {
	t.Parallel()
	sh, text := withBucket(t), strings.Repeat("varve", 200_000)
	sh.put("box/from", text)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { reader.Close() })
	var running sync.WaitGroup
	running.Go(func() {
		defer writer.Close()
		clitest.Equal(t, "get", run(ctx, sh.line("object", "get", "box/from"), nil, writer, t.Output()), cli.ExitOK)
	})
	clitest.Equal(t, "put", run(ctx, sh.line("object", "put", "box/to", "-"), reader, io.Discard, t.Output()), cli.ExitOK)
	running.Wait()
	clitest.Equal(t, "the copy is whole", sh.ok("object", "get", "box/to") == text, true)
}

func TestReaderLeavesEarly(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	sh.put("box/k", "text")
	reader, writer, err := os.Pipe()
	must(t, err, reader.Close())
	defer writer.Close()
	var stderr strings.Builder
	clitest.Equal(t, "status", run(t.Context(), sh.line("object", "get", "box/k"), nil, writer, &stderr), cli.ExitBrokenPipe)
	clitest.Equal(t, "the error", stderr.String(), "")
}
