package embedded

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"math/bits"
	"slices"

	"example.com/varve/internal/format/codec"
)

// repairBit reports whether a single flipped bit, in data or in want, explains why data's
// CRC (seeded with salt) differs from want. If the bit is in data, it flips it back. CRC32C
// distinguishes all single-bit errors. Worse damage is mistaken for one about once in
// 30,000 times for 16 KiB, and more often for larger data, so data over 128 KiB is not
// repaired.
func repairBit(data []byte, salt, want uint32) bool {
	const maxSize = 128 << 10
	difference := codec.CRC(salt, data) ^ want
	if bits.OnesCount32(difference) <= 1 {
		return true
	} else if len(data) > maxSize {
		return false
	}
	// What a flip does to the CRC depends only on its distance from the end.
	effect := uint32(1)
	for at := 8*len(data) - 1; at >= 0; at-- {
		effect = effect>>1 ^ effect&1*crc32.Castagnoli
		if effect == difference {
			data[at/8] ^= 1 << (at % 8)
			return true
		}
	}
	return false
}

// maxTxnEnd is the size of the longest entry that ends a transaction.
const maxTxnEnd = 48

// readMemtable collects the changes in one of Badger's memtable logs. It skips those older
// than flushed, which the tables either hold or have dropped as deleted. It also uses
// incomplete transactions, because every change in them belongs to a commit that was
// durable.
func (r *damagedStore) readMemtable(name string, flushed uint64) error {
	data, err := r.readFile(name)
	if err != nil {
		return err
	}
	take := func(e badgerEntry) {
		if e.flags&endOfTxn == 0 && e.version >= flushed {
			r.note(e)
		}
	}
	used, sound := len(bytes.TrimRight(data, "\x00")), memHeaderSize
	for at := memHeaderSize; at < used; {
		e, size := memEntryAt(data[at:])
		if size == 0 {
			at++
			continue
		}
		if at > sound {
			gap, damage := data[sound:at], Damage{File: name, Detail: fmt.Sprintf("bytes %d to %d are damaged", sound, at)}
			if end := len(gap) - crc32.Size; end > 0 {
				corrected := repairBit(gap[:end], 0, binary.BigEndian.Uint32(gap[end:]))
				if corrected {
					binary.BigEndian.PutUint32(gap[end:], codec.CRC(0, gap[:end]))
				}
			}
			if repaired, size := memEntryAt(gap); size == len(gap) {
				take(repaired)
				damage.Detail, damage.Harmless = fmt.Sprintf("a flipped bit in the entry at byte %d was corrected", sound), true
			}
			r.report(damage)
		}
		take(e)
		at += size
		sound = at
	}
	// The loop repairs only damage that a sound entry follows, so never the last entry. That
	// loses nothing, because the last entry merely ends a transaction.
	if len(data) >= memHeaderSize && !soundLogHeader(data) || used > sound && used-sound <= maxTxnEnd && r.refusedOver(name) {
		r.report(Damage{File: name, Detail: "its first or last bytes are damaged", Harmless: true})
	}
	return nil
}

// memEntryAt returns the entry at the start of data and its size, or size zero if there is
// no sound entry. Testing the flags first avoids computing a checksum at most offsets.
func memEntryAt(data []byte) (e badgerEntry, size int) {
	const inTxn = 1 << 6
	if len(data) < 2 || data[0]&^deletedFlag != inTxn && data[0] != endOfTxn || data[1] != 0 {
		return e, 0
	}
	e, rest := cutMemEntry(data)
	if rest == nil {
		return e, 0
	}
	return e, len(data) - len(rest)
}

// readLog collects the commits after complete from the commit log. It also uses those after
// a gap, because each commit holds the whole new value of its keys. Commits up to complete
// can replace data from a damaged table, but only back to the nearest gap: a commit in that
// gap may have deleted the keys of earlier ones.
func (r *damagedStore) readLog(complete uint64) error {
	commits := map[uint64]*entry{}
	for number := range logFiles {
		name := logName(number)
		data, err := r.readFile(name)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		entries, repaired := findEntries(data)
		if repaired {
			r.report(Damage{File: name, Detail: "a flipped bit was corrected", Harmless: true})
		}
		for _, e := range entries {
			commits[e.Commit] = e
		}
	}
	first, last := complete+1, complete
	for commits[first-1] != nil {
		first--
	}
	for _, commit := range slices.Sorted(maps.Keys(commits)) {
		if commit < first {
			continue
		}
		if commit > last+1 {
			r.reportCommits(last+1, commit-1)
		}
		last = max(last, commit)
		e := commits[commit]
		for key, data := range e.changes {
			change := badgerEntry{versioned: versioned{key, commit}, value: data}
			if data == nil {
				change.flags = deletedFlag
			}
			r.note(change)
		}
		if len(e.values) > 0 {
			r.logged[e.File] = append(r.logged[e.File], e)
		}
	}
	if acknowledged := readHighWater(r.dir).Acknowledged; acknowledged > last {
		r.reportCommits(last+1, acknowledged)
	}
	return nil
}

func (r *damagedStore) reportCommits(first, last uint64) {
	r.reportRefusal() // it names the file
	r.report(Damage{Detail: fmt.Sprintf("the commits from %d to %d are lost, or part of them", first, last)})
}

// findEntries returns the entries of a log file, wherever they are in it.
func findEntries(file []byte) (entries []*entry, repaired bool) {
	if len(file) < saltSize {
		return nil, false
	}
	salt := binary.BigEndian.Uint32(file)
	for bit := range 8 * saltSize {
		if e, _ := logEntry(file[saltSize:], salt^1<<bit); e != nil {
			salt, repaired = salt^1<<bit, true
			break
		}
	}
	// repair tries the bytes after the last sound entry as the commit that follows it.
	repair := func(gap []byte) {
		if len(gap) <= entryPrefix {
			return
		}
		corrected := repairBit(gap[entryPrefix:], salt, binary.BigEndian.Uint32(gap[4:]))
		if !corrected {
			return
		}
		if e, err := decodeEntry(gap[entryPrefix:]); err == nil && (len(entries) == 0 || e.Commit == entries[len(entries)-1].Commit+1) {
			entries, repaired = append(entries, e), true
		}
	}
	sound := saltSize
	for at := saltSize; at < len(file); {
		e, size := logEntry(file[at:], salt)
		if e == nil {
			at++
			continue
		}
		repair(file[sound:at])
		entries, at = append(entries, e), at+size
		sound = at
	}
	if rest := file[sound:]; len(rest) > entryPrefix {
		length := binary.BigEndian.Uint32(rest)
		for bit := range 32 {
			binary.BigEndian.PutUint32(rest, length^1<<bit)
			if e, _ := logEntry(rest, salt); e != nil {
				return append(entries, e), true
			}
		}
		repair(rest[:min(len(rest), entryPrefix+int(length))])
	}
	return entries, repaired
}

// logEntry returns the entry that data starts with and its size, or nil.
func logEntry(data []byte, salt uint32) (*entry, int) {
	if len(data) <= entryPrefix {
		return nil, 0
	}
	size := entryPrefix + int(binary.BigEndian.Uint32(data))
	if size > len(data) {
		return nil, 0
	}
	// The header is short and has a checksum of its own. Testing it first avoids computing
	// the whole entry's CRC at most offsets.
	const maxHeader = 127
	body := data[entryPrefix:size]
	header, _ := cutFrame(body)
	if len(header) == 0 || len(header) > maxHeader || codec.DecodeInto(header, new(entryHeader)) != nil ||
		codec.CRC(salt, body) != binary.BigEndian.Uint32(data[4:]) {
		return nil, 0
	}
	e, err := decodeEntry(body)
	if err != nil {
		return nil, 0
	}
	return e, size
}
