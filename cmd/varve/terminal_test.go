package main

import (
	"io"
	"os"
	"strings"
	"testing"

	"github.com/creack/pty"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/testing/clitest"
)

// terminal runs commands with a pseudo-terminal as their standard error.
type terminal struct {
	shell
	keyboard, device *os.File
	screen           transcript
}

func (sh shell) onTerminal() *terminal {
	keyboard, device, err := pty.Open()
	must(sh.t, err)
	term := &terminal{shell: sh, keyboard: keyboard, device: device}
	sh.t.Cleanup(func() { must(sh.t, device.Close(), keyboard.Close()) })
	go func() { _, _ = io.Copy(&term.screen, keyboard) }() // until it is closed
	return term
}

func (term *terminal) runWith(stdin io.Reader, args ...string) int {
	return run(term.t.Context(), term.line(args...), stdin, io.Discard, term.device)
}

func (term *terminal) shows(text string) {
	term.t.Helper()
	eventually(term.t, text, func() bool { return strings.Contains(term.screen.String(), text) })
}

func TestTerminalIsAskedFirst(t *testing.T) {
	t.Parallel()
	sh := withBucket(t)
	sh.put("box/dir/k", "text")
	answer := func(typed string, args ...string) int {
		term := sh.onTerminal()
		_, err := term.keyboard.WriteString(typed)
		must(t, err)
		defer term.shows("for good? [y/N]")
		return term.runWith(term.device, args...)
	}
	clitest.Equal(t, "status", answer("\n", "bucket", "delete", "box", "--force"), cli.ExitFailure)
	clitest.Equal(t, "status", answer("n\n", "object", "rm", "-r", "box/dir"), cli.ExitFailure)
	clitest.Equal(t, "the object", sh.ok("object", "get", "box/dir/k"), "text")
	clitest.Equal(t, "status", answer("y\n", "object", "rm", "-r", "box/dir"), cli.ExitOK)
	clitest.Equal(t, "the listing", sh.ok("object", "list", "box"), "")

	term := sh.onTerminal()
	clitest.Equal(t, "status with --yes", term.runWith(term.device, "bucket", "delete", "box", "--force", "--yes"), cli.ExitOK)
}

func TestTerminalShowsProgress(t *testing.T) {
	t.Parallel()
	term := withBucket(t).onTerminal()
	stdin, input := io.Pipe()
	status := make(chan int)
	go func() { status <- term.runWith(stdin, "object", "put", "box/k", "-") }()
	eventually(t, "a progress bar", func() bool {
		_, err := input.Write(make([]byte, 1024))
		must(t, err)
		return strings.Contains(term.screen.String(), "Storing")
	})
	must(t, input.Close())
	clitest.Equal(t, "status", <-status, cli.ExitOK)
}

func TestTerminalLogIsReadableAndInert(t *testing.T) {
	t.Parallel()
	term, dir := withBucket(t).onTerminal(), folderOf(t, map[string]string{"f": ""})
	must(t, os.Symlink("f", dir+"/\x1b[2J\u009b"))
	clitest.Equal(t, "status", term.runWith(nil, "object", "put", "-r", "box", dir), cli.ExitOK)
	term.shows(`\x1b[2J\u009b`)
	contains(t, term.screen.String(), "WRN", "skipped a symbolic link")
}
