package embedded

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"sort"

	"github.com/dgraph-io/badger/v4/fb"
	"github.com/dgraph-io/badger/v4/y"

	"example.com/varve/internal/format/codec"
)

// We parse Badger's tables ourselves, because Badger does not handle a damaged one safely.
// By default it verifies no block. If told to verify, it treats a bad block as the end of
// the table, both in reads and in compactions, and a bad length makes it panic.
//
//	table  +-------+-------+-----+-------+--------------+----------+-----------------+
//	       | block | block | ... | index | index length | checksum | checksum length |
//	       +-------+-------+-----+-------+--------------+----------+-----------------+
//	block  +---------+---------------+-------+----------+-----------------+
//	       | entries | their offsets | count | checksum | checksum length |
//	       +---------+---------------+-------+----------+-----------------+
//
// Lengths and the count have four bytes, big-endian. A checksum is a CRC32C in a
// protocol buffer. Each key ends in its timestamp.
const (
	lengthSize   = 4
	checksumTag  = 0x10
	maxChecksum  = 1 + binary.MaxVarintLen32
	maxTableFoot = 2*lengthSize + maxChecksum
)

// tableError says that one of Badger's tables is damaged.
type tableError struct {
	name  string // within the store's directory
	cause error
}

func (e *tableError) Error() string {
	return fmt.Sprintf("%v: the file %s: %v", codec.ErrCorrupt, e.name, e.cause)
}

func (*tableError) Unwrap() error { return codec.ErrCorrupt }

var (
	errBadIndex = errors.New("its index fails its checksum, or it has been cut short")
	errGone     = errors.New("it is missing")
)

// tableName returns a table's path within the store's directory.
func tableName(id uint64) string { return fmt.Sprintf("badger/%06d.sst", id) }

// block is the place of one block in a table.
type block struct {
	first          []byte // its first key, without the timestamp
	offset, length int64
}

// tableIndex is a table's index, verified.
type tableIndex struct {
	blocks []block
	bloom  y.Filter
	keys   uint32
	newest uint64 // its greatest timestamp
}

func badgerChecksum(data []byte) []byte {
	crc := codec.CRC(0, data)
	if crc == 0 {
		return nil // protocol buffers leave out a zero
	}
	return binary.AppendUvarint([]byte{checksumTag}, uint64(crc))
}

// cutChecksum splits off the checksum and its length that end a block or a table.
func cutChecksum(data []byte) (rest, checksum []byte, ok bool) {
	end := len(data) - lengthSize
	if end < 0 {
		return nil, nil, false
	}
	start := end - int(binary.BigEndian.Uint32(data[end:]))
	if start < lengthSize || end-start > maxChecksum {
		return nil, nil, false
	}
	return data[:start], data[start:end], true
}

// readIndexBytes returns a table's index once it has passed its checksum.
func readIndexBytes(f *os.File) ([]byte, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	foot := make([]byte, min(maxTableFoot, info.Size()))
	footAt := info.Size() - int64(len(foot))
	if _, err := f.ReadAt(foot, footAt); err != nil {
		return nil, err
	}
	rest, checksum, ok := cutChecksum(foot)
	if !ok {
		return nil, errBadIndex
	}
	end := footAt + int64(len(rest)-lengthSize)
	length := int64(binary.BigEndian.Uint32(rest[len(rest)-lengthSize:]))
	if length == 0 || length > end {
		return nil, errBadIndex
	}
	index := make([]byte, length)
	if _, err := f.ReadAt(index, end-length); err != nil {
		return nil, err
	}
	if !bytes.Equal(checksum, badgerChecksum(index)) {
		return nil, errBadIndex
	}
	return index, nil
}

func readIndex(f *os.File) (*tableIndex, error) {
	data, err := readIndexBytes(f)
	if err != nil {
		return nil, err
	}
	root := fb.GetRootAsTableIndex(data, 0)
	index := &tableIndex{blocks: make([]block, root.OffsetsLength()), bloom: root.BloomFilterBytes(), keys: root.KeyCount(), newest: root.MaxVersion()}
	var place fb.BlockOffset
	for i := range index.blocks {
		root.Offsets(&place, i)
		index.blocks[i] = block{y.ParseKey(place.KeyBytes()), int64(place.Offset()), int64(place.Len())}
	}
	return index, nil
}

// span returns the blocks [first, end) that may hold the keys from low to high.
func (x *tableIndex) span(low, high string) (first, end int) {
	first = sort.Search(len(x.blocks), func(i int) bool { return string(x.blocks[i].first) >= low })
	for end = first; end < len(x.blocks) && string(x.blocks[end].first) <= high; {
		end++
	}
	return max(first-1, 0), end
}

// soundBlock returns a block without its checksum, if it passes that.
func soundBlock(data []byte) ([]byte, bool) {
	body, checksum, ok := cutChecksum(data)
	return body, ok && bytes.Equal(checksum, badgerChecksum(body))
}

// read returns the block without its checksum, in buffer if that has the room.
func (b *block) read(f *os.File, buffer []byte) ([]byte, error) {
	if int64(cap(buffer)) < b.length {
		buffer = make([]byte, b.length)
	}
	if _, err := f.ReadAt(buffer[:b.length], b.offset); errors.Is(err, io.EOF) {
		return nil, errors.New("it has been cut short")
	} else if err != nil {
		return nil, err
	}
	body, ok := soundBlock(buffer[:b.length])
	if !ok {
		return nil, fmt.Errorf("the block at byte %d fails its checksum", b.offset)
	}
	return body, nil
}

// blockEntries yields the keys of a sound block, each with its flags and its value.
//
//	entry  | shared: 2 | own: 2 | rest of the key | flags | 0 | 0 | value |
//
// "shared" is the number of leading bytes that the key has in common with the block's first
// key, and "own" is the length of the rest. These lengths and the offsets are in the
// machine's byte order.
func blockEntries(body []byte) iter.Seq[badgerEntry] {
	const keyHeader, valueHeader = 4, 3
	count := int(binary.BigEndian.Uint32(body[len(body)-lengthSize:]))
	entriesEnd := len(body) - lengthSize*(count+1)
	offset := func(i int) int {
		if i == count {
			return entriesEnd
		}
		return int(binary.NativeEndian.Uint32(body[entriesEnd+lengthSize*i:]))
	}
	return func(yield func(badgerEntry) bool) {
		var first []byte
		for i := range count {
			entry := body[offset(i):offset(i+1)]
			shared, own := binary.NativeEndian.Uint16(entry), int(binary.NativeEndian.Uint16(entry[2:]))
			key, value := slices.Concat(first[:shared], entry[keyHeader:][:own]), entry[keyHeader+own:]
			if i == 0 {
				first = key
			}
			if !yield(badgerEntry{parseVersioned(key), value[0], value[valueHeader:]}) {
				return
			}
		}
	}
}

// findInTable returns a table's index, and the newest version that it has of a key; zero for none.
func findInTable(dir string, id uint64, key string) (index *tableIndex, version uint64, err error) {
	f, err := os.Open(filepath.Join(dir, tableName(id)))
	if err != nil {
		return nil, 0, err
	}
	defer f.Close()
	index, err = readIndex(f)
	if err != nil {
		return nil, 0, err
	}
	if len(index.bloom) > 0 && !index.bloom.MayContain(y.Hash([]byte(key))) {
		return index, 0, nil
	}
	for i, end := index.span(key, key); i < end; i++ {
		body, err := index.blocks[i].read(f, nil)
		if err != nil {
			return nil, 0, err
		}
		for e := range blockEntries(body) {
			if e.key == key {
				version = max(version, e.version)
			}
		}
	}
	return index, version, nil
}
