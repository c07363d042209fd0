package server

import (
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// TuneRuntime sets up Go's garbage collector for a gateway on the given store, and
// returns a function that undoes that. A gateway's live heap is small, which would
// make collections very frequent, so the heap may grow further between them, up to
// a soft limit. The limit leaves room for memory that Go does not count: librados,
// or Badger's mapped files. GOGC and GOMEMLIMIT take precedence.
func TuneRuntime(store string) (restore func()) {
	limit := int64(512 << 20)
	if strings.HasPrefix(store, "ceph://") {
		limit = 160 << 20
	}
	oldLimit, oldPercent := debug.SetMemoryLimit(limit), debug.SetGCPercent(400)
	if os.Getenv("GOMEMLIMIT") != "" {
		debug.SetMemoryLimit(oldLimit)
	}
	if os.Getenv("GOGC") != "" {
		debug.SetGCPercent(oldPercent)
	}
	hugePages.Do(func() { adviseHugePages(min(limit, debug.SetMemoryLimit(-1)) / 2) })
	return func() {
		debug.SetMemoryLimit(oldLimit)
		debug.SetGCPercent(oldPercent)
	}
}

var hugePages sync.Once

// adviseHugePages asks for huge pages under the next size bytes of the heap,
// which many kernels give only when asked. Faulting the heap in by small pages
// takes up to a quarter of a new gateway's time. Go has no setting for this, so it
// allocates blocks, calls madvise on them and frees them. The advice stays with the
// addresses, and blocks that are never touched cost no memory.
func adviseHugePages(size int64) {
	const blockSize = 8 << 20 // Go clears a whole block if it has used any part before
	var blocks [][]byte
	for range size / blockSize {
		blocks = append(blocks, make([]byte, blockSize))
	}
	for _, block := range blocks {
		_ = unix.Madvise(block, unix.MADV_HUGEPAGE) // A kernel may have no huge pages.
	}
	runtime.GC()
}
