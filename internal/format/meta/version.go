package meta

import "fmt"

// InstanceID names an instance or a blob: a writer, and a number that it has
// reserved. No id is written twice.
type InstanceID struct {
	_      struct{} `cbor:",toarray"`
	Writer uint64
	Number uint32
}

// IsZero reports whether id names nothing.
func (id InstanceID) IsZero() bool { return id.Writer == 0 }

func (id InstanceID) String() string { return fmt.Sprintf("%016x.%x", id.Writer, id.Number) }

// Checksum is a checksum that a client asked to have kept with its data.
type Checksum struct {
	Algorithm string `cbor:"1,keyasint,omitempty"` // as S3 spells it: CRC32, SHA256, ...
	Sum       []byte `cbor:"2,keyasint,omitempty"`
	Composite bool   `cbor:"3,keyasint,omitempty"` // of the parts' checksums, not of the bytes
}

// Version is what the index knows of a committed version or delete marker.
type Version struct {
	// Counter is the place in the key's history of the change that added it.
	Counter uint64 `cbor:"1,keyasint,omitempty"`
	// Instance holds the bytes. A delete marker has none.
	Instance InstanceID `cbor:"2,keyasint,omitzero"`
	// Origin is the instance named in the version id, if that differs from Instance. This
	// happens in a replica, and after a repair.
	Origin InstanceID `cbor:"3,keyasint,omitzero"`
	// Tails identifies the set of tail objects, which versions of one key may
	// share. It is zero if all the bytes are in the instance.
	Tails InstanceID `cbor:"4,keyasint,omitzero"`

	Null   bool `cbor:"5,keyasint,omitempty"` // its version id is "null"
	Marker bool `cbor:"6,keyasint,omitempty"`

	Size     int64    `cbor:"7,keyasint,omitempty"`
	ETag     string   `cbor:"8,keyasint,omitempty"` // without quotes
	Checksum Checksum `cbor:"9,keyasint,omitzero"`
	Parts    int      `cbor:"10,keyasint,omitempty"` // zero unless uploaded in parts

	Created   Time `cbor:"11,keyasint,omitempty"` // when its PUT or multipart upload began
	Committed Time `cbor:"12,keyasint,omitempty"`
	Modified  Time `cbor:"13,keyasint,omitempty"` // the mtime, which a caller may set

	Attrs Attrs `cbor:"14,keyasint,omitzero"`

	// Presigned says that the signature of the version's bytes was stored together with the
	// instance, so the signer need not read them. It has nothing to do with presigned URLs.
	Presigned bool `cbor:"15,keyasint,omitempty"`
}

// Exists reports whether v is an object: neither nil nor a delete marker.
func (v *Version) Exists() bool { return v != nil && !v.Marker }

// Named returns the instance that v's version id names.
func (v *Version) Named() InstanceID {
	if v.Origin.IsZero() {
		return v.Instance
	}
	return v.Origin
}

// Blob is a run of bytes kept in tail objects, one chunk in each.
type Blob struct {
	ID    InstanceID `cbor:"1,keyasint"`
	Size  int64      `cbor:"2,keyasint,omitempty"`
	Chunk int        `cbor:"3,keyasint,omitempty"` // the size of all chunks but the last
}

// Chunks returns the number of b's tail objects.
func (b Blob) Chunks() int {
	if b.Size == 0 {
		return 0
	}
	return int((b.Size-1)/int64(b.Chunk)) + 1
}

// Part is a part of an upload, or a stretch of a version's bytes.
type Part struct {
	Blob     Blob     `cbor:"1,keyasint"`
	Number   int      `cbor:"2,keyasint,omitempty"`
	ETag     string   `cbor:"3,keyasint,omitempty"`
	Checksum Checksum `cbor:"4,keyasint,omitzero"`
	Modified Time     `cbor:"5,keyasint,omitempty"`
	// Within, if set, is the larger blob of which this part is Blob.Size bytes
	// from Offset. A copy of a version keeps all its parts in one blob.
	Within *Blob `cbor:"6,keyasint,omitempty"`
	Offset int64 `cbor:"7,keyasint,omitempty"`
}

// Stored returns the blob whose tails hold the part's bytes.
func (p *Part) Stored() Blob {
	if p.Within != nil {
		return *p.Within
	}
	return p.Blob
}

// Upload is a multipart upload: an Open version.
type Upload struct {
	ID        string  `cbor:"1,keyasint"` // the ids of a key sort by age
	Initiator string  `cbor:"2,keyasint,omitempty"`
	Created   Time    `cbor:"3,keyasint,omitempty"`
	Headers   []Field `cbor:"4,keyasint,omitempty"`
	Attrs     Attrs   `cbor:"5,keyasint,omitzero"`
	// Checksum holds the algorithm and the kind that were asked for.
	Checksum Checksum `cbor:"6,keyasint,omitzero"`
	// Revision counts the parts committed, replaced ones too.
	Revision uint64 `cbor:"7,keyasint,omitempty"`
}
