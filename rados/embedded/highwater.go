package embedded

import (
	"os"
	"path/filepath"
	"sync"

	"example.com/varve/internal/format/codec"
)

// The end of a damaged log looks like a write that a crash has torn. The high-water
// mark tells them apart: it is written to a file of its own once a commit is durable,
// and before that is acknowledged.
//
// It is never synced. It survives a kill, and after a power cut it can only be too
// low, as it is after release 1 has had the store. So a mark that is old, damaged or
// missing is no error: it just proves less.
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

	// The rest only says which file should have had a commit that is missing. Badger
	// has those up to Checkpointed, the last of them in the memtable logs numbered
	// from FirstMem to LastMem. The log file Turn has those from TurnStart on.
	Checkpointed uint64 `cbor:"2,keyasint,omitempty"`
	FirstMem     int    `cbor:"3,keyasint,omitempty"`
	LastMem      int    `cbor:"4,keyasint,omitempty"`
	Turn         int    `cbor:"5,keyasint,omitempty"`
	TurnStart    uint64 `cbor:"6,keyasint,omitempty"`
}

// readHighWater returns the mark of the store in dir, or the zero mark.
func readHighWater(dir string) (mark highWater) {
	data, _ := os.ReadFile(filepath.Join(dir, highWaterName)) // no data fails the checksum
	record, _ := cutFrame(data)
	if codec.DecodeInto(record, &mark) != nil {
		return highWater{}
	}
	return mark
}

// highWaterFile keeps the mark up to date, for the leader and the checkpoint. A nil
// one, that of a store in memory, keeps nothing.
type highWaterFile struct {
	dir string

	mu   sync.Mutex
	mark highWater
	file *os.File // nil until the next update
}

// acknowledge notes that a commit is durable in the log file of a turn.
func (h *highWaterFile) acknowledge(commit uint64, turn int) {
	h.update(func(mark *highWater) {
		if mark.Turn != turn || mark.TurnStart == 0 {
			mark.Turn, mark.TurnStart = turn, commit
		}
		mark.Acknowledged = commit
	})
}

// checkpointed notes that Badger has all commits up to one.
func (h *highWaterFile) checkpointed(commit uint64) {
	if h == nil {
		return
	}
	mems, _ := numberedFiles(h.dir, memSuffix) // they only serve a message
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
