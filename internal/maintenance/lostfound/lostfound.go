// Package lostfound keeps bytes that no version names after a repair. They may be an unfinished
// write or a version whose records were lost. Nobody can tell which, and GC would remove them.
package lostfound

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

// name is that of the bucket. A number is appended if it is taken, since it may be anybody's.
const name = "lost-and-found"

// Bin is a bucket without an owner, which is made when the first bytes are put into it. It
// belongs to one goroutine at a time.
type Bin struct {
	Gateway *gateway.Gateway
	Who     string // for the log

	bucket *meta.Bucket
}

// Keep copies the bytes of inst, which were found in an object that was written for a key of a
// bucket. It returns where they are now, as BUCKET/KEY.
func (b *Bin) Keep(ctx context.Context, bucket, key, object string, inst *blob.Instance) (_ string, err error) {
	g := b.Gateway
	for next, n := name, 2; b.bucket == nil; next, n = fmt.Sprint(name, "-", n), n+1 {
		b.bucket, err = g.CreateBucket(ctx, next, meta.Settings{})
		if err != nil && !errors.Is(err, meta.ErrBucketExists) {
			return "", err
		}
	}
	place := strings.Join([]string{bucket, key, object}, "/")
	if meta.CheckKey(place) != nil {
		place = bucket + "/" + object
	}
	reader := g.Instances.NewReader(ctx, inst, 0, inst.Version.Size)
	defer reader.Close()
	_, err = g.Put(ctx, b.bucket, place, gateway.PutInput{
		Request: gateway.Request{Who: b.Who}, Body: gateway.Body{Reader: reader, Size: inst.Version.Size}, Headers: inst.Headers,
	})
	return b.bucket.Name + "/" + place, err
}
