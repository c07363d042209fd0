package embedded

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/y"
	"golang.org/x/sys/unix"
)

// A table's bytes can change in two ways while Badger has it open. First, the kernel may
// evict a page and later read it back wrong from the disk. That does not happen to a page
// that has just been read, so a block is trusted for a while after it has been verified.
// Second, another program may write to the file. That changes the file's ctime, and all its
// blocks are then verified again.
const (
	minTrust = time.Second
	// verifyRate limits the bytes per second that verification reads, on average: a block is
	// trusted for as long as it would take to read all tables at this rate.
	verifyRate = 32 << 20
	statEvery  = time.Millisecond
	listEvery  = 100 * time.Millisecond
)

// watch verifies the blocks that Badger reads while the store is open. A nil
// watch, that of a store in memory, finds no damage.
type watch struct {
	dir   string
	db    *badger.DB
	start time.Time

	listing sync.Mutex
	listed  atomic.Int64 // when, since start
	tables  atomic.Pointer[tableSet]
	found   atomic.Pointer[tableError] // the first damage
}

// tableSet is Badger's tables at one moment. A table created since then has only just been
// written, and needs no verification yet.
type tableSet struct {
	manifest fileState
	trust    time.Duration
	byID     map[uint64]*openTable
	runs     [][]*openTable   // each in order and disjoint: a level, or one table of level 0
	failed   map[uint64]error // the tables that could not be opened
}

// fileState tells one state of a file from another.
type fileState struct{ size, ctime int64 }

// openTable is a table with the times at which its parts were last checked, measured from
// watch.start.
type openTable struct {
	*tableIndex
	id   uint64
	file *os.File

	statted, changed atomic.Int64
	ctime            atomic.Int64
	indexVerified    atomic.Int64
	verified         []atomic.Int64 // for each block
}

func newWatch(dir *directory, db *badger.DB) *watch {
	if dir == nil {
		return nil
	}
	w := &watch{dir: dir.path, db: db, start: time.Now()}
	w.tables.Store(&tableSet{})
	w.relist()
	return w
}

// damage returns the first damage that has been found, or nil. After damage the store
// refuses all writes, because a write might depend on data that was misread.
func (w *watch) damage() error {
	if w == nil {
		return nil
	}
	if found := w.found.Load(); found != nil {
		return found
	}
	return nil
}

// current returns a recent list of the tables, and the time.
func (w *watch) current() (*tableSet, time.Duration) {
	set, now := w.tables.Load(), time.Since(w.start)
	if now-time.Duration(w.listed.Load()) <= listEvery {
		return set, now
	}
	locked := w.listing.TryLock()
	if locked {
		defer w.listing.Unlock()
		set = w.list()
	}
	return set, now
}

// relist returns the tables as they are now.
func (w *watch) relist() *tableSet {
	w.listing.Lock()
	defer w.listing.Unlock()
	return w.list()
}

// list reads the list of tables from the MANIFEST. Asking Badger would read each table's
// index, and a damaged index would make Badger panic while it holds a lock.
func (w *watch) list() *tableSet {
	w.listed.Store(int64(time.Since(w.start)))
	old := w.tables.Load()
	var stat unix.Stat_t
	err := unix.Stat(filepath.Join(w.dir, "badger", badger.ManifestFilename), &stat)
	now := fileState{stat.Size, stat.Ctim.Nano()}
	if err != nil || now == old.manifest && len(old.failed) == 0 {
		return old
	}
	listed, err := listedTables(w.dir)
	if err != nil {
		return old // Badger does not read it again, and Verify will name it
	}
	set := &tableSet{manifest: now, byID: make(map[uint64]*openTable, len(listed)), failed: map[uint64]error{}}
	levels := map[uint8][]*openTable{}
	var size float64
	for id, entry := range listed {
		t := old.byID[id]
		if t == nil {
			t, err = newOpenTable(w.dir, id)
			if err != nil {
				set.failed[id] = err
				continue
			}
		}
		set.byID[id], levels[entry.Level] = t, append(levels[entry.Level], t)
		last := t.blocks[len(t.blocks)-1]
		size += float64(last.offset + last.length)
	}
	for level, run := range levels {
		if level == 0 {
			set.runs = slices.AppendSeq(set.runs, slices.Chunk(run, 1))
		} else {
			slices.SortFunc(run, func(a, b *openTable) int { return bytes.Compare(a.blocks[0].first, b.blocks[0].first) })
			set.runs = append(set.runs, run)
		}
	}
	set.trust = max(minTrust, time.Duration(size/verifyRate*float64(time.Second)))
	w.tables.Store(set)
	for id, t := range old.byID {
		if set.byID[id] == nil {
			_ = t.file.Close() // it was only read
		}
	}
	return set
}

// ids returns the ids of all tables, in order.
func (s *tableSet) ids() []uint64 {
	ids := slices.AppendSeq(slices.Collect(maps.Keys(s.byID)), maps.Keys(s.failed))
	slices.Sort(ids)
	return ids
}

func (w *watch) close() {
	if w != nil {
		for _, t := range w.tables.Load().byID {
			_ = t.file.Close() // it was only read
		}
	}
}

// countKeys returns how many keys the tables hold, old versions and tombstones included.
func (s *Store) countKeys() (keys uint64) {
	if s.watch == nil {
		for _, t := range s.db.Tables() {
			keys += uint64(t.KeyCount)
		}
		return keys
	}
	for _, t := range s.watch.relist().byID {
		keys += uint64(t.keys)
	}
	return keys
}

// verifyKey verifies the blocks in which Badger looks for a key.
func (w *watch) verifyKey(key string) error {
	if w == nil {
		return nil
	}
	hash := y.Hash([]byte(key))
	return w.visit(key, key, func(t *openTable) (first, end int) {
		if len(t.bloom) > 0 && !t.bloom.MayContain(hash) {
			return 0, 0
		}
		return t.span(key, key)
	})
}

// verifyRange verifies the blocks that may hold the keys from low to high, and one block
// more. An iterator reads that block's first key, and damage could make that key appear to
// be in the range.
func (w *watch) verifyRange(low, high string) error {
	if w == nil {
		return nil
	}
	return w.visit(low, high, func(t *openTable) (first, end int) {
		first, end = t.span(low, high)
		return first, min(end+1, len(t.blocks))
	})
}

// lastKey is greater than any key of the store.
const lastKey = "\xff"

// verifyAll must pass before Badger compacts. A compaction would copy a damaged
// block under a new checksum, or leave out the rest of its table.
func (w *watch) verifyAll() error {
	if w == nil {
		return nil
	}
	if err := w.damage(); err != nil {
		return err
	}
	// Without the MANIFEST, nothing would say which tables the compaction has replaced.
	if _, err := listedTables(w.dir); errors.Is(err, fs.ErrNotExist) {
		return damaged(errGone.Error(), manifestName)
	} else if err != nil {
		return err
	}
	w.relist()
	return w.verifyRange("", lastKey)
}

// beforeCheckpoint calls verifyAll if the checkpoint may fill level 0, because that starts
// Badger's own compactions. It allows for one memtable that is already being flushed to
// level 0.
func (w *watch) beforeCheckpoint() error {
	if w == nil || w.db.Levels()[0].NumTables < levelZeroTables-2 {
		return nil
	}
	return w.verifyAll()
}

// visit verifies the chosen blocks of each table that has keys from low to high.
func (w *watch) visit(low, high string, choose func(*openTable) (first, end int)) error {
	set, now := w.current()
	for id, err := range set.failed {
		if err := w.recordFailure(id, err); err != nil {
			return err
		}
	}
	for _, run := range set.runs {
		after := sort.Search(len(run), func(i int) bool { return string(run[i].blocks[0].first) > low })
		for _, t := range run[max(after-1, 0):] {
			if err := w.recordFailure(t.id, t.verify(now, set.trust, choose)); err != nil {
				return err
			}
			if string(t.blocks[0].first) > high {
				break
			}
		}
	}
	return nil
}

// recordFailure classifies an error from reading a table, and remembers it if it is damage.
// It returns nil if a compaction has removed the table meanwhile.
func (w *watch) recordFailure(id uint64, err error) error {
	if err == nil {
		return nil
	}
	listed, failure := listedTables(w.dir)
	if failure != nil {
		return unavailable(fmt.Errorf("%s: %w", tableName(id), errors.Join(err, failure)))
	}
	if _, ok := listed[id]; !ok {
		w.relist()
		return nil
	}
	damage, ok := errors.AsType[*tableError](err)
	if !ok {
		err = tableFailure(id, err)
		damage, ok = errors.AsType[*tableError](err)
	}
	if ok {
		w.found.CompareAndSwap(nil, damage)
	}
	return err
}

// recoverDamage runs a read from Badger. If the read panics and some table is damaged, it
// returns that damage as an error.
func (w *watch) recoverDamage(read func()) error {
	failure := catch(read)
	if failure == nil {
		return nil
	}
	if w != nil {
		for _, id := range w.relist().ids() {
			if err := w.recordFailure(id, verifyTable(w.dir, id)); err != nil {
				return err
			}
		}
	}
	panic(failure) // no damage explains it
}

// catch returns the panic of f, if any. That includes the memory fault from reading a
// mapped file that was truncated or lies on a bad sector.
func catch(f func()) (failure error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			failure = fmt.Errorf("%v\n%s", cause, debug.Stack())
		}
	}()
	f()
	return nil
}

func newOpenTable(dir string, id uint64) (*openTable, error) {
	f, err := os.Open(filepath.Join(dir, tableName(id)))
	if err != nil {
		return nil, err
	}
	index, err := readIndex(f)
	if err != nil {
		_ = f.Close() // it was only read
		return nil, err
	}
	return &openTable{tableIndex: index, id: id, file: f, verified: make([]atomic.Int64, len(index.blocks))}, nil
}

var blockBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// verify reads the index and the chosen blocks, unless they are still trusted.
func (t *openTable) verify(now, trust time.Duration, choose func(*openTable) (first, end int)) error {
	if err := t.noticeChange(now); err != nil {
		return err
	}
	expired := max(int64(now-trust), t.changed.Load())
	// Badger reads its own mapping of the index, whatever the key.
	if t.indexVerified.Load() <= expired {
		if _, err := readIndexBytes(t.file); err != nil {
			return err
		}
		t.indexVerified.Store(int64(now) + 1)
	}
	for i, end := choose(t); i < end; i++ {
		if t.verified[i].Load() > expired {
			continue
		}
		buffer := blockBuffers.Get().(*[32 << 10]byte)
		_, err := t.blocks[i].read(t.file, buffer[:])
		blockBuffers.Put(buffer)
		if err != nil {
			return err
		}
		t.verified[i].Store(int64(now) + 1) // later than a change that this very call has noticed
	}
	return nil
}

func (t *openTable) noticeChange(now time.Duration) error {
	if last := t.statted.Load(); last != 0 && now-time.Duration(last) < statEvery {
		return nil
	}
	info, err := t.file.Stat()
	if err != nil {
		return err
	}
	stat, _ := info.Sys().(*syscall.Stat_t)
	if stat.Nlink == 0 {
		return errGone
	}
	if ctime := stat.Ctim.Nano(); ctime != t.ctime.Load() {
		t.changed.Store(int64(now))
		t.ctime.Store(ctime)
	}
	t.statted.Store(int64(now))
	return nil
}
