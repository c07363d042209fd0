package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history"
	"example.com/varve/rados"
)

// parallelTransfers is how many files move at once. It is enough for small files
// to share commits, and few enough for the buffers of large ones to fit in memory.
const parallelTransfers = 8

// batch is work on many objects. One that fails does not stop the others,
// unless they would all fail the same way.
type batch struct {
	log      zerolog.Logger
	progress *term.Progress
	group    *errgroup.Group
	ctx      context.Context // ends when the batch gives up

	mu           sync.Mutex
	done, failed int64
	firstFailure error
}

func (s *Session) newBatch(ctx context.Context, label string, unit term.Unit, total int64) *batch {
	b := &batch{log: s.log, progress: s.progress(label, unit, total)}
	b.group, b.ctx = errgroup.WithContext(ctx)
	b.group.SetLimit(parallelTransfers)
	return b
}

// start runs task once there is room. It fails if the batch has given up.
func (b *batch) start(task func(context.Context) error) error {
	if err := b.ctx.Err(); err != nil {
		return err
	}
	b.group.Go(func() error { return b.record(task(b.ctx)) })
	return nil
}

// record counts a result, and returns it if the batch should give up.
func (b *batch) record(err error) error {
	if affectsAll(err) {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if err == nil {
		b.done++
		return nil
	}
	// The first failure is not logged here, because finish returns it.
	b.failed++
	if b.failed == 1 {
		b.firstFailure = err
		return nil
	}
	return b.progress.Above(func() error {
		b.log.Error().Err(err).Msg("failed")
		return nil
	})
}

// affectsAll reports whether every other task would fail with err too.
func affectsAll(err error) bool {
	classes := []error{
		context.Canceled, syscall.EPIPE, syscall.ENOSPC,
		rados.ErrUnavailable, rados.ErrNoSpace, meta.ErrNoSuchBucket, meta.ErrReplica, history.ErrNotVersioned,
	}
	return slices.ContainsFunc(classes, func(class error) bool { return errors.Is(err, class) })
}

// finish waits for the tasks, and returns one error for all their failures. Its
// argument is the error, if any, that stopped the caller from starting more.
func (b *batch) finish(err error) error {
	defer b.progress.Clear()
	taskErr := b.group.Wait()
	if err := cmp.Or(taskErr, err); err != nil {
		return errors.Join(b.firstFailure, err)
	}
	if b.failed > 0 {
		return fmt.Errorf("%d of %d failed: %w", b.failed, b.failed+b.done, b.firstFailure)
	}
	return nil
}
