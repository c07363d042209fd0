package server

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/testing/clitest"
	"example.com/varve/rados"
)

func TestStartWaitsOnlyForSilence(t *testing.T) {
	for _, c := range []struct {
		err   error
		waits bool
	}{
		{fmt.Errorf("no monitor: %w", syscall.ETIMEDOUT), true},
		{errors.Join(rados.ErrUnavailable, stall.ErrStalled), true},
		{errors.Join(rados.ErrUnavailable, syscall.EACCES), false},
		{errors.Join(rados.ErrUnknown, syscall.ETIMEDOUT), false},
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			var log strings.Builder
			err := AwaitStore(t.Context(), zerolog.New(&log), func() error { return c.err })
			clitest.Equal(t, "the last error", err, c.err)
			clitest.Equal(t, "waiting after "+c.err.Error(), time.Since(began) >= startPatience, c.waits)
			clitest.Equal(t, "logging it", strings.Contains(log.String(), "waiting for the store"), c.waits)
		})
	}
	ctx, stop := context.WithCancel(t.Context())
	must(t, AwaitStore(ctx, zerolog.Nop(), func() error { stop(); return syscall.ETIMEDOUT }))
}
