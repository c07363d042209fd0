package shard

import (
	"bytes"
	"encoding/binary"
	"slices"

	"example.com/varve/internal/backend/once"
)

// Stamp is the evidence that a write leaves in the header. With it a gateway finds
// out whether a write that was refused, or whose reply it lost, has applied. Every
// read of a shard decodes them all, so they are packed, big-endian:
//
//	| gateway: 8 | nonce: 4 | seq: 8 |
type Stamp [20]byte

// A header keeps the stamps of the last minStamps gateways, and of any other that
// made one of its last recentWrites writes. So it grows only while that many contend.
const minStamps, recentWrites = 16, 128

func NewStamp(gateway uint64, nonce uint32, seq uint64) (s Stamp) {
	binary.BigEndian.PutUint64(s[:], gateway)
	binary.BigEndian.PutUint32(s[8:], nonce)
	binary.BigEndian.PutUint64(s[12:], seq)
	return s
}

func (s Stamp) seq() uint64 { return binary.BigEndian.Uint64(s[12:]) }

// Outcome judges a gateway's last write, whose guard has failed.
func (h *Header) Outcome(s Stamp) once.Outcome {
	for other := range slices.Chunk(h.Stamps, len(s)) {
		if bytes.Equal(other, s[:]) {
			return once.Applied
		}
	}
	if h.Forgotten >= s.seq() {
		return once.Forgotten
	}
	return once.Superseded
}

// AddStamp replaces the gateway's stamp, and drops those that are old enough.
func (h *Header) AddStamp(s Stamp) {
	kept := make([]byte, 0, len(h.Stamps)+len(s))
	for other := range slices.Chunk(h.Stamps, len(s)) {
		if !bytes.HasPrefix(other, s[:8]) {
			kept = append(kept, other...)
		}
	}
	kept = append(kept, s[:]...)
	for len(kept) > minStamps*len(s) && Stamp(kept).seq()+recentWrites <= s.seq() {
		h.Forgotten, kept = Stamp(kept).seq(), kept[len(s):]
	}
	h.Stamps = kept
}
