package gateway

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/blob"
	"example.com/varve/internal/format/meta"
)

// Append adds to the object in an unversioned bucket (else meta.ErrBucketState),
// whose size must be offset (else meta.ErrAppendOffset; -1 for any). It creates
// a missing object at offset 0 or -1; an existing one keeps its headers and
// attributes.
//
// The longer object is a new instance with a higher ongoing version, so the
// commit changes the bytes and makes the signature stale in one step.
func (g *Gateway) Append(ctx context.Context, b *meta.Bucket, key string, offset int64, in PutInput) (*Outcome, error) {
	old := &blob.Instance{Meta: blob.Meta{Headers: in.Headers}}
	if object, err := g.get(ctx, b, key, "", wholeInstance); err == nil {
		old = object.inst
	} else if !errors.Is(err, meta.ErrNoSuchKey) {
		return nil, err
	}
	if len(old.PartList) >= meta.MaxParts {
		return nil, meta.ErrTooManyParts
	}
	d, err := g.ingest(ctx, b, key, old.Data, in.Body, old.PartList != nil)
	if err != nil {
		return nil, err
	}
	inst := d.instance(g.mtime(in.Modified), old.Headers, in.Attrs)
	if old.Version.Instance.IsZero() {
		d.sign()
	} else {
		extend(inst, old, d)
	}

	var out Outcome
	return g.answer(ctx, requested(b, d, in.Request, meta.Ref{}, &out, func(k openKey, head *meta.Version) (*meta.Version, error) {
		v := inst.Version
		var found meta.InstanceID
		if head != nil {
			found, v.Attrs = head.Instance, head.Attrs
		}
		switch {
		case k.Rules().Versioning != meta.Unversioned:
			return nil, fmt.Errorf("%w: only objects in an unversioned bucket can be appended to", meta.ErrBucketState)
		case found != old.Version.Instance:
			return nil, fmt.Errorf("%w: the object changed during the append", meta.ErrAppendOffset)
		case offset >= 0 && offset != old.Version.Size:
			return nil, fmt.Errorf("%w: it has %d bytes", meta.ErrAppendOffset, old.Version.Size)
		case v.Size > meta.MaxObjectSize:
			return nil, meta.ErrObjectTooLarge
		}
		return add(k, v, head, in.Who)
	}), &out)
}

// extend makes inst, which holds the draft's bytes, the continuation of old.
func extend(inst, old *blob.Instance, d *draft) {
	v := &inst.Version
	inst.Ongoing, inst.Signature, v.Checksum = old.Ongoing+1, old.Signature, meta.Checksum{}
	if old.PartList != nil {
		inst.PartList = slices.Concat(old.PartList, inst.PartList)
		v.Tails, v.Size = old.Version.Tails, old.Version.Size+v.Size
	}
	if inst.PartList == nil {
		v.ETag = hex.EncodeToString(new(md5.Sum(inst.Data))[:])
	} else {
		// The hyphen tells clients that this is not the MD5 of the bytes.
		v.ETag = fmt.Sprintf("%x-%d", md5.Sum(append([]byte(old.Version.ETag), d.md5...)), len(inst.PartList))
	}
}
