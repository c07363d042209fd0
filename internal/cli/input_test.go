package cli

import (
	"context"
	"io"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"example.com/varve/internal/testing/clitest"
)

func TestInterruptThatTrailsTheEndOfAPipe(t *testing.T) {
	t.Parallel()
	reader, writer, err := os.Pipe()
	must(t, err, writer.Close())
	defer reader.Close()
	synctest.Test(t, func(t *testing.T) {
		ctx, interrupt := context.WithCancel(t.Context())
		time.AfterFunc(10*time.Millisecond, interrupt)
		_, err := io.ReadAll(interruptible(ctx, reader))
		clitest.Equal(t, "the error", err, context.Canceled)
	})
}
