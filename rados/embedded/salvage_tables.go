package embedded

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"example.com/varve/internal/format/codec"
)

// looseTable is a table that may be damaged.
type looseTable struct {
	*tableIndex
	name string
	file *os.File
}

// openTables chooses the tables to read. It uses the MANIFEST only to exclude the tables of
// a compaction that a crash interrupted, because its input tables could bring deleted keys
// back. If the MANIFEST may be wrong, it reads every table.
func (r *damagedStore) openTables() error {
	listed, err := listedTables(r.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, codec.ErrCorrupt) && !badSector(err) {
		return err
	}
	doubt := err != nil
	if doubt {
		r.report(Damage{File: manifestName, Detail: "it is missing or damaged, so all tables were read without it", Harmless: true})
	}
	var unlisted []uint64
	missing := maps.Clone(listed)
	present, err := numberedFiles(r.dir, ".sst")
	if err != nil {
		return err
	}
	for _, number := range present {
		id := uint64(number)
		if _, ok := listed[id]; !ok {
			unlisted = append(unlisted, id)
			continue
		}
		delete(missing, id)
		if err := r.addTable(id); err != nil {
			return err
		}
	}
	var newest uint64
	for _, t := range r.tables {
		newest = max(newest, t.newest)
	}
	outdated := false
	for _, id := range unlisted {
		index := r.indexOf(id)
		later := index != nil && index.newest >= newest
		if !later && !doubt && len(missing) == 0 {
			continue
		}
		outdated = outdated || later
		if err := r.addTable(id); err != nil {
			return err
		}
	}
	if outdated && !doubt && r.refusedOver(manifestName) {
		r.report(Damage{File: manifestName, Detail: "it is out of date, so all tables were read without it", Harmless: true})
		return nil
	}
	for _, id := range slices.Sorted(maps.Keys(missing)) {
		r.report(Damage{File: tableName(id), Detail: errGone.Error()})
	}
	return nil
}

// indexOf returns a table's index, or nil if that cannot be read.
func (r *damagedStore) indexOf(id uint64) *tableIndex {
	t, err := newOpenTable(r.dir, id)
	if err != nil {
		return nil
	}
	_ = t.file.Close() // it was only read
	return t.tableIndex
}

func (r *damagedStore) addTable(id uint64) error {
	f, err := os.Open(filepath.Join(r.dir, tableName(id)))
	if err != nil {
		return err
	}
	t := &looseTable{name: tableName(id), file: f}
	r.tables = append(r.tables, t)
	t.tableIndex, err = readIndex(f)
	if err == nil {
		return nil
	}
	data, err := r.readFile(t.name)
	if err != nil {
		return err
	}
	var whole bool
	t.tableIndex, whole = findBlocks(data)
	detail := fmt.Sprintf("it has been cut short or has lost its index; %d blocks were found, and there may have been more", len(t.blocks))
	if whole {
		detail = "its index is damaged, and all its blocks were found without that"
	}
	r.report(Damage{File: t.name, Detail: detail, Harmless: whole})
	return nil
}

// findBlocks rebuilds a table's index by searching for blocks that pass their checksums.
// whole reports whether those blocks cover the entire file apart from the old index.
func findBlocks(data []byte) (index *tableIndex, whole bool) {
	const maxStarts = 8
	index, whole = &tableIndex{}, true
	starts, covered := []int{0}, 0 // where the next block may start: after whatever looks like an end
	for end := 2 * lengthSize; end <= len(data); end++ {
		if _, checksum, ok := cutChecksum(data[:end]); !ok || len(checksum) == 0 || checksum[0] != checksumTag {
			continue
		}
		for _, start := range starts {
			body, ok := soundBlock(data[start:end])
			if !ok {
				continue
			}
			changes := slices.Collect(blockEntries(body))
			index.blocks = append(index.blocks, block{[]byte(changes[0].key), int64(start), int64(end - start)})
			for _, c := range changes {
				index.newest = max(index.newest, c.version)
			}
			whole, covered, starts = whole && start == covered, end, nil
			break
		}
		starts = append(starts, end)
		if len(starts) > maxStarts {
			starts = slices.Delete(starts, 1, 2)
		}
	}
	// The state key sorts after every key that holds data, so if the last block reaches it,
	// no data is missing at the end. Otherwise only the table's footer can show that.
	if len(index.blocks) > 0 && whole {
		last := index.blocks[len(index.blocks)-1]
		body, _ := soundBlock(data[last.offset:][:last.length])
		if changes := slices.Collect(blockEntries(body)); changes[len(changes)-1].key >= stateKey {
			return index, true
		}
	}
	rest, _, ok := cutChecksum(data)
	return index, whole && ok && int(binary.BigEndian.Uint32(rest[len(rest)-lengthSize:])) == len(rest)-lengthSize-covered
}

// readBlock returns a block's entries, or none if it is beyond repair.
func (r *damagedStore) readBlock(t *looseTable, b block) (changes []badgerEntry, repaired bool) {
	data := make([]byte, b.length)
	if _, err := t.file.ReadAt(data, b.offset); err != nil {
		if !badSector(err) && !errors.Is(err, io.EOF) {
			r.failure = err
		}
		return nil, false
	}
	body, ok := soundBlock(data)
	if !ok {
		body, repaired = repairBlock(data)
		if !repaired {
			return nil, false
		}
	}
	return slices.Collect(blockEntries(body)), repaired
}

// repairBlock is soundBlock for a block in which one bit has flipped.
func repairBlock(data []byte) ([]byte, bool) {
	for at := max(len(data)-lengthSize-maxChecksum, 0); at < len(data); at++ {
		for bit := range 8 {
			data[at] ^= 1 << bit
			if body, ok := soundBlock(data); ok {
				return body, true
			}
			data[at] ^= 1 << bit
		}
	}
	body, checksum, ok := cutChecksum(data)
	if !ok || len(checksum) == 0 {
		return nil, false
	}
	crc, _ := binary.Uvarint(checksum[1:])
	repaired := repairBit(body, 0, uint32(crc))
	return body, repaired && bytes.Equal(checksum, badgerChecksum(body))
}

// stateIn returns the commit of the newest state in a table, or zero.
func (r *damagedStore) stateIn(t *looseTable) uint64 {
	first, end := t.span(stateKey, stateKey)
	for _, b := range t.blocks[first:end] {
		changes, _ := r.readBlock(t, b)
		if i := slices.IndexFunc(changes, func(c badgerEntry) bool { return c.key == stateKey }); i >= 0 {
			return changes[i].version
		}
	}
	return 0
}

// changesIn yields a table's entries in order, and reports its damaged blocks.
func (r *damagedStore) changesIn(t *looseTable) iter.Seq[badgerEntry] {
	return func(yield func(badgerEntry) bool) {
		for _, b := range t.blocks {
			changes, repaired := r.readBlock(t, b)
			if repaired {
				r.report(Damage{File: t.name, Detail: fmt.Sprintf("a flipped bit in the block at byte %d was corrected", b.offset), Harmless: true})
			} else if changes == nil {
				r.report(Damage{File: t.name, Detail: fmt.Sprintf("the block at byte %d, of %d bytes, cannot be read", b.offset, b.length)})
			}
			for _, c := range changes {
				if !yield(c) {
					return
				}
			}
		}
	}
}
