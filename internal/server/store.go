package server

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

// startPatience is how long serve waits for Ceph at its start. It is what
// Ceph's own clients give the monitors.
const startPatience = 5 * time.Minute

// Wrap returns the store on which to open the server's gateway. It counts
// operations, and watches the store-wide objects for stalls. The second result
// is that watch, which the gateway takes as an option.
func (s *Server) Wrap(store rados.Store, log zerolog.Logger) (rados.Store, *stall.Store) {
	watched := stall.Watch(s.metrics.countOperations(store), rt.System(), stall.Options{Window: s.config.StaleWindow, Log: log})
	s.metrics.watchStalls(watched)
	if files, ok := store.(ownFiles); ok {
		return struct {
			rados.Store
			ownFiles
		}{watched, files}, watched
	}
	return watched, watched
}

// ownFiles is what an embedded store offers besides the object layer.
type ownFiles interface {
	rados.Compactor
	rados.Verifier
}

// AwaitStore calls start again while it fails because Ceph does not answer, as
// when a monitor restarts or an OSD hangs. Any other error is returned at once.
// So is a write of unknown outcome, because it may have made the first user, whose
// keys a second attempt would not print.
func AwaitStore(ctx context.Context, log zerolog.Logger, start func() error) error {
	deadline := time.Now().Add(startPatience)
	for {
		err := start()
		silent := errors.Is(err, syscall.ETIMEDOUT) || errors.Is(err, stall.ErrStalled)
		if !silent || errors.Is(err, rados.ErrUnknown) || time.Now().After(deadline) {
			return err
		}
		log.Warn().Err(err).Msg("waiting for the store")
		select {
		case <-ctx.Done():
			return nil // Being told to stop is no failure.
		case <-time.After(time.Second):
		}
	}
}
