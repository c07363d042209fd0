package shard

import (
	"time"

	"example.com/varve/internal/format/meta"
)

// Garbage is bytes that nothing refers to any more, but that a running read may
// still want: a Deleted version, or parts that no version came to use.
type Garbage struct {
	ID      meta.InstanceID `cbor:"1,keyasint"`
	Deleted meta.Time       `cbor:"2,keyasint"`
	// Version, if set, is the version whose instance goes, with all its tails.
	Version *meta.Version `cbor:"3,keyasint,omitempty"`
	Blobs   []meta.Blob   `cbor:"4,keyasint,omitempty"`
}

// ReceiptLife is how long a retry gets the answer of the first attempt.
const ReceiptLife = 10 * time.Minute

// Receipt is the answer that a committed change got.
type Receipt struct {
	Token      []byte          `cbor:"1,keyasint"`
	Time       meta.Time       `cbor:"2,keyasint"`
	Version    meta.Version    `cbor:"3,keyasint"` // only what an answer needs
	Versioning meta.Versioning `cbor:"4,keyasint,omitempty"`
	Source     string          `cbor:"5,keyasint,omitempty"` // of a copy
}

// Expired reports whether a retry comes too late for r.
func (r *Receipt) Expired(now meta.Time) bool { return now.Sub(r.Time) > ReceiptLife }
