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

// advised is an error with a hint on what to do next.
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
	if own, ok := errors.AsType[advised](err); ok && own.hint != "" {
		line += "; " + own.hint
	}
	_, _ = fmt.Fprintln(w, "varve:", term.Line(line)) // There is nowhere else to report a failure.
	return status
}

// brokenOutput reports whether the reader of our output has closed its pipe, as `head` does.
func brokenOutput(err error) bool {
	failed, ok := errors.AsType[*fs.PathError](err)
	return ok && errors.Is(failed, syscall.EPIPE)
}
