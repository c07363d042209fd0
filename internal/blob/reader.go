package blob

import (
	"context"
	"errors"
	"fmt"
	"io"

	"example.com/varve/internal/format/meta"
)

// Reader streams a range of a version's bytes, reading a few chunks ahead. It
// gives out no byte of a chunk before the whole chunk has passed its check.
type Reader struct {
	ctx  context.Context
	pipe pipeline

	parts       []meta.Part // those not yet fully requested
	offset      int64       // in parts[0], of the next byte to request
	unrequested int64

	ready  []byte  // checked, and not yet given out
	buffer *[]byte // behind ready, if pooled
	err    error
}

// NewReader returns length bytes of inst from offset. It must be closed.
func (s *Store) NewReader(ctx context.Context, inst *Instance, offset, length int64) *Reader {
	r := &Reader{ctx: ctx, pipe: pipeline{s: s}}
	switch {
	case offset < 0 || length < 0 || length > inst.Version.Size-offset:
		r.err = fmt.Errorf("%d bytes from %d are not within the object's %d", length, offset, inst.Version.Size)
	case inst.PartList == nil && int64(len(inst.Data)) != inst.Version.Size:
		r.err = errors.New("the object was opened without its bytes")
	case inst.PartList == nil:
		r.ready = inst.Data[offset : offset+length]
	default:
		r.parts, r.offset, r.unrequested = inst.PartList, offset, length
	}
	return r
}

// request starts reading the next chunk.
func (r *Reader) request() {
	for r.offset >= r.parts[0].Blob.Size {
		r.offset -= r.parts[0].Blob.Size
		r.parts = r.parts[1:]
	}
	part := &r.parts[0]
	blob, at := part.Stored(), part.Offset+r.offset
	chunk, skip := at/int64(blob.Chunk), at%int64(blob.Chunk)
	take := min(int64(blob.Chunk)-skip, part.Blob.Size-r.offset, r.unrequested)
	r.offset += take
	r.unrequested -= take

	buffer := r.pipe.s.buffers.get()
	r.pipe.start(buffer, func() ([]byte, error) {
		data, err := r.pipe.s.readTail(r.ctx, blob, int(chunk), *buffer)
		if err != nil {
			return nil, err
		}
		return data[skip : skip+take], nil
	})
}

// advance makes bytes ready, or returns why there are no more.
func (r *Reader) advance() error {
	if len(r.ready) > 0 || r.err != nil {
		return r.err
	}
	r.recycle()
	for r.unrequested > 0 {
		room := r.pipe.takeRoom()
		if !room {
			break
		}
		r.request()
	}
	if len(r.pipe.flying) == 0 {
		return io.EOF
	}
	t := r.pipe.oldest()
	r.ready, r.buffer, r.err = t.data, t.buffer, t.err
	return r.err
}

func (r *Reader) recycle() {
	if r.buffer != nil {
		r.pipe.s.buffers.put(r.buffer)
	}
	r.ready, r.buffer = nil, nil
}

func (r *Reader) Read(p []byte) (int, error) {
	if err := r.advance(); err != nil {
		return 0, err
	}
	n := copy(p, r.ready)
	r.ready = r.ready[n:]
	return n, nil
}

// WriteTo writes the rest of the range to w without copying it.
func (r *Reader) WriteTo(w io.Writer) (written int64, err error) {
	for {
		if err := r.advance(); errors.Is(err, io.EOF) && r.err == nil {
			return written, nil
		} else if err != nil {
			return written, err
		}
		n, err := w.Write(r.ready)
		r.ready = r.ready[n:]
		written += int64(n)
		if err != nil {
			return written, err
		}
	}
}

// Close stops reading ahead.
func (r *Reader) Close() error {
	r.recycle()
	r.err = io.ErrClosedPipe
	_ = r.pipe.close() // chunks that nobody asked for cannot fail the read
	return nil
}
