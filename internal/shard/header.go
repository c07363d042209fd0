package shard

import (
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/journal"
)

// Header is a shard's state apart from its rows.
type Header struct {
	ID journal.ShardID `cbor:"-"`
	// Seq numbers the shard's last write.
	Seq uint64 `cbor:"1,keyasint,omitempty"`

	// The shard owns the keys from Low up to but not including High. Low never
	// changes. The last shard has no High and no Right.
	Low   string          `cbor:"2,keyasint,omitempty"`
	High  string          `cbor:"3,keyasint,omitempty"`
	Right journal.ShardID `cbor:"4,keyasint,omitempty"`
	// Into is the neighbour that this shard was merged into. A retired shard
	// owns nothing, and stays for its log.
	Into journal.ShardID `cbor:"5,keyasint,omitempty"`
	// Born is the write to the parent that gave this shard its keys.
	Born journal.LSN `cbor:"6,keyasint,omitzero"`

	Rules meta.Rules `cbor:"7,keyasint"`
	// Epoch is raised by a fence, and a commit must carry it. For any one key it only
	// rises, whichever shard owns the key.
	Epoch uint64 `cbor:"8,keyasint,omitempty"`
	// Floor is at least the last counter of every key that has lost all its versions. A
	// new key starts above it, so that no version id is used twice.
	Floor  uint64 `cbor:"9,keyasint,omitempty"`
	Counts Counts `cbor:"10,keyasint,omitzero"`
	// Peak is the most versions and markers held since the last split.
	Peak int64    `cbor:"11,keyasint,omitempty"`
	Log  LogState `cbor:"12,keyasint,omitzero"`

	// Move is the split or merge under way.
	Move *Move `cbor:"13,keyasint,omitempty"`
	// Cleanup is what the last move left to clean up. No move starts before that.
	Cleanup *Cleanup `cbor:"14,keyasint,omitempty"`

	// Stamps holds the last write of each recent writer, oldest first.
	Stamps []byte `cbor:"15,keyasint,omitempty"`
	// Forgotten is the Seq of the newest stamp that has been dropped.
	Forgotten uint64 `cbor:"16,keyasint,omitempty"`
	// Summary is a nonce, set while the layout's SummaryPage may hold a copy of the
	// shard's current rows.
	Summary     uint64 `cbor:"17,keyasint,omitempty"`
	SummaryPage uint64 `cbor:"18,keyasint,omitempty"`

	// Rebuilding is the Start of a rebuild that has yet to restore all the shard's keys.
	Rebuilding uint64 `cbor:"19,keyasint,omitempty"`
	// Idle is a nonce, set while the layout's root may hold a copy of this header.
	Idle uint64 `cbor:"20,keyasint,omitempty"`

	// Copied says that this is that copy. OldestSegment is then the time of the newest entry in
	// the log's oldest segment, or zero if it has no segment.
	Copied        bool      `cbor:"-"`
	OldestSegment meta.Time `cbor:"-"`
}

// Owns reports whether key belongs to the shard.
func (h *Header) Owns(key string) bool { return h.Into == 0 && key >= h.Low && h.Below(key) }

// Below reports whether key comes before the end of the shard's range.
func (h *Header) Below(key string) bool { return h.High == "" || key < h.High }

// Single reports whether the range has room for one key only, and so cannot split.
func (h *Header) Single() bool { return h.High == h.Low+"\x00" }

// LSN names the shard's last write.
func (h *Header) LSN() journal.LSN { return journal.LSN{Shard: h.ID, Seq: h.Seq} }

// KeysAt returns the last Seq at which a key can have changed. Whichever shard
// changes one next does so at a higher Seq.
func (h *Header) KeysAt() uint64 {
	if h.Move.IsFrozen() {
		return h.Move.Frozen
	}
	return h.Seq
}

// sparseObjects is what a page of a listing holds.
const sparseObjects = 1000

// Sparse reports whether the shard has too few current objects to fill a page of a listing.
// The first and the last shard never count, since a page begins or ends there anyway.
func (h *Header) Sparse() bool {
	return h.Counts.Objects <= sparseObjects && h.Low != "" && h.High != "" && h.Move == nil && h.Into == 0 && !h.Rules.Sealed &&
		h.Rebuilding == 0
}

// Before returns a string that the shard's left neighbour owns. The first shard has none.
func (h *Header) Before() string { return JustBelow(h.Low) }

// JustBelow returns a string in the range that ends at high. No key or bound
// lies between the two.
func JustBelow(high string) string {
	const past = "\xff" // UTF-8 has no such byte
	if high == "" {
		return past
	}
	if trimmed, ok := strings.CutSuffix(high, "\x00"); ok {
		return trimmed
	}
	return high[:len(high)-1] + string([]byte{high[len(high)-1] - 1}) + past
}
