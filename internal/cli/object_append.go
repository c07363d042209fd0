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
	atEnd = -1 // the offset of an append that takes the object as it is
	// maxAppends bounds the attempts. Each that fails has lost to another writer's success.
	maxAppends = 100
	// maxKept is how much of a stream is held in memory for another attempt.
	maxKept = 64 << 20
)

// appendTo adds a body to the end of an object, and sends it again if another
// writer gets there first. Source is what in.Body reads from.
func (u uploader) appendTo(ctx context.Context, key string, in gateway.PutInput, source io.Reader) (*gateway.Outcome, error) {
	var kept keeper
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

// keeper holds what is written to it, unless that is more than maxKept.
type keeper struct {
	data     []byte
	overflow bool
}

func (k *keeper) Write(data []byte) (int, error) {
	k.overflow = k.overflow || len(k.data)+len(data) > maxKept
	if k.overflow {
		k.data = nil
	} else {
		k.data = append(k.data, data...)
	}
	return len(data), nil
}
