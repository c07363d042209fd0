package blob

import (
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
)

// maxCopy is the largest version whose head keeps a copy of it. Every write to
// the head rewrites the copy, which for more bytes costs more than it saves.
const maxCopy = 8 << 10

type headCopy struct {
	ID      meta.InstanceID `cbor:"1,keyasint"`
	Headers []meta.Field    `cbor:"2,keyasint,omitempty"`
	Data    []byte          `cbor:"3,keyasint,omitempty"`
}

// Copy returns what a head needs to answer a GET by itself, or nil if inst is
// too large. It leaves out whatever can change.
func (i *Instance) Copy() []byte {
	if !i.Version.Tails.IsZero() || len(i.Data) > maxCopy {
		return nil
	}
	return codec.Encode(&headCopy{ID: i.Version.Instance, Headers: i.Headers, Data: i.Data})
}

// FromCopy returns v's headers and bytes, or nil unless encoded is a sound
// copy of v's instance.
func FromCopy(encoded []byte, v *meta.Version) *Instance {
	var c headCopy
	if encoded == nil || codec.DecodeInto(encoded, &c) != nil || c.ID != v.Instance {
		return nil
	}
	return &Instance{Meta: Meta{Version: *v, Headers: c.Headers}, Data: c.Data}
}
