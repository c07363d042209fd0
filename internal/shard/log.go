package shard

import (
	"example.com/varve/internal/format/meta"
	"example.com/varve/journal"
)

// LogState says where a shard's log is. By Seq, its entries are gone up to
// Expired, in segments up to Archived, and rows of the shard after that.
type LogState struct {
	Expired  uint64 `cbor:"1,keyasint,omitempty"`
	Archived uint64 `cbor:"2,keyasint,omitempty"`
	// Closed ends the run of entries that is to be archived next. It is fixed before
	// that begins, so all who write a segment write the same.
	Closed uint64 `cbor:"3,keyasint,omitempty"`
	// The run of entries after Closed.
	Entries int       `cbor:"4,keyasint,omitempty"`
	Bytes   int       `cbor:"5,keyasint,omitempty"`
	Opened  meta.Time `cbor:"6,keyasint,omitempty"`
	Last    uint64    `cbor:"7,keyasint,omitempty"` // the newest entry
	// Retired is when the shard was merged away.
	Retired meta.Time `cbor:"8,keyasint,omitempty"`
	// Horizon is the time of the newest entry that has expired. The first shard's
	// also covers the retired shards that have been removed.
	Horizon meta.Time `cbor:"9,keyasint,omitempty"`
	// Clock is the time of the newest entry about the shard's keys, in whichever log.
	// No later entry has an earlier time, so cutting all logs at one time leaves
	// each key's changes in order, however wrong the gateways' clocks are.
	Clock meta.Time `cbor:"10,keyasint,omitempty"`
	// Lost says that the entries up to this Seq have not expired, but were lost.
	Lost uint64 `cbor:"11,keyasint,omitempty"`
}

// Close ends the present run of entries, unless the one before still waits to be archived.
func (l *LogState) Close() {
	if l.Closed == l.Archived {
		l.Closed, l.Entries, l.Bytes, l.Opened = l.Last, 0, 0, 0
	}
}

// LogPoint names a log entry that somebody has seen. A store that is restored from a backup
// uses LSNs again, so the time is needed to tell this entry from a later one with the same
// LSN.
type LogPoint struct {
	_    struct{} `cbor:",toarray"`
	LSN  journal.LSN
	Time meta.Time // zero if the shard's header did not have it
}

// LogEnd names the newest entry of the shard's log, if it has one.
func (h *Header) LogEnd() (w LogPoint, ok bool) {
	if h.Log.Last <= h.Log.Lost {
		return w, false
	}
	return LogPoint{LSN: journal.LSN{Shard: h.ID, Seq: h.Log.Last}, Time: h.Log.Clock}, true
}

// EndsAt reports whether w is the newest entry of the shard's log, and so not lost.
func (h *Header) EndsAt(w LogPoint) bool {
	end, ok := h.LogEnd()
	return ok && end == w
}
