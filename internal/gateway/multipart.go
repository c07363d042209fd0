package gateway

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/varve/index"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway/lease"
)

// uploadIDLength is that of two ordinals: the time, and a random number.
const uploadIDLength = 32

var errPartsChanged = errors.New("a part was uploaded during the completion")

func checkUpload(key, id string) error {
	if _, err := hex.DecodeString(id); err != nil || len(id) != uploadIDLength {
		return meta.ErrNoSuchUpload
	}
	return meta.CheckKey(key)
}

// CreateUpload opens an upload and returns it with its ID and Created set.
func (g *Gateway) CreateUpload(ctx context.Context, b *meta.Bucket, key string, upload meta.Upload) (*meta.Upload, error) {
	if err := meta.CheckKey(key); err != nil {
		return nil, err
	}
	upload.Created = g.Now()
	upload.ID = codec.Ordinal(uint64(upload.Created)) + codec.Ordinal(g.Runtime.Random())
	err := g.commitRows(ctx, b, uploadChange{key: key, upload: upload.ID}, func(k openKey) error {
		k.Open(&upload)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &upload, nil
}

// Upload returns an open upload, or meta.ErrNoSuchUpload.
func (g *Gateway) Upload(ctx context.Context, b *meta.Bucket, key, id string) (*meta.Upload, error) {
	upload, _, _, err := g.Parts(ctx, b, key, id, 0, 0)
	return upload, err
}

// Parts returns an upload, up to limit of its parts numbered above after, and
// whether there are more.
func (g *Gateway) Parts(ctx context.Context, b *meta.Bucket, key, id string, after, limit int) (*meta.Upload, []meta.Part, bool, error) {
	if err := checkUpload(key, id); err != nil {
		return nil, nil, false, err
	}
	upload, parts, more, err := g.Index.Parts(ctx, b.ID, key, id, after, min(max(limit, 0), meta.MaxParts))
	return upload, parts, more, g.explain(ctx, b.ID, err)
}

// PutPart adds or replaces a part. It reads the whole body before it looks at
// the upload, so call Upload first.
func (g *Gateway) PutPart(ctx context.Context, b *meta.Bucket, key, id string, number int, body Body) (*meta.Part, error) {
	if err := checkUpload(key, id); err != nil {
		return nil, err
	} else if number < 1 || number > meta.MaxParts {
		return nil, fmt.Errorf("%w: parts are numbered from 1 to %d", meta.ErrInvalidPart, meta.MaxParts)
	}
	d, err := g.ingest(ctx, b, key, nil, body, true)
	if err != nil {
		return nil, err
	}
	part := &meta.Part{Blob: d.blob, Number: number, ETag: hex.EncodeToString(d.md5), Checksum: d.Checksum, Modified: g.Now()}
	d.used = true
	err = g.commitRows(ctx, b, uploadChange{key: key, upload: id, reservation: d.reservation}, func(k openKey) error {
		upload := k.Upload(id)
		if upload == nil {
			return meta.ErrNoSuchUpload
		}
		k.PutPart(upload, part)
		return nil
	})
	if err := g.end(ctx, d, err); err != nil {
		return nil, err
	}
	return part, nil
}

// AbortUpload drops an upload.
func (g *Gateway) AbortUpload(ctx context.Context, b *meta.Bucket, key, id string) error {
	if err := checkUpload(key, id); err != nil {
		return err
	}
	return g.commitRows(ctx, b, uploadChange{key: key, upload: id, frees: true}, func(k openKey) error {
		if k.Upload(id) == nil {
			return meta.ErrNoSuchUpload
		}
		k.Close(id, nil)
		return nil
	})
}

// PartRef names a part to complete an upload with.
type PartRef struct {
	Number int
	ETag   string // without quotes
}

// PartError says which part cannot complete an upload. It is meta.ErrPartTooSmall if it has
// Least, and otherwise meta.ErrInvalidPart.
type PartError struct {
	PartRef
	Size, Least int64
}

func (e *PartError) Error() string {
	if e.Least > 0 {
		return fmt.Sprintf("%v: part %d has %d bytes, and needs %d", e.Unwrap(), e.Number, e.Size, e.Least)
	}
	return fmt.Sprintf("%v: part %d", e.Unwrap(), e.Number)
}

func (e *PartError) Unwrap() error {
	if e.Least > 0 {
		return meta.ErrPartTooSmall
	}
	return meta.ErrInvalidPart
}

// ReadParts returns the bytes of an upload's parts, in order. The reader must be closed.
func (g *Gateway) ReadParts(ctx context.Context, parts []meta.Part) io.ReadCloser {
	inst := &blob.Instance{PartList: parts}
	for _, part := range parts {
		inst.Version.Size += part.Blob.Size
	}
	return g.Instances.NewReader(ctx, inst, 0, inst.Version.Size)
}

// CompleteInput completes an upload. A repeat with the same parts and Terms within ten
// minutes gets the same answer, so call it without calling Upload first.
type CompleteInput struct {
	Request
	UploadID string
	Parts    []PartRef
	// Terms stands for whatever else the request demands, such as conditions and checksums.
	Terms string
	// Checksum, if set, sees the chosen parts, may refuse them, and returns the
	// version's checksum.
	Checksum func(*meta.Upload, []meta.Part) (meta.Checksum, error)
}

// CompleteUpload commits an upload.
func (g *Gateway) CompleteUpload(ctx context.Context, b *meta.Bucket, key string, in CompleteInput) (*Outcome, error) {
	in.Token = fmt.Sprint("complete", in.Who, in.UploadID, in.Parts, in.Terms)
	for range maxAttempts {
		upload, stored, _, err := g.Parts(ctx, b, key, in.UploadID, 0, meta.MaxParts)
		if errors.Is(err, meta.ErrNoSuchUpload) {
			if first, failure := g.Answered(ctx, b, key, in.Request); first != nil || failure != nil {
				return first, failure
			}
			return nil, err
		} else if err != nil {
			return nil, err
		}
		if out, err := g.complete(ctx, b, key, in, upload, stored); !errors.Is(err, errPartsChanged) {
			return out, err
		}
	}
	return nil, meta.ErrBusy
}

func (g *Gateway) complete(ctx context.Context, b *meta.Bucket, key string, in CompleteInput, upload *meta.Upload, stored []meta.Part) (*Outcome, error) {
	parts, err := g.choose(in.Parts, stored)
	if err != nil {
		return nil, err
	}
	var size int64
	var checksum meta.Checksum
	sums := md5.New()
	for _, part := range parts {
		sum, _ := hex.DecodeString(part.ETag) // we wrote it
		sums.Write(sum)
		size += part.Blob.Size
	}
	if size > meta.MaxObjectSize {
		return nil, meta.ErrObjectTooLarge
	}
	if in.Checksum != nil {
		checksum, err = in.Checksum(upload, parts)
		if err != nil {
			return nil, err
		}
	}

	d, err := g.newDraft(ctx, b, key)
	if err != nil {
		return nil, err
	}
	inst := d.instance(g.Now(), upload.Headers, g.retained(b, upload.Attrs))
	v := &inst.Version
	inst.PartList, v.Tails, v.Parts, v.Size, v.Created = parts, v.Instance, len(parts), size, upload.Created
	v.ETag, v.Checksum = fmt.Sprintf("%x-%d", sums.Sum(nil), len(parts)), checksum

	var out Outcome
	c := requested(b, d, in.Request, meta.Ref{}, &out, func(k openKey, _ *meta.Version) (*meta.Version, error) {
		if now := k.Upload(upload.ID); now == nil {
			return nil, meta.ErrNoSuchUpload
		} else if now.Revision != upload.Revision {
			return nil, errPartsChanged
		}
		added, err := add(k, *v, nil, in.Who)
		if err == nil {
			k.Close(upload.ID, parts)
		}
		return added, err
	})
	c.upload = upload.ID
	return g.answer(ctx, c, &out)
}

// choose returns the stored parts that refs name, if they make an object.
func (g *Gateway) choose(refs []PartRef, stored []meta.Part) ([]meta.Part, error) {
	if len(refs) == 0 {
		return nil, fmt.Errorf("%w: no part is named", meta.ErrInvalidPart)
	}
	parts := make([]meta.Part, len(refs))
	for i, ref := range refs {
		if i > 0 && ref.Number <= refs[i-1].Number {
			return nil, meta.ErrInvalidPartOrder
		}
		at, found := slices.BinarySearchFunc(stored, ref.Number, func(p meta.Part, n int) int { return p.Number - n })
		if !found || stored[at].ETag != ref.ETag {
			return nil, &PartError{PartRef: ref}
		}
		parts[i] = stored[at]
	}
	for _, part := range parts[:len(parts)-1] {
		if part.Blob.Size < g.minPart {
			return nil, &PartError{PartRef{part.Number, part.ETag}, part.Blob.Size, g.minPart}
		}
	}
	return parts, nil
}

// uploadChange changes an upload. It touches no version, and so needs no mark.
type uploadChange struct {
	key, upload string
	reservation *lease.Reservation // that its bytes were written under, if it names any
	frees       bool
}

func (g *Gateway) commitRows(ctx context.Context, b *meta.Bucket, c uploadChange, decide func(openKey) error) error {
	ctx = context.WithoutCancel(ctx)
	return g.withEpoch(ctx, blob.Owner{Bucket: b.ID, Key: c.key}, func(epoch index.Epoch, _ int) error {
		commit := &index.Commit{Key: c.key, Uploads: []string{c.upload}, Frees: c.frees, Decide: func(key index.Key) error {
			k := key.(openKey)
			if err := admit(k, b, false); err != nil {
				return err
			}
			return decide(k)
		}}
		if c.reservation != nil {
			if err := c.reservation.Check(ctx, epoch.Order); err != nil {
				return err
			}
			commit.Epoch = &epoch
		}
		_, err := g.Index.Commit(ctx, b.ID, commit)
		return err
	})
}
