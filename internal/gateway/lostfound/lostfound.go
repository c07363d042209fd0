// Package lostfound keeps bytes that no version names after a repair. They may be an unfinished
// write or a version whose records were lost. Nobody can tell which, and GC would remove them.
package lostfound

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/rados"
)

const (
	// maxDamaged ends the search for a name, if it is not the names' buckets that are damaged.
	maxDamaged = 1000
	// maxAttempts allows for a lease that was revoked during a long repair.
	maxAttempts = 3
)

// Bin is a bucket without an owner, which is made when the first bytes are put into it. It
// belongs to one goroutine at a time.
type Bin struct {
	Gateway *gateway.Gateway
	Who     string // for the log
	// Name is the bucket's, or "" for lost-and-found. A number is appended if it is taken, since
	// it may be anybody's.
	Name string

	bucket *meta.Bucket
}

// Keep copies the bytes of inst, which were found in an object that was written for a key of a
// bucket. It returns where they are now, as BUCKET/KEY.
func (b *Bin) Keep(ctx context.Context, bucket, key, object string, inst *blob.Instance) (string, error) {
	return b.put(ctx, keyFor(bucket, key, object), inst, 0, inst.Version.Size)
}

// KeepPieces is Keep for a version with damaged tails. It copies each run of sound ones to a key
// that ends in its offset, and returns where the first is, or "" if there is none.
func (b *Bin) KeepPieces(ctx context.Context, bucket, key, object string, inst *blob.Instance) (first string, err error) {
	var from, to int64
	flush := func() error {
		if from == to {
			return nil
		}
		place, err := b.put(ctx, keyFor(bucket, key, fmt.Sprint(object, ".from-", from)), inst, from, to-from)
		first = cmp.Or(first, place)
		return err
	}
	for _, part := range inst.Blobs() {
		for left := part.Size; left > 0; left -= int64(part.Chunk) {
			size := min(left, int64(part.Chunk))
			reader := b.Gateway.Instances.NewReader(ctx, inst, to, size)
			_, err := io.Copy(io.Discard, reader)
			_ = reader.Close() // it has nothing to flush
			if errors.Is(err, codec.ErrCorrupt) || errors.Is(err, rados.ErrNotFound) {
				err = flush()
				from = to + size
			}
			if err != nil {
				return first, err
			}
			to += size
		}
	}
	err = flush()
	return first, err
}

func keyFor(bucket, key, object string) string {
	if place := strings.Join([]string{bucket, key, object}, "/"); meta.CheckKey(place) == nil {
		return place
	}
	return bucket + "/" + object
}

func (b *Bin) put(ctx context.Context, key string, inst *blob.Instance, offset, size int64) (_ string, err error) {
	g, name := b.Gateway, cmp.Or(b.Name, "lost-and-found")
	for next, n := name, 2; b.bucket == nil; next, n = fmt.Sprint(name, "-", n), n+1 {
		b.bucket, err = g.CreateBucket(ctx, next, meta.Settings{})
		// The bucket that has the name may be among those that are being repaired.
		taken := errors.Is(err, meta.ErrBucketExists) || errors.Is(err, codec.ErrCorrupt) && !errors.Is(err, buckets.ErrListLost) && n < maxDamaged
		if err != nil && !taken {
			return "", err
		}
	}
	for range maxAttempts {
		reader := g.Instances.NewReader(ctx, inst, offset, size)
		_, err = g.Put(ctx, b.bucket, key, gateway.PutInput{
			Request: gateway.Request{Who: b.Who}, Body: gateway.Body{Reader: reader, Size: size}, Headers: inst.Headers,
		})
		_ = reader.Close() // it has nothing to flush
		if !errors.Is(err, meta.ErrBusy) {
			break
		}
	}
	return b.bucket.Name + "/" + key, err
}
