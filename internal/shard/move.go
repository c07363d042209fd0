package shard

import (
	"example.com/varve/internal/format/meta"
	"example.com/varve/journal"
)

// MoveKind is a shard's part in a split or a merge.
type MoveKind uint8

// The parts.
const (
	Splitting MoveKind = iota + 1 // it gives its upper keys to Other, a new shard
	Absorbing                     // it takes all keys of Other, its right neighbour
	Yielding                      // it gives all its keys to Other, its left neighbour
)

// Move is the recorded intent to hand keys from one shard to another.
type Move struct {
	Kind  MoveKind        `cbor:"1,keyasint"`
	Nonce uint64          `cbor:"2,keyasint"`
	Other journal.ShardID `cbor:"3,keyasint"`
	At    string          `cbor:"4,keyasint,omitempty"` // where a split cuts
	// Frozen is the Seq after which keys, epoch and rules stay as they are
	// until the move ends; zero before.
	Frozen  uint64    `cbor:"5,keyasint,omitempty"`
	Started meta.Time `cbor:"6,keyasint"`
}

// These tell a shard's state, and are false if there is no move.

func (m *Move) Copying() bool        { return m != nil && m.Kind == Splitting && m.Frozen == 0 }
func (m *Move) Yielding() bool       { return m != nil && m.Kind == Yielding }
func (m *Move) IsFrozen() bool       { return m != nil && m.Frozen != 0 }
func (m *Move) Is(nonce uint64) bool { return m != nil && m.Nonce == nonce }

// Cleanup is what a move leaves to do. Besides these, there may be dirty rows,
// and rows about keys that the shard no longer owns.
type Cleanup struct {
	Nonce uint64 `cbor:"1,keyasint"`
	// Orphan is the new shard of a split that was aborted.
	Orphan journal.ShardID `cbor:"2,keyasint,omitempty"`
	// Absorbed is the neighbour that is still to be retired.
	Absorbed journal.ShardID `cbor:"3,keyasint,omitempty"`
}
