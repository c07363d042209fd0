package embedded

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dgraph-io/badger/v4/y"

	"example.com/varve/internal/format/codec"
)

// Badger keeps a log for each memtable that it has not yet written as a table, and these
// logs are still there after a crash. We parse them ourselves, because Badger silently
// truncates a log at its first bad entry.
//
//	file   | key id: 8, zero | IV: 12 | entry | entry | ... | zeros |
//	entry  | flags | 0 | key's length | value's length | 0 | key | value | CRC32C |
//
// The lengths are uvarints, and each key ends in its timestamp. A transaction's
// entries count once an entry with the flag endOfTxn has followed them.
const (
	memSuffix     = ".mem"
	memKeyIDSize  = 8
	memHeaderSize = 20

	deletedFlag = 1 << 0
	endOfTxn    = 1 << 7
)

func memName(number int) string { return fmt.Sprintf("badger/%05d%s", number, memSuffix) }

// numberedFiles returns the numbers of Badger's files with a suffix, in order.
func numberedFiles(dir, suffix string) (numbers []int, err error) {
	entries, err := os.ReadDir(filepath.Join(dir, "badger"))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if digits, ok := strings.CutSuffix(entry.Name(), suffix); ok {
			if number, err := strconv.Atoi(digits); err == nil {
				numbers = append(numbers, number)
			}
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

// versioned is a key as Badger holds it.
type versioned struct {
	key     string
	version uint64
}

func parseVersioned(key []byte) versioned { return versioned{string(y.ParseKey(key)), y.ParseTs(key)} }

// memLog is the transactions that Badger would replay from one file.
type memLog struct {
	name   string
	size   int                  // bytes up to the end of the last whole transaction
	values map[versioned][]byte // nil for a deletion
	newest uint64
	states []uint64 // the versions of stateKey, in order
}

func readMemLog(dir string, number int) (*memLog, error) {
	log := &memLog{name: memName(number), values: map[versioned][]byte{}}
	data, err := os.ReadFile(filepath.Join(dir, log.name))
	if err != nil {
		return nil, fileFailure(log.name, err)
	}
	if len(data) < memHeaderSize {
		return log, nil // it was being created or deleted
	} else if !soundLogHeader(data) {
		return nil, damaged("its header names a key, and the store has none", log.name)
	}
	var txn []badgerEntry
	for rest := data[memHeaderSize:]; ; {
		var e badgerEntry
		e, rest = cutMemEntry(rest)
		if rest == nil {
			return log, nil
		}
		if e.flags&endOfTxn == 0 {
			txn = append(txn, e)
			continue
		}
		for _, e := range txn {
			log.add(e)
		}
		txn, log.size = txn[:0], len(data)-len(rest)
	}
}

// soundLogHeader checks the header of a memtable log or a value log: it must name no
// encryption key.
func soundLogHeader(data []byte) bool {
	return len(data) >= memHeaderSize && bytes.Equal(data[:memKeyIDSize], make([]byte, memKeyIDSize))
}

func (log *memLog) add(e badgerEntry) {
	if e.flags&deletedFlag != 0 {
		e.value = nil
	}
	log.values[e.versioned], log.newest = e.value, max(log.newest, e.version)
	if e.key == stateKey {
		log.states = append(log.states, e.version)
	}
}

type badgerEntry struct {
	versioned
	flags byte
	value []byte
}

// cutMemEntry splits off the first entry. If that is not sound, rest is nil.
func cutMemEntry(data []byte) (e badgerEntry, rest []byte) {
	const flagsSize, timestampSize, crcSize = 2, 8, 4
	if len(data) < flagsSize {
		return e, nil
	}
	var lengths [3]int // of the key and the value, and an expiry that is not used
	at := flagsSize
	for i := range lengths {
		length, n := binary.Uvarint(data[at:])
		if n <= 0 || length > uint64(len(data)) {
			return e, nil
		}
		lengths[i], at = int(length), at+n
	}
	valueAt := at + lengths[0]
	end := valueAt + lengths[1]
	if lengths[0] <= timestampSize || end+crcSize > len(data) || codec.CRC(0, data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return e, nil
	}
	return badgerEntry{parseVersioned(data[at:valueAt]), data[0], data[valueAt:end]}, data[end+crcSize:]
}
