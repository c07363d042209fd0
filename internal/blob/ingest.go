package blob

import (
	"context"
	"errors"
	"io"

	"example.com/varve/internal/format/meta"
)

// Source is a stream to store.
type Source struct {
	Reader io.Reader
	Size   int64 // a hint; zero or less if unknown
	Owner  Owner
	ID     meta.InstanceID
	// Tails sends even a short stream to a blob.
	Tails bool
}

// Ingest reads src to its end. If it is shorter than a chunk, Ingest returns
// its bytes and stores nothing; otherwise it writes them to a blob. After an
// error, the blob covers every chunk that may have been written.
func (s *Store) Ingest(ctx context.Context, src Source) (inline []byte, blob meta.Blob, err error) {
	blob = meta.Blob{ID: src.ID, Chunk: s.chunk}
	var first []byte
	if src.Size > 0 && src.Size < int64(s.chunk) && !src.Tails {
		// One byte more than expected, to see the end of the stream.
		first = make([]byte, src.Size+1)
		n, ended, err := fill(src.Reader, first)
		if ended || err != nil {
			return first[:n], blob, err
		}
	}

	pipe := pipeline{s: s}
	for ended := false; !ended && err == nil; first = nil {
		buffer := s.buffers.get()
		var n int
		n, ended, err = fill(src.Reader, (*buffer)[copy(*buffer, first):])
		data := (*buffer)[:len(first)+n]
		switch {
		case err != nil || len(data) == 0:
			s.buffers.put(buffer)
		case blob.Size+int64(len(data)) > meta.MaxObjectSize:
			err = meta.ErrObjectTooLarge
		case blob.Size == 0 && len(data) < s.chunk && !src.Tails:
			inline = append([]byte{}, data...)
			s.buffers.put(buffer)
		default:
			chunk := blob.Chunks()
			blob.Size += int64(len(data))
			pipe.start(buffer, func() ([]byte, error) { return nil, s.writeTail(ctx, src.Owner, src.ID, chunk, data) })
			room := pipe.takeRoom()
			if !room {
				t := pipe.oldest()
				s.buffers.put(t.buffer)
				err = t.err
			}
		}
	}
	return inline, blob, errors.Join(err, pipe.close())
}

// fill reads until buffer is full or r ends. Unlike io.ReadFull, it does not
// confuse a stream that ended with one that broke off.
func fill(r io.Reader, buffer []byte) (n int, ended bool, err error) {
	for n < len(buffer) && err == nil {
		var more int
		more, err = r.Read(buffer[n:])
		n += more
	}
	if err == io.EOF { // only a bare EOF is a clean end
		return n, true, nil
	}
	return n, false, err
}
