package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/cli/textfile"
	"example.com/varve/internal/rt"
)

// interruptible returns a reader of r that fails when ctx ends, even while r
// blocks. After ctx has ended it never reports io.EOF. Ctrl-C also kills the
// program that writes to our pipe, and its partial output must not be stored as
// if it were complete.
func interruptible(ctx context.Context, r io.Reader) io.ReadCloser {
	out, in := io.Pipe()
	stop := context.AfterFunc(ctx, func() { in.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		_, err := io.Copy(in, r)
		if err == nil {
			err = awaitSignal(ctx, r)
		}
		in.CloseWithError(err)
	}()
	return out
}

// signalDelay is how long a signal may take to end our context. The program that
// writes to our pipe dies of the same signal sooner, so the end of the input can
// arrive first.
const signalDelay = 50 * time.Millisecond

// awaitSignal is called at the end of r. Unless r is a regular file, it waits for
// signalDelay, and returns ctx's error if a signal has arrived by then.
func awaitSignal(ctx context.Context, r io.Reader) error {
	if file, ok := r.(*os.File); ok {
		if info, err := file.Stat(); err == nil && !info.Mode().IsRegular() {
			return cmp.Or(rt.System().Sleep(ctx, signalDelay), ctx.Err())
		}
	}
	return ctx.Err()
}

// readText returns a text file as UTF-8, however an editor has saved it.
func readText(name string, limit int64) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := textfile.Read(file, limit)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return text, nil
}

// readDocument is readText that also takes "-" for standard input.
func (s *Session) readDocument(ctx context.Context, name string, limit int64) ([]byte, error) {
	if name != "-" {
		return readText(name, limit)
	}
	stdin := interruptible(ctx, s.env.Stdin)
	defer stdin.Close()
	text, err := textfile.Read(stdin, limit)
	return text, about(inputName(name), err)
}

// inputName returns how messages speak of a FILE|- argument.
func inputName(arg string) string {
	if arg == "-" {
		return "standard input"
	}
	return term.Name(arg)
}
