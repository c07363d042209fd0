package embedded

import (
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sys/unix"

	"example.com/varve/rados"
)

// class ranks writes. As the disk fills, payloads are refused first and removals last.
type class uint8

const (
	removal  class = iota // only takes away
	metadata              // xattrs and rows, which deleting a version needs too
	payload               // has Data
)

const (
	plenty = 2 << 30 // with this many bytes free, Badger's needs are not calculated
	slack  = 1 << 20 // for Badger's small files, and block rounding
	// maxMerge is the most that Badger rewrites at once, besides level 0.
	maxMerge = baseLevelSize + levelZeroTables*memtableSize
	// maxReserve is the space that payloads may not use, so that deleting still works. It is
	// set aside twice: once as free space, and once in the filler. On a small disk the
	// reserve is an eighth of the disk.
	maxReserve = 64 << 20
)

// space keeps Badger from running into a full disk, where a write to its mapped files would
// raise SIGBUS. It refuses writes, one class after another, while there is still room for
// Badger's flushes and compactions.
//
// Other programs can fill the disk too. So once it is nearly full, the store occupies some
// space with a filler file, named "ballast", and deletes that file when it needs the room
// to delete objects.
//
// A nil space, that of a store in memory, admits everything.
type space struct {
	dir    string
	statfs func(dir string) (free, total int64, err error)
	db     *badger.DB // nil until it is open

	mu        sync.Mutex
	reserved  int64 // for value files that are being written
	unflushed int64 // at least what Badger's memtable holds
	tables    int64 // bytes in Badger's tables before it is open
	filler    int64 // bytes in the filler
}

func newSpace(dir *directory) *space {
	s := &space{dir: dir.path, statfs: statfs, unflushed: dir.logs, tables: dir.tables}
	if info, err := os.Stat(s.fillerPath()); err == nil {
		s.filler = info.Size()
	}
	return s
}

func statfs(dir string) (free, total int64, err error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return 0, 0, err
	}
	bytes := func(blocks uint64) int64 { return int64(min(float64(blocks)*float64(stat.Bsize), 1<<62)) }
	return bytes(stat.Bavail), bytes(stat.Blocks), nil
}

func (s *space) fillerPath() string { return filepath.Join(s.dir, "ballast") }

// room is the free space at one moment, and what each class must leave of it.
type room struct {
	dir   string
	free  int64
	floor [payload + 1]int64
	// spare is what would be left while Badger flushes and compacts.
	spare int64
}

// tight reports whether the disk is so full that every commit must be checkpointed before
// the next. The space that take charges for a write is correct only if Badger already has
// all earlier writes.
func (r *room) tight() bool { return r.spare < 16*generationSize }

// take admits a write of size bytes, or fails with rados.ErrNoSpace.
func (r *room) take(c class, size int) error {
	need := 2 * int64(size) // once in Badger's log, and once in a table
	if r.free-need < r.floor[c] {
		return fmt.Errorf("%w: the disk that holds %s has %d MiB left; delete versions and run varve gc, or make room",
			rados.ErrNoSpace, r.dir, max(r.free, 0)>>20)
	}
	r.free -= need
	return nil
}

func (s *space) measure() *room {
	if s == nil {
		return &room{free: math.MaxInt64, spare: math.MaxInt64}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.measureLocked()
}

func (s *space) measureLocked() *room {
	free, total, err := s.statfs(s.dir)
	if err != nil || total == 0 {
		free = math.MaxInt64 // the file system does not report its free space
	}
	r := &room{dir: s.dir, free: free - s.reserved}
	r.spare = r.free
	if r.free >= plenty {
		r.floor[payload] = plenty / 2
		if r.free >= 2*plenty {
			s.dropFiller()
		}
		return r
	}
	reserve, compaction := min(total/8, maxReserve), s.compaction()
	r.spare -= slack + s.unflushed + compaction
	r.floor[removal] = slack + s.unflushed
	if s.unflushed > memtableSize/2 { // a flush is near, and may set off a compaction
		r.floor[removal] += compaction
	}
	r.floor[metadata] = r.floor[removal] + slack
	r.floor[payload] = slack + s.unflushed + reserve + compaction
	short := reserve + compaction + s.unflushed - s.filler // what the filler lacks; negative if it is too large
	switch {
	case s.filler > 0 && r.spare < 2*slack:
		s.dropFiller()
		return s.measureLocked()
	case short < -reserve/2:
		s.shrinkFiller(-short)
	case short < slack:
	case r.free-short >= r.floor[payload]:
		s.growFiller(short)
		r.free, r.spare = r.free-short, r.spare-short
	default:
		r.floor[payload] += short // payloads must leave the space that the filler still needs
	}
	return r
}

// compaction returns how much room Badger's next compaction may need.
func (s *space) compaction() int64 {
	if s.db == nil {
		return min(s.tables, maxMerge+levelZeroTables*memtableSize)
	}
	levels, deeper := s.db.Levels(), int64(0)
	for _, level := range levels[1:] {
		deeper += level.Size
	}
	return levels[0].Size + min(deeper, maxMerge)
}

// growFiller ignores errors. It fails only if the disk has filled meanwhile, and the next
// measurement sees that.
func (s *space) growFiller(size int64) {
	f, err := os.OpenFile(s.fillerPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, fileMode)
	if err != nil {
		return
	}
	defer f.Close()
	written, _ := io.CopyN(f, rand.NewChaCha8([32]byte{}), size) // zeros might be compressed away
	s.filler += written
}

// shrinkFiller ignores errors: a filler that is too large only takes up room.
func (s *space) shrinkFiller(size int64) {
	err := os.Truncate(s.fillerPath(), s.filler-size)
	if err == nil {
		s.filler -= size
	}
}

func (s *space) dropFiller() {
	if s.filler > 0 {
		_ = os.Remove(s.fillerPath()) // if it stays, it only takes up room
		s.filler = 0
	}
}

// reserve admits a value file, and counts it as written until release is called.
func (s *space) reserve(size int) (release func(), err error) {
	if s == nil {
		return func() {}, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.measureLocked().take(payload, size/2); err != nil {
		return nil, err
	}
	s.reserved += int64(size)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.reserved -= int64(size)
	}, nil
}

// demand admits a large write that deleting depends on, and deletes the filler if that is
// needed to make room. measure alone deletes it only when even small writes no longer fit.
func (s *space) demand(size int) error {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.measureLocked().take(removal, size)
	if err == nil {
		return nil
	}
	s.dropFiller()
	return s.measureLocked().take(removal, size)
}

// roomToCompact reports whether Badger may rewrite its tables.
func (s *space) roomToCompact() bool { return s.measure().spare >= 0 }

// wantsFlush reports whether there is only just enough room left for a flush. A flush frees
// the space of Badger's memtable log and of overwritten keys, and soon it would no longer
// fit.
func (s *space) wantsFlush(r *room) bool {
	if r.spare < 0 || r.spare > 3*slack {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.unflushed > slack
}

// logged notes that size bytes have gone into the memtable.
func (s *space) logged(size int) {
	if s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.unflushed = min(s.unflushed+int64(size), memtableSize)
	}
}

// flushed notes that the memtable is empty.
func (s *space) flushed() {
	if s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.unflushed = 0
	}
}
