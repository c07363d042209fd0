package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/backend/stall"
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
			err := awaitStore(t.Context(), zerolog.New(&log), func() error { return c.err })
			equal(t, "the last error", err, c.err)
			equal(t, "waiting after "+c.err.Error(), time.Since(began) >= startPatience, c.waits)
			equal(t, "logging it", strings.Contains(log.String(), "waiting for the store"), c.waits)
		})
	}
	ctx, stop := context.WithCancel(t.Context())
	must(t, awaitStore(ctx, zerolog.Nop(), func() error { stop(); return syscall.ETIMEDOUT }))
}

func TestStallsHaveMetrics(t *testing.T) {
	t.Parallel()
	s := newShell(t).serve("--stale-window", "0")
	metrics := s.ok(http.MethodGet, s.adminURL+"/metrics", "")
	for _, object := range []string{"users", "buckets", "writers"} {
		contains(t, metrics, `varve_stalled_seconds{object="`+object+`"} `)
		contains(t, metrics, `varve_stale_reads_total{object="`+object+`"} 0`)
	}
}
