package blob

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

// window is how many chunks of a blob are written at a time. Chunk n+window is started only
// when chunk n is stored. So in a blob that a crash has cut short, that many missing chunks in
// a row mean the end. Probe relies on this, which makes it part of the stored format.
const window = 4

type tailMeta struct {
	Owner Owner  `cbor:"1,keyasint"`
	CRC   uint32 `cbor:"2,keyasint"`
}

// tailCRC covers the name, so that a valid chunk in the wrong place fails.
func tailCRC(object string, data []byte) uint32 { return codec.CRC(codec.CRC(0, []byte(object)), data) }

func (s *Store) writeTail(ctx context.Context, owner Owner, blob meta.InstanceID, chunk int, data []byte) error {
	object := names.Tail(blob, chunk)
	return s.store.Write(ctx, object, &rados.WriteOp{
		Data:      data,
		SetXattrs: []rados.Pair{{Name: metaXattr, Value: codec.Encode(&tailMeta{Owner: owner, CRC: tailCRC(object, data)})}},
	})
}

// readTail returns one chunk, checked, in buffer if it fits.
func (s *Store) readTail(ctx context.Context, blob meta.Blob, chunk int, buffer []byte) ([]byte, error) {
	object := names.Tail(blob.ID, chunk)
	size := int(min(int64(blob.Chunk), blob.Size-int64(chunk)*int64(blob.Chunk)))
	res, err := s.store.Read(ctx, object, &rados.ReadOp{Xattrs: true, Length: size, Buffer: buffer})
	if errors.Is(err, rados.ErrNotFound) {
		return nil, fmt.Errorf("%w: %s is missing, or its version was deleted during the read", codec.ErrCorrupt, object)
	} else if err != nil {
		return nil, err
	}
	var tail tailMeta
	if err := codec.DecodeInto(res.Xattrs[metaXattr], &tail); err != nil {
		return nil, fmt.Errorf("%s: %w", object, err)
	}
	if len(res.Data) != size {
		return nil, fmt.Errorf("%w: %s has %d of its %d bytes", codec.ErrCorrupt, object, len(res.Data), size)
	}
	if tail.CRC != tailCRC(object, res.Data) {
		return nil, fmt.Errorf("%w: %s fails its checksum", codec.ErrCorrupt, object)
	}
	return res.Data, nil
}

// TailOwner returns the key that a chunk was written for, or rados.ErrNotFound.
func (s *Store) TailOwner(ctx context.Context, blob meta.InstanceID, chunk int) (Owner, error) {
	res, err := s.store.Read(ctx, names.Tail(blob, chunk), &rados.ReadOp{Xattrs: true})
	if err != nil {
		return Owner{}, err
	}
	tail, err := codec.Decode[tailMeta](res.Xattrs[metaXattr])
	return tail.Owner, err
}

// Probe looks for the chunks of a blob whose size is unknown. It returns their
// owner and a number that all of them are below; zero if there is none.
func (s *Store) Probe(ctx context.Context, blob meta.InstanceID) (owner Owner, chunks int, err error) {
	for chunk := 0; chunk < chunks+window; chunk++ { //nolint:intrange // the bound grows
		found, err := s.TailOwner(ctx, blob, chunk)
		if err == nil {
			owner, chunks = found, chunk+1
		} else if !errors.Is(err, rados.ErrNotFound) {
			return Owner{}, 0, err
		}
	}
	return owner, chunks, nil
}

// TailBytes returns how many bytes a blob of unknown size has in its first chunks, some of which
// may be missing or unreadable. Of a full chunk, it reads only the last byte.
func (s *Store) TailBytes(ctx context.Context, blob meta.InstanceID, chunks int) (int64, error) {
	var total atomic.Int64
	err := rt.Each(s.rt, chunks, window, func(chunk int) error {
		object, offset := names.Tail(blob, chunk), s.chunk-1
		res, err := s.store.Read(ctx, object, &rados.ReadOp{Offset: offset, Length: 1})
		if err == nil && len(res.Data) == 0 {
			offset = 0
			res, err = s.store.Read(ctx, object, &rados.ReadOp{Length: s.chunk})
		}
		if err == nil {
			total.Add(int64(offset + len(res.Data)))
		} else if !errors.Is(err, rados.ErrNotFound) && !errors.Is(err, codec.ErrCorrupt) {
			return err
		}
		return nil
	})
	return total.Load(), err
}

// RemoveTails removes a blob's first chunks. It works from the end, a window
// at a time, so that Probe can find whatever an interruption leaves.
func (s *Store) RemoveTails(ctx context.Context, blob meta.InstanceID, chunks int) error {
	for ; chunks > 0; chunks -= window - 1 {
		err := rt.Each(s.rt, min(chunks, window-1), window, func(i int) error {
			return names.Remove(ctx, s.store, names.Tail(blob, chunks-1-i))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// buffers recycles the buffers that chunks pass through.
type buffers struct {
	size int
	pool sync.Pool
}

func (b *buffers) get() *[]byte {
	if buffer, ok := b.pool.Get().(*[]byte); ok {
		return buffer
	}
	return new(make([]byte, b.size))
}

func (b *buffers) put(buffer *[]byte) { b.pool.Put(buffer) }

// transfer is one chunk on its way to or from the store.
type transfer struct {
	buffer *[]byte
	data   []byte
	err    error
	done   rt.Event
}

// pipeline keeps a few transfers in flight, and returns them in order.
type pipeline struct {
	s      *Store
	flying []*transfer
	spares int // places held in s.spare
}

// takeRoom reports whether another transfer may start now, and takes a spare place for it if
// need be.
func (p *pipeline) takeRoom() bool {
	if len(p.flying) <= p.spares {
		return true
	}
	if p.spares == window-1 {
		return false
	}
	entered := p.s.spare.TryEnter()
	if entered {
		p.spares++
	}
	return entered
}

func (p *pipeline) start(buffer *[]byte, run func() ([]byte, error)) {
	t := &transfer{buffer: buffer, done: p.s.rt.NewEvent()}
	p.flying = append(p.flying, t)
	p.s.rt.Go(func() {
		t.data, t.err = run()
		t.done.Fire()
	})
}

// oldest waits for the oldest transfer. Its buffer goes to the caller.
func (p *pipeline) oldest() *transfer {
	t := p.flying[0]
	p.flying = p.flying[1:]
	t.done.Wait()
	return t
}

// close waits for all transfers, and returns their errors.
func (p *pipeline) close() (err error) {
	for len(p.flying) > 0 {
		t := p.oldest()
		p.s.buffers.put(t.buffer)
		err = errors.Join(err, t.err)
	}
	for ; p.spares > 0; p.spares-- {
		p.s.spare.Leave()
	}
	return err
}
