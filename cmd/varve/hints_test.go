package main

import (
	"regexp"
	"testing"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/testing/clitest"
)

var citedCommand = regexp.MustCompile("`(varve [^`]*)`")

// follow runs a command that must fail, and then each command that its message suggests.
func (sh shell) follow(args ...string) (output string) {
	sh.t.Helper()
	r := sh.run(args...)
	suggested := citedCommand.FindAllStringSubmatch(r.stderr, -1)
	if r.status == cli.ExitOK || suggested == nil {
		sh.t.Fatalf("%q: status %d and %q; want a failure with a command", args, r.status, r.stderr)
	}
	for _, command := range suggested {
		output += sh.paste(command[1])
	}
	return output
}

func TestSuggestedCommandsWork(t *testing.T) {
	t.Parallel()
	const path = "new/it's $a\tkey"
	sh, copied := withBucket(t), newShell(t)
	contains(t, sh.follow("object", "list", "new"), "box", "Created bucket new")
	contains(t, sh.follow("restore", "new", "--at", instant()), "Versioning of new is enabled")
	first := sh.put(path, "one")
	then := instant()
	second := sh.put(path, "two")
	contains(t, sh.follow("object", "get", path, "--version-id", "wrong"), first, second)
	contains(t, sh.follow("object", "get", path, "--at", "1h"), "wrote 2 versions")

	sh.ok("object", "rm", path)
	contains(t, sh.follow("object", "get", path), "Removed delete marker")
	clitest.Equal(t, "the undeleted text", sh.ok("object", "get", path), "two")
	sh.ok("object", "rm", path, "--version-id", first)
	contains(t, sh.follow("object", "get", path, "--at", then), "remove the version for good", second)

	sh.ok("replicate", "new", "--to", copied.store)
	copied.follow("object", "rm", path)
	has(t, copied.record("bucket", "info", "new"), record{"replica": false})
}
