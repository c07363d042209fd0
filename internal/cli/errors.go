package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"syscall"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

// These are the exit statuses. The last two are what a shell reports for a
// process that those signals have killed.
const (
	ExitOK          = 0
	ExitFailure     = 1
	ExitUsage       = 2
	ExitInterrupted = 128 + int(syscall.SIGINT)
	ExitBrokenPipe  = 128 + int(syscall.SIGPIPE)
)

// hints says what to do next about each class of error. The first match wins.
var hints = []struct {
	class error
	hint  string
}{
	{meta.ErrNoSuchBucket, "see `varve bucket list`, or make it with `varve bucket create`"},
	{meta.ErrNoSuchKey, "`varve object list-versions` shows what there is"},
	{meta.ErrNoSuchVersion, "`varve object list-versions` shows the ids"},
	{meta.ErrInvalidVersionID, "`varve object list-versions` shows the ids"},
	{meta.ErrBucketExists, "choose another name"},
	{meta.ErrBucketNotEmpty, "old versions and delete markers count too, and --force removes them all"},
	{meta.ErrReplica, "write to its source, or make it writable with `varve bucket promote`"},
	{meta.ErrLocked, "`varve object stat` shows the lock, and --bypass-governance overrides governance mode only"},
	{history.ErrLost, "`varve object history` shows who deleted it, and `varve object list-versions` what is left"},
	{history.ErrNotVersioned, "run `varve bucket versioning NAME enable` first"},
	{users.ErrNotFound, "see `varve user list`, or make one with `varve user create`"},
	{users.ErrExists, "see `varve user list`"},
	{codec.ErrCorrupt, "run `varve scrub` and `varve fsck` to see what is affected"},
	{rados.ErrNoSpace, "add space, or remove versions and run `varve gc`"},
	{rados.ErrUnknown, "check whether it took effect before trying again"},
}

// advised is an error with its own hint, which takes the place of any from hints.
type advised struct {
	error
	hint string
}

func (e advised) Unwrap() error { return e.error }

// about puts subject in front of err, unless err quotes it already.
func about(subject string, err error) error {
	if err == nil || strings.Contains(err.Error(), `"`+subject+`"`) {
		return err
	}
	return fmt.Errorf("%s: %w", subject, err)
}

// Explain prints err as one line and returns the exit status that goes with it.
func Explain(w io.Writer, err error) int {
	status := ExitFailure
	switch _, usage := errors.AsType[*cmdline.UsageError](err); {
	case err == nil:
		return ExitOK
	case brokenOutput(err):
		return ExitBrokenPipe
	case errors.Is(err, context.Canceled):
		err, status = errors.New("interrupted"), ExitInterrupted
	case usage:
		status = ExitUsage
	}
	line := strings.ReplaceAll(err.Error(), "\n", "; ") // errors.Join puts each error on its own line.
	if hint := hintFor(err); hint != "" {
		line += "; " + hint
	}
	_, _ = fmt.Fprintln(w, "varve:", term.Line(line)) // There is nowhere else to report a failure.
	return status
}

func hintFor(err error) string {
	if own, ok := errors.AsType[advised](err); ok {
		return own.hint
	}
	if errors.As(err, new(*badrow.Row)) || errors.As(err, new(badrow.List)) {
		return "`varve fsck --dry-run` shows whether --repair can mend it"
	}
	for _, h := range hints {
		if errors.Is(err, h.class) {
			return h.hint
		}
	}
	return ""
}

// brokenOutput reports whether the reader of our output has closed its pipe, as `head` does.
func brokenOutput(err error) bool {
	failed, ok := errors.AsType[*fs.PathError](err)
	return ok && errors.Is(failed, syscall.EPIPE)
}
