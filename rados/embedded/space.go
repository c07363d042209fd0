package embedded

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sys/unix"

	"example.com/varve/rados"
)

// class ranks writes by how long a filling disk still admits them.
type class uint8

const (
	removal  class = iota // only takes away
	metadata              // xattrs and rows, which deleting a version needs too
	payload               // has Data
)

const (
	plenty         = 1 << 30           // free bytes above which nothing needs reckoning
	slack          = 1 << 20           // for Badger's small files, and block rounding
	maxCompaction  = 12 * memtableSize // the most that Badger rewrites at once
	maxMetadata    = 64 << 20          // kept from payloads, for metadata
	maxBallastSize = 3 * memtableSize / 2
)

// space keeps Badger from meeting a full disk, where its mapped files would
// raise SIGBUS. Writes are refused, class by class, while there is still room
// for what Badger does in the background.
//
// Other programs can fill the disk too. So once it is nearly full the store
// keeps a ballast file, and gives that up when it needs the room to delete.
//
// A nil space, that of a store in memory, admits everything.
type space struct {
	dir    string
	statfs func(dir string) (free, total int64, err error)
	db     *badger.DB // nil until it is open

	mu        sync.Mutex
	reserved  int64 // for value files that are being written
	unflushed int64 // at least what Badger's memtable holds
	ballasted bool
}

func newSpace(dir string) *space {
	s := &space{dir: dir, statfs: statfs}
	_, err := os.Stat(s.ballast())
	s.ballasted = err == nil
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

func (s *space) ballast() string { return filepath.Join(s.dir, "ballast") }

// room is the free space at one moment, and what each class must leave of it.
type room struct {
	dir   string
	free  int64
	floor [payload + 1]int64
}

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
		return &room{free: math.MaxInt64}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.measureLocked()
}

func (s *space) measureLocked() *room {
	free, total, err := s.statfs(s.dir)
	if err != nil || total == 0 {
		free = math.MaxInt64 // a file system that does not tell
	}
	r := &room{dir: s.dir, free: free - s.reserved}
	if r.free >= plenty {
		r.floor[payload] = maxCompaction + maxMetadata
		if r.free >= 2*plenty {
			s.dropBallast()
		}
		return r
	}
	r.floor[removal] = slack + s.unflushed
	r.floor[metadata] = r.floor[removal] + slack
	r.floor[payload] = r.floor[metadata] + s.compaction() + min(total/8, maxMetadata)
	size := min(total/8, maxBallastSize)
	switch {
	case s.ballasted && r.free < r.floor[metadata]+s.compaction()+slack:
		s.dropBallast()
		return s.measureLocked()
	case !s.ballasted && r.free-size >= r.floor[payload]:
		s.takeBallast(size)
		r.free -= size
	case !s.ballasted:
		r.floor[payload] += size // payloads must not take the ballast's place
	}
	return r
}

// compaction returns how much room Badger's next compaction may need.
func (s *space) compaction() (size int64) {
	if s.db != nil {
		for _, level := range s.db.Levels() {
			size += level.Size
		}
	}
	return min(size, maxCompaction)
}

func (s *space) takeBallast(size int64) {
	// If this fails the disk is fuller than it was, which the next measure sees.
	_ = os.WriteFile(s.ballast(), make([]byte, size), fileMode)
	s.ballasted = true
}

func (s *space) dropBallast() {
	if s.ballasted {
		_ = os.Remove(s.ballast()) // if it stays, it only takes up room
		s.ballasted = false
	}
}

// admitOpen checks that Badger has room to start, and to turn the logs of a
// process that crashed into tables.
func (s *space) admitOpen(logs int64) error {
	s.unflushed = logs
	defer s.flushed()
	return s.measure().take(removal, 0)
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

// roomToCompact reports whether Badger may be asked to rewrite its tables.
func (s *space) roomToCompact() bool {
	return s == nil || s.measure().take(removal, int(s.compaction()/2)) == nil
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
