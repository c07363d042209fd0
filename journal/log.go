package journal

import (
	"fmt"
)

// ShardID names a shard within its bucket.
type ShardID uint64

// LSN names one write to a shard, and the log entry that it made. Seq rises
// with every write, also from a shard to whichever takes over its keys, so it
// orders the changes of a key within one store.
type LSN struct {
	_     struct{} `cbor:",toarray"`
	Shard ShardID
	Seq   uint64
}

func (l LSN) String() string { return fmt.Sprintf("%x:%d", uint64(l.Shard), l.Seq) }

// Number is a version number. The LSN is this store's; the counter is the
// change's place in its key's history, and is the same in every replica.
type Number struct {
	_       struct{} `cbor:",toarray"`
	LSN     LSN
	Counter uint64
}

// Kind says what a record did.
type Kind uint8

// The kinds of record.
const (
	Added   Kind = iota + 1 // a version or a delete marker
	Removed                 // for good
	Updated                 // its attributes
)

// Record is one change of one key.
type Record struct {
	Key     string `cbor:"1,keyasint"`
	Kind    Kind   `cbor:"2,keyasint"`
	Counter uint64 `cbor:"3,keyasint"`
	// Before is the key's number before the change: zero if it had no version
	// and the shard had forgotten it.
	Before Number `cbor:"4,keyasint,omitzero"`
	Who    string `cbor:"5,keyasint,omitempty"`
	Time   Time   `cbor:"6,keyasint"`
	// Version is the version added or removed, or as updated.
	Version Version `cbor:"7,keyasint"`
	// Was is the null version that an added one replaced, or the version before
	// an update.
	Was *Version `cbor:"8,keyasint,omitempty"`
	// Had is how many versions and markers the key had before the change.
	Had int64 `cbor:"9,keyasint,omitempty"`
}

// Entry is what one write added to a shard's log.
type Entry struct {
	Seq     uint64   `cbor:"1,keyasint"`
	Time    Time     `cbor:"2,keyasint"` // never before that of its records, or of an entry that it follows
	Records []Record `cbor:"3,keyasint,omitempty"`
	// Split says that after these records some keys went to a new shard, whose
	// log starts after this LSN.
	Split *LSN `cbor:"4,keyasint,omitempty"`
	// Merged says that before these records the shard took over another, whose
	// log ends at this LSN.
	Merged *LSN `cbor:"5,keyasint,omitempty"`
}
