package cli

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
)

const (
	atEnd = -1 // the offset that appends to an object of any size
	// maxAppends bounds the attempts. One fails only when another writer succeeds.
	maxAppends = 100
	// maxKept is how much of a stream is held in memory for another attempt.
	maxKept = 64 << 20
)

// appendTo adds a body to the end of an object, and sends it again if another
// writer gets there first. The source is what in.Body reads from. It is rewound
// for another attempt if it can seek, and is copied to memory if it cannot.
func (u uploader) appendTo(ctx context.Context, key string, in gateway.PutInput, source io.Reader) (*gateway.Outcome, error) {
	var kept replayBuffer
	file, seekable := source.(io.ReadSeeker)
	if !seekable {
		in.Body.Reader = io.TeeReader(in.Body.Reader, &kept)
	}
	for attempt := 0; ; attempt++ {
		outcome, err := u.gw.Append(ctx, u.bucket, key, atEnd, in)
		switch {
		case errors.Is(err, meta.ErrBucketState):
			return nil, advised{err, "--append needs a bucket whose versioning was never enabled"}
		case !errors.Is(err, meta.ErrAppendOffset):
			return outcome, err
		case attempt == maxAppends || kept.overflow:
			return nil, advised{err, "nothing was appended, so try again"}
		case !seekable:
			file = bytes.NewReader(kept.data)
		}
		if err := rt.Backoff(ctx, u.gw.Runtime, 2*time.Millisecond, attempt); err != nil {
			return nil, err
		}
		if _, err := file.Seek(0, io.SeekStart); err != nil {
			return nil, err
		}
		in.Body.Reader = file
	}
}

// replayBuffer keeps a copy of a stream, so that it can be sent again. It drops
// the copy once the stream is longer than maxKept.
type replayBuffer struct {
	data     []byte
	overflow bool
}

func (k *replayBuffer) Write(data []byte) (int, error) {
	k.overflow = k.overflow || len(k.data)+len(data) > maxKept
	if k.overflow {
		k.data = nil
	} else {
		k.data = append(k.data, data...)
	}
	return len(data), nil
}
