package index

import (
	"example.com/varve/internal/format/invariant"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
)

// Each check runs on both sides of the store: on what has been read, and on what is
// about to be written.

// checkHeader checks what holds of a header on its own.
func checkHeader(h *shard.Header) error {
	c, log := h.Counts, h.Log
	switch {
	case h.High != "" && h.Low >= h.High:
		return invariant.Broken("its range from %q to %q is not in order", h.Low, h.High)
	case (h.High == "") != (h.Right == 0):
		return invariant.Broken("its range ends at %q, and its right neighbour is %x", h.High, h.Right)
	case min(c.Rows, c.Objects, c.Bytes, c.Versions, c.VersionBytes, c.Markers, c.Uploads, c.UploadBytes, c.Pending, c.Garbage, c.Emptied) < 0:
		return invariant.Broken("one of its counts is negative: %+v", c)
	case log.Expired > log.Archived || log.Archived > log.Closed || log.Closed > log.Last || log.Last > h.Seq:
		return invariant.Broken("its log is not in order at write %d: %+v", h.Seq, log)
	}
	return nil
}

// checkSuccessor checks a header that is to replace before.
func checkSuccessor(before, h *shard.Header) error {
	switch {
	case h.Seq <= before.Seq:
		return invariant.Broken("write %d would follow write %d", h.Seq, before.Seq)
	case h.Epoch < before.Epoch:
		return invariant.Broken("its epoch would go back from %d to %d", before.Epoch, h.Epoch)
	case h.Floor < before.Floor:
		return invariant.Broken("its floor would go back from %d to %d", before.Floor, h.Floor)
	case h.Rules.Generation < before.Rules.Generation:
		return invariant.Broken("its rules would go back from generation %d to %d", before.Rules.Generation, h.Rules.Generation)
	case h.Low != before.Low:
		return invariant.Broken("its lowest key would change from %q to %q", before.Low, h.Low)
	}
	return checkHeader(h)
}

func (r *keyRow) check() error {
	switch {
	case r.Versions < 0 || (r.Versions == 0) != (r.Latest == nil):
		return invariant.Broken("a key counts %d versions, and its latest is %+v", r.Versions, r.Latest)
	case r.Latest != nil && r.Latest.Counter > r.Last.Counter:
		return invariant.Broken("a key's latest version %d is ahead of its counter %d", r.Latest.Counter, r.Last.Counter)
	}
	return nil
}

// checkJournal checks a journal that has been read. Journal.Append checks what is added.
func checkJournal(j *journal.Journal, h *shard.Header) error {
	var last uint64
	for _, effect := range j.Effects {
		if effect.Seq < last || effect.Seq > h.Seq {
			return invariant.Broken("a journal has an effect of write %d after one of write %d, at write %d", effect.Seq, last, h.Seq)
		}
		last = effect.Seq
	}
	return nil
}
