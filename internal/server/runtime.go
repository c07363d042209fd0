package server

import (
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// TuneRuntime lets the heap grow further between collections, which a gateway's
// small live heap would otherwise make very frequent, up to a soft limit. That
// leaves room for what Go does not count: librados, or Badger's mapped files.
// GOGC and GOMEMLIMIT take precedence. It returns its own undoing.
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
// takes up to a quarter of a new gateway's time. Go has no setting for this, but
// advice outlasts the blocks that it was given for, and untouched they cost no memory.
func adviseHugePages(size int64) {
	const blockSize = 8 << 20 // Go clears a whole block if it has used any part before
	var blocks [][]byte
	for range size / blockSize {
		blocks = append(blocks, make([]byte, blockSize))
	}
	for _, block := range blocks {
		_ = unix.Madvise(block, unix.MADV_HUGEPAGE) // a kernel may have none
	}
	runtime.GC()
}
