package embedded

import (
	"os"
	"path/filepath"
	"sync"

	"example.com/varve/internal/format/codec"
)

// A log whose end is damaged looks the same as one whose last write was torn by a crash.
// The high-water mark tells them apart. It is the number of the last commit, written to a
// file of its own after the commit is durable and before it is acknowledged.
//
// That file is never synced. It survives a killed process, and after a power cut the mark
// can only be too low, as it also is after release 1 has written to the store. So an old,
// damaged or missing mark is not an error: it only detects fewer losses.
//
//	+--------+-----------+-------+
//	| length | highWater | zeros |   always highWaterSize bytes
//	+--------+-----------+-------+
const (
	highWaterName = "highwater"
	highWaterSize = 128
)

type highWater struct {
	Acknowledged uint64 `cbor:"1,keyasint,omitempty"` // the last commit

	// The other fields serve only to name the file that should have held a missing commit.
	// Badger has the commits up to Checkpointed, the latest of them in the memtable logs
	// numbered from FirstMem to LastMem. The log file numbered LogFile has the commits from
	// LogStart on.
	Checkpointed uint64 `cbor:"2,keyasint,omitempty"`
	FirstMem     int    `cbor:"3,keyasint,omitempty"`
	LastMem      int    `cbor:"4,keyasint,omitempty"`
	LogFile      int    `cbor:"5,keyasint,omitempty"`
	LogStart     uint64 `cbor:"6,keyasint,omitempty"`
}

// readHighWater returns the mark of the store in dir, or the zero mark.
func readHighWater(dir string) (mark highWater) {
	data, _ := os.ReadFile(filepath.Join(dir, highWaterName)) // an unreadable file gives no data, which fails to decode
	record, _ := cutFrame(data)
	if err := codec.DecodeInto(record, &mark); err != nil {
		return highWater{}
	}
	return mark
}

// highWaterFile keeps the high-water mark up to date. The leader and the checkpoint both
// call it. A store in memory has a nil one, which does nothing.
type highWaterFile struct {
	dir string

	mu   sync.Mutex
	mark highWater
	file *os.File // nil until the next update
}

// acknowledge records that a commit is durable in the log file with the given number.
func (h *highWaterFile) acknowledge(commit uint64, number int) {
	h.update(func(mark *highWater) {
		if mark.LogFile != number || mark.LogStart == 0 {
			mark.LogFile, mark.LogStart = number, commit
		}
		mark.Acknowledged = commit
	})
}

// checkpointed records that Badger has all commits up to the given one.
func (h *highWaterFile) checkpointed(commit uint64) {
	if h == nil {
		return
	}
	mems, _ := numberedFiles(h.dir, memSuffix) // the numbers are only used in error messages
	h.update(func(mark *highWater) {
		mark.Acknowledged, mark.Checkpointed = max(mark.Acknowledged, commit), commit
		mark.FirstMem, mark.LastMem = 0, 0
		if len(mems) > 0 {
			mark.FirstMem, mark.LastMem = mems[0], mems[len(mems)-1]
		}
	})
	h.close() // so that a file which was lost or replaced meanwhile is written again
}

// update ignores errors: the commit is durable whatever becomes of the mark.
func (h *highWaterFile) update(change func(*highWater)) {
	if h == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	change(&h.mark)
	if h.file == nil {
		file, err := os.OpenFile(filepath.Join(h.dir, highWaterName), os.O_WRONLY|os.O_CREATE, fileMode)
		if err != nil {
			return
		}
		h.file = file
	}
	var page [highWaterSize]byte
	appendFrame(page[:0], codec.Encode(&h.mark))
	_, _ = h.file.WriteAt(page[:], 0)
}

func (h *highWaterFile) close() {
	if h == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.file != nil {
		_ = h.file.Close()
		h.file = nil
	}
}
