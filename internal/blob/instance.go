// Package blob stores the bytes of versions, and checks them on every read.
//
// An instance is one object. It holds a version's metadata and either all its
// bytes or, if they outgrow a chunk, the list of the blobs that hold them. A
// blob is a run of tail objects. Bytes never change once written, so readers
// need no coordination; an append makes a new instance that shares the tails.
//
//	instance  data             the bytes, or the list of parts
//	          xattr meta       Meta, with the CRC32C of the data
//	          xattr attrs      Attrs, once they have changed
//	          xattr attrs_seq  the shard's Seq at that change
//	          xattr signature  Signature
//	          xattr deleted    present from the version's removal until GC
//	tail      data             one chunk
//	          xattr meta       whose it is, and a CRC32C seeded with its name
package blob

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/varve/internal/backend/once"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/rt"
	"example.com/varve/rados"
)

const (
	metaXattr      = "meta"
	attrsXattr     = "attrs"
	attrsSeqXattr  = "attrs_seq"
	signatureXattr = "signature"
	deletedXattr   = "deleted"

	// DefaultChunk trades operations per byte against memory per transfer.
	DefaultChunk = 2 << 20
	// maxData bounds an instance's data: a chunk, or a list of 10,000 parts.
	maxData = 4 << 20
)

// Owner is the key that an instance or a blob was written for.
type Owner struct {
	Bucket meta.BucketID `cbor:"1,keyasint"`
	Key    string        `cbor:"2,keyasint"`
}

// Meta is the part of an instance that never changes.
type Meta struct {
	Owner Owner `cbor:"1,keyasint"`
	// Version is as it was before its commit, so it has no Counter.
	Version meta.Version `cbor:"2,keyasint"`
	Headers []meta.Field `cbor:"3,keyasint,omitempty"`
	CRC     uint32       `cbor:"4,keyasint,omitempty"`
	// Ongoing is the version of the bytes: 1 for a new object, and one more after each append.
	Ongoing uint64 `cbor:"5,keyasint"`
}

// Signature is the SHA-256 of a version's bytes. An append makes it stale, so it is trusted
// only while its Version equals the instance's Ongoing.
type Signature struct {
	Version uint64 `cbor:"1,keyasint"`
	SHA256  []byte `cbor:"2,keyasint"`
}

// Instance is an instance as written or read.
type Instance struct {
	Meta
	Data      []byte      // the bytes, unless the version has tails
	PartList  []meta.Part // if it has
	Signature *Signature  // or nil
	Deleted   bool
}

// Signed reports whether the signature can be trusted.
func (i *Instance) Signed() bool { return i.Signature != nil && i.Signature.Version == i.Ongoing }

// Blobs returns the blobs that hold the bytes, each once.
func (i *Instance) Blobs() []meta.Blob {
	blobs := make([]meta.Blob, len(i.PartList))
	for n := range i.PartList {
		blobs[n] = i.PartList[n].Stored()
	}
	return slices.Compact(blobs)
}

// Divide returns parts like those given, whose bytes are all in blob.
func Divide(blob meta.Blob, like []meta.Part) []meta.Part {
	parts := slices.Clone(like)
	var offset int64
	for i := range parts {
		part := &parts[i]
		part.Blob, part.Within, part.Offset = meta.Blob{Size: part.Blob.Size}, &blob, offset
		offset += part.Blob.Size
	}
	return parts
}

type partList struct {
	Parts []meta.Part `cbor:"1,keyasint"`
}

// Store reads and writes instances and blobs. It is safe for concurrent use.
type Store struct {
	store rados.Store
	rt    rt.Runtime
	chunk int
	// Each reader or writer may have one chunk in flight. spare bounds the further ones, over
	// all of them.
	spare   *rt.Gate
	buffers buffers
}

// New returns a Store that writes chunks of the given size.
func New(store rados.Store, runtime rt.Runtime, chunk int) *Store {
	return &Store{store: store, rt: runtime, chunk: chunk, spare: rt.NewGate(runtime, 16), buffers: buffers{size: chunk}}
}

// Write creates an instance, and sets its CRC.
func (s *Store) Write(ctx context.Context, inst *Instance) error {
	op := &rados.WriteOp{Exclusive: true, Data: inst.Data}
	if !inst.Version.Tails.IsZero() {
		op.Data = codec.Encode(&partList{Parts: inst.PartList})
	} else if op.Data == nil {
		op.Data = []byte{}
	}
	inst.CRC = codec.CRC(0, op.Data)
	op.SetXattrs = []rados.Pair{{Name: metaXattr, Value: codec.Encode(&inst.Meta)}}
	if inst.Signature != nil {
		op.SetXattrs = append(op.SetXattrs, rados.Pair{Name: signatureXattr, Value: codec.Encode(inst.Signature)})
	}
	return once.Create(ctx, s.store, s.rt, names.Instance(inst.Version.Instance), op)
}

// Read returns an instance with its data checked, or rados.ErrNotFound.
func (s *Store) Read(ctx context.Context, id meta.InstanceID) (*Instance, error) {
	return s.read(ctx, id, maxData)
}

// Stat is Read without Data and PartList.
func (s *Store) Stat(ctx context.Context, id meta.InstanceID) (*Instance, error) {
	return s.read(ctx, id, 0)
}

func (s *Store) read(ctx context.Context, id meta.InstanceID, length int) (*Instance, error) {
	object := names.Instance(id)
	res, err := s.store.Read(ctx, object, &rados.ReadOp{Xattrs: true, Length: length})
	if err != nil {
		return nil, err
	}
	inst, err := decodeXattrs(id, res.Xattrs)
	if err == nil && length > 0 {
		err = inst.decodeData(res.Data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", object, err)
	}
	return inst, nil
}

func decodeXattrs(id meta.InstanceID, xattrs map[string][]byte) (inst *Instance, err error) {
	inst = &Instance{Deleted: len(xattrs[deletedXattr]) > 0}
	if err := codec.DecodeInto(xattrs[metaXattr], &inst.Meta); err != nil {
		return nil, err
	}
	if inst.Version.Instance != id {
		return nil, fmt.Errorf("%w: it holds instance %s", codec.ErrCorrupt, inst.Version.Instance)
	}
	if attrs, ok := xattrs[attrsXattr]; ok {
		inst.Version.Attrs = meta.Attrs{}
		if err := codec.DecodeInto(attrs, &inst.Version.Attrs); err != nil {
			return nil, err
		}
	}
	if signature, ok := xattrs[signatureXattr]; ok {
		inst.Signature, err = codec.Decode[Signature](signature)
	}
	return inst, err
}

func (i *Instance) decodeData(data []byte) error {
	inline := i.Version.Tails.IsZero()
	if codec.CRC(0, data) != i.CRC || inline && int64(len(data)) != i.Version.Size {
		return fmt.Errorf("%w: its %d bytes fail their checksum", codec.ErrCorrupt, len(data))
	}
	if inline {
		i.Data = data
		return nil
	}
	list, err := codec.Decode[partList](data)
	i.PartList = list.Parts
	return err
}

// SetAttrs records the attributes that a commit at seq gave the version,
// unless it has later ones or has gone.
func (s *Store) SetAttrs(ctx context.Context, id meta.InstanceID, seq uint64, attrs *meta.Attrs) error {
	ordinal := []byte(codec.Ordinal(seq))
	return s.amend(ctx, id, true, rados.Guard{Kind: rados.CmpXattr, Name: attrsSeqXattr, Cmp: rados.GTE, Value: ordinal},
		rados.Pair{Name: attrsXattr, Value: codec.Encode(attrs)}, rados.Pair{Name: attrsSeqXattr, Value: ordinal})
}

// Sign records the SHA-256 of inst's bytes, unless it has been removed. An instance's bytes
// never change, so a signature that arrives late is still right.
func (s *Store) Sign(ctx context.Context, inst *Instance, sha256 []byte) error {
	return s.amend(ctx, inst.Version.Instance, false, rados.Guard{Kind: rados.AssertExists},
		rados.Pair{Name: signatureXattr, Value: codec.Encode(&Signature{Version: inst.Ongoing, SHA256: sha256})})
}

// Hide hides an instance from readers, but keeps its list of tails for GC.
func (s *Store) Hide(ctx context.Context, id meta.InstanceID) error {
	return s.amend(ctx, id, true, rados.Guard{Kind: rados.AssertExists}, rados.Pair{Name: deletedXattr, Value: []byte{1}})
}

// amend sets xattrs under a guard, so it never brings a removed instance back. Frees is set
// for the steps of a roll-forward, because removals of the key wait for those.
func (s *Store) amend(ctx context.Context, id meta.InstanceID, frees bool, guard rados.Guard, xattrs ...rados.Pair) error {
	err := s.store.Write(ctx, names.Instance(id), &rados.WriteOp{Guards: []rados.Guard{guard}, SetXattrs: xattrs, Frees: frees})
	if errors.Is(err, rados.ErrNotFound) || errors.Is(err, rados.ErrGuard) {
		return nil
	}
	return err
}

// Remove deletes an instance if it exists, and leaves its tails.
func (s *Store) Remove(ctx context.Context, id meta.InstanceID) error {
	return names.Remove(ctx, s.store, names.Instance(id))
}
