//go:build ceph

package ceph

// #cgo LDFLAGS: -lrados
// #include "call.h"
import "C"

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/cgo"
	"syscall"
	"unsafe"

	"example.com/varve/rados"
	"example.com/varve/rados/internal/check"
)

// Read implements rados.Store.
func (s *Store) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	if err := check.Read(ctx, name, op); err != nil {
		return nil, err
	}
	script, sections := readScript(name, op)
	var buffer []byte
	if op.Length > 0 && cap(op.Buffer) >= op.Length {
		buffer = op.Buffer[:op.Length]
		var pinner runtime.Pinner
		pinner.Pin(&buffer[0])
		defer pinner.Unpin()
	}
	res := new(rados.Result)
	start := func(c *connection, token C.uint64_t) *C.struct_call {
		return C.start_read(c.io, c.reaper.fd, token, chars(script), C.size_t(len(script)), chars(buffer), C.size_t(sections))
	}
	collect := func(call *C.struct_call) {
		res.Version = uint64(call.version)
		if buffer != nil {
			res.Data = buffer[:call.data_size]
		} else {
			res.Data = C.GoBytes(unsafe.Pointer(call.data), C.int(call.data_size))
		}
		rest := reply(C.GoBytes(unsafe.Pointer(call.reply), C.int(call.reply_size)))
		rest.fill(res, op)
	}
	err := s.useToRead(ctx, func(c *connection) error { return s.run(ctx, c, nil, rados.ErrUnavailable, start, collect) })
	if err != nil {
		return nil, err
	}
	return res, nil
}

// Write implements rados.Store.
func (s *Store) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	if err := check.Write(ctx, name, op); err != nil {
		return err
	}
	if op.Frees || !check.Creates(op) {
		return s.write(ctx, name, op, nil)
	}
	return s.writeUnlessFull(ctx, name, op)
}

// write sends op. If full is nil, it does so with FULL_TRY. Otherwise it gives up when that closes.
func (s *Store) write(ctx context.Context, name string, op *rados.WriteOp, full <-chan struct{}) error {
	var flags C.int = C.LIBRADOS_OPERATION_NOFLAG
	if full == nil {
		flags = C.LIBRADOS_OPERATION_FULL_TRY
	}
	buffer := scripts.Get().(*script)
	defer scripts.Put(buffer)
	*buffer = writeScript(*buffer, name, op)
	script := *buffer
	start := func(c *connection, token C.uint64_t) *C.struct_call {
		return C.start_write(c.io, c.reaper.fd, token, chars(script), C.size_t(len(script)), chars(op.Data), C.size_t(len(op.Data)), flags)
	}
	snapshots := false
	err := s.use(ctx, func(c *connection) error {
		err := s.run(ctx, c, full, rados.ErrUnknown, start, func(*C.struct_call) {})
		snapshots = errors.Is(err, rados.ErrGuard) && C.rados_ioctx_snap_list(c.io, nil, 0) != 0
		return err
	})
	if snapshots && refusesEmpty(op.Guards) {
		// The write did not assert existence, so the guard may have met a removed object.
		if _, missing := s.Read(ctx, name, &rados.ReadOp{}); errors.Is(missing, rados.ErrNotFound) {
			return missing
		}
	}
	return err
}

// chars returns b's address for C, or nil if it is empty.
func chars(b []byte) *C.char {
	if len(b) == 0 {
		return nil
	}
	return (*C.char)(unsafe.Pointer(&b[0]))
}

// run starts a call, waits for it, and passes it to collect if it succeeded. If the cluster
// gives no answer, the error wraps unanswered, which is rados.ErrUnavailable for a read and
// rados.ErrUnknown for a write.
func (s *Store) run(
	ctx context.Context, c *connection, full <-chan struct{}, unanswered error,
	start func(*connection, C.uint64_t) *C.struct_call, collect func(*C.struct_call),
) error {
	done := make(chan struct{})
	token := cgo.NewHandle(done)
	defer token.Delete()
	call := start(c, C.uint64_t(token))
	if call == nil {
		return fmt.Errorf("%w: librados did not take the operation", rados.ErrUnavailable)
	}
	defer C.free_call(call)

	var canceled error
	select {
	case <-done:
	case <-ctx.Done():
		canceled = ctx.Err()
	case <-full:
		canceled = errHeldBack
	case <-c.ended:
		canceled = c.reason
	}
	if canceled != nil {
		// Until the call completes, librados may write to the caller's buffer.
		C.rados_aio_cancel(c.io, call.completion)
		<-done
	}
	switch errno := syscall.Errno(-call.result); {
	case call.result >= 0:
		collect(call)
		return nil
	case canceled != nil && errno == syscall.ECANCELED: // which is also what a failed guard gives
		return fmt.Errorf("%w: %w", unanswered, canceled)
	default:
		return s.classify(errno, unanswered)
	}
}

// reaper wakes the goroutines whose calls have completed. With a pipe, the threads of
// librados need no costly callback into Go, and one read collects all the completions that
// are ready.
type reaper struct {
	fd     C.int // of writer
	writer *os.File
}

func startReaper() (*reaper, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	fd := int(writer.Fd())
	if err := syscall.SetNonblock(fd, false); err != nil {
		return nil, err
	}
	go func() {
		defer reader.Close()
		tokens := bufio.NewReader(reader)
		for token := make([]byte, 8); ; {
			if _, err := io.ReadFull(tokens, token); err != nil {
				return // stop has closed the other end
			}
			close(cgo.Handle(binary.NativeEndian.Uint64(token)).Value().(chan struct{}))
		}
	}()
	return &reaper{fd: C.int(fd), writer: writer}, nil
}

func (r *reaper) stop() error { return r.writer.Close() }
