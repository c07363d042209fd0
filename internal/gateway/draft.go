package gateway

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"sync/atomic"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/rados"
)

// signAtOnce is the size up to which hashing a body costs less than the read
// and the write that the signer would need.
const signAtOnce = 64 << 10

// Checksums is what the reader of a body has verified.
type Checksums struct {
	Checksum meta.Checksum
	SHA256   []byte // of the whole body, if known
}

// Body is bytes to store. If Reader fails instead of ending with io.EOF,
// nothing is committed.
type Body struct {
	Reader    io.Reader
	Size      int64            // a hint for buffers; 0 or -1 if unknown
	MD5       []byte           // if set, the body must have it: meta.ErrBadDigest
	Checksums func() Checksums // if set, called after io.EOF
}

// draft is what has been written for a change that has not committed yet. Its reservation is
// listed in the gateway's lease, which tells GC where to look if the gateway dies.
type draft struct {
	owner       blob.Owner
	reservation *lease.Reservation
	created     meta.Time

	inline []byte
	blob   meta.Blob
	md5    []byte
	Checksums
	inst *blob.Instance // to write beside the mark, or nil

	used    bool        // the commit refers to inst or blob
	orphans atomic.Bool // something may remain that the gateway cannot remove
}

func (g *Gateway) newDraft(ctx context.Context, b *meta.Bucket, key string) (*draft, error) {
	if err := meta.CheckKey(key); err != nil {
		return nil, err
	}
	d := &draft{owner: blob.Owner{Bucket: b.ID, Key: key}, created: g.Now()}
	var err error
	d.reservation, err = g.reserve(ctx)
	return d, d.note(err)
}

// ingest starts a draft with the bytes of lead, if any, and then of body. With
// tails, they go to a blob however few they are.
func (g *Gateway) ingest(ctx context.Context, b *meta.Bucket, key string, lead []byte, body Body, tails bool) (*draft, error) {
	d, err := g.newDraft(ctx, b, key)
	if err != nil {
		return nil, err
	}
	hash := md5.New()
	src := blob.Source{Reader: io.TeeReader(body.Reader, hash), Size: body.Size, Owner: d.owner, ID: d.reservation.ID, Tails: tails}
	if len(lead) > 0 {
		src.Reader, src.Size = io.MultiReader(bytes.NewReader(lead), src.Reader), 0
	}
	d.inline, d.blob, err = g.Instances.Ingest(context.WithoutCancel(ctx), src)
	d.md5 = hash.Sum(nil)
	if err == nil && body.MD5 != nil && !bytes.Equal(body.MD5, d.md5) {
		err = meta.ErrBadDigest
	}
	if err != nil {
		return nil, g.end(ctx, d, d.note(err))
	}
	if body.Checksums != nil {
		d.Checksums = body.Checksums()
	}
	return d, nil
}

// instance makes the draft's bytes an instance, and returns it for completing.
func (d *draft) instance(now meta.Time, headers []meta.Field, attrs meta.Attrs) *blob.Instance {
	d.inst = &blob.Instance{Data: d.inline, Meta: blob.Meta{
		Owner: d.owner, Headers: headers, Ongoing: 1,
		Version: meta.Version{
			Instance: d.reservation.ID, Size: int64(len(d.inline)) + d.blob.Size, ETag: hex.EncodeToString(d.md5),
			Checksum: d.Checksum, Created: d.created, Modified: now, Attrs: attrs,
		},
	}}
	if d.blob.Size > 0 {
		d.inst.Version.Tails, d.inst.PartList = d.blob.ID, []meta.Part{{Blob: d.blob}}
	}
	return d.inst
}

// sign gives the instance its signature, if that is known or cheap.
func (d *draft) sign() {
	sum := d.SHA256
	if sum == nil && d.inst.PartList == nil && len(d.inst.Data) <= signAtOnce {
		sum = new(sha256.Sum256(d.inst.Data))[:]
	}
	if sum != nil {
		d.inst.Signature, d.inst.Version.Presigned = &blob.Signature{Version: d.inst.Ongoing, SHA256: sum}, true
	}
}

// end finishes a draft whose change has ended with err, and returns err. Unless the
// commit has used what the draft wrote, or may have, that is removed or left to GC.
func (g *Gateway) end(ctx context.Context, d *draft, err error) error {
	orphans := d.orphans.Load() || errors.Is(err, rados.ErrUnknown)
	switch wrote := d.inst != nil || d.blob.Size > 0; {
	case orphans || !wrote || err == nil && d.used:
	case errors.Is(err, rados.ErrUnavailable):
		orphans = true // removing them would only wait for another timeout
	default:
		failure := g.removeDraft(context.WithoutCancel(ctx), d)
		orphans = failure != nil
	}
	if orphans {
		d.reservation.Abandon(d.owner)
	} else {
		d.reservation.Release()
	}
	return err
}

func (g *Gateway) removeDraft(ctx context.Context, d *draft) error {
	err := g.Instances.RemoveTails(ctx, d.blob.ID, d.blob.Chunks())
	if err != nil || d.inst == nil {
		return err
	}
	return g.Instances.Remove(ctx, d.reservation.ID)
}

// note handles the error of a write that precedes the commit. The change has failed even if
// that write's outcome is unknown, but GC must then look for what the write may have left.
func (d *draft) note(err error) error {
	if errors.Is(err, rados.ErrUnknown) {
		d.orphans.Store(true)
	}
	return once.Definite(err)
}
