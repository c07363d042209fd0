// Package embedded is the object layer on a local directory, or in memory.
//
// Badger holds each object's record and its rows. Data and xattrs of more than
// 256 bytes go to plain files instead, because Badger maps its files into
// memory: there they would count towards the process's size, be copied by
// every compaction, and meet a full disk with SIGBUS rather than an error.
//
//	DIR/lock      held by the one process that has the store open
//	DIR/badger/   records and rows (see record.go)
//	DIR/values/   large values (see values.go)
//	DIR/commits.N the log of the latest commits, until Close (see log.go)
//	DIR/highwater the last commit that was acknowledged (see highwater.go)
//	DIR/ballast   space kept back while the disk is nearly full (see space.go)
//
// Writes queue up, and one writer at a time commits the whole queue with one
// sync, of the log. The latest commits stay in memory, and reach Badger together
// in a checkpoint. Reads take a snapshot of the last commit that is on disk, so
// they never wait for a sync, and never see what a power cut could undo.
//
// Beyond the limits of package rados, a row's name may have 32 KiB and its
// value 1 MiB.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"example.com/varve/rados"
)

// ErrLocked is Open's error for a store that is already open.
var ErrLocked = errors.New("another process has the store open")

var errClosed = fmt.Errorf("%w: it has been closed", rados.ErrUnavailable)

const (
	memtableSize = 16 << 20
	// Badger merges levelZeroTables memtables at a time into its base level, which
	// must be larger, or it would only pass them on.
	levelZeroTables = 8
	baseLevelSize   = 2 * levelZeroTables * memtableSize

	// Every process adds a table to level 0, and a short one ends before Badger's
	// compactors start. So Close merges levelZeroTables if it need rewrite no more
	// than quickMerge, and otherwise leaves up to maxLevelZero to a longer process.
	quickMerge   = 2 << 20
	maxLevelZero = 128
)

// Store is a rados.Store and a rados.Compactor. Its own objects are those of
// the namespace "".
type Store struct {
	root *pool

	db        *badger.DB
	dir       *directory     // nil in memory
	space     *space         // nil in memory
	log       *commitLog     // nil in memory
	aging     *time.Timer    // calls retire; nil in memory
	watch     *watch         // nil in memory
	highWater *highWaterFile // nil in memory
	values    *values
	snaps     snapshots
	gaps      gaps
	queue     queue
	ledger    ledger

	// Keys deleted and set in Badger since the last compaction; only the former is
	// stored. They are the checkpoint's while one runs, and else the leader's.
	deleted, added uint64
	checkpointed   uint64 // the last commit of the last whole checkpoint; owned likewise

	merging    sync.Mutex // Badger's DropPrefix and Flatten must not overlap
	compacting sync.Mutex
	swept      bool // files that a crash left have been removed; under compacting

	closed atomic.Bool
	inUse  sync.RWMutex // read-locked by every call, so that Close can wait for them
}

// Open opens the store in dir, or creates one if dir is empty or missing. If damage
// to its files would lose an acknowledged write, Open names the file and changes nothing.
func Open(dir string) (*Store, error) {
	s, err := openDirectory(dir)
	if err != nil {
		return nil, fmt.Errorf("open the store in %s: %w", dir, err)
	}
	return s, nil
}

func openDirectory(path string) (*Store, error) {
	dir, err := lockDirectory(path)
	if err != nil {
		return nil, err
	}
	if err := dir.prepare(); err != nil {
		return nil, errors.Join(err, dir.unlock())
	}
	s, opts := &Store{dir: dir, space: newSpace(dir), log: newCommitLog(path), highWater: &highWaterFile{dir: path}}, badgerOptions(dir.badger())
	if !s.space.roomToCompact() {
		// Put off the compactions that are due, at some cost to reads until the next start.
		opts = opts.WithNumLevelZeroTables(2 * maxLevelZero).WithNumLevelZeroTablesStall(3 * maxLevelZero).WithBaseLevelSize(1 << 30)
	}
	// Badger turns the logs that a crash left into tables at once.
	if err = s.space.measure().take(removal, 0); err == nil {
		s.space.flushed()
		err = s.start(opts, newDiskVolume(dir.values()))
	}
	if err != nil {
		return nil, errors.Join(err, dir.unlock())
	}
	dir.restrict()
	s.highWater.checkpointed(s.checkpointed)
	s.aging = time.AfterFunc(math.MaxInt64, s.retire)
	return s, nil
}

// OpenMemory returns an empty store that lasts until it is closed. Versions
// and listings in a namespace depend only on the writes to that namespace.
func OpenMemory() (*Store, error) {
	s := new(Store)
	if err := s.start(badgerOptions("").WithInMemory(true), newMemoryVolume()); err != nil {
		return nil, fmt.Errorf("open a store in memory: %w", err)
	}
	return s, nil
}

func badgerOptions(dir string) badger.Options {
	return badger.DefaultOptions(dir).
		WithLogger(nil).
		WithMetricsEnabled(false).
		WithSyncWrites(true).
		WithDetectConflicts(false). // there is one writer at a time
		WithMemTableSize(memtableSize).
		WithNumMemtables(3).
		WithNumLevelZeroTables(levelZeroTables).
		WithBaseLevelSize(baseLevelSize).
		WithBaseTableSize(4 << 20).
		WithBlockSize(16 << 10). // Open reads the index of blocks of every table
		WithNumCompactors(2).
		WithCompression(options.None). // Badger takes a block that does not decompress for absent keys
		WithBlockCacheSize(0).
		WithValueLogFileSize(1 << 20) // the least allowed: no value is large enough to go there
}

func (s *Store) start(opts badger.Options, files volume) (err error) {
	// Managed mode leaves timestamps to us. Otherwise a read would wait for the commit in flight.
	if s.db, err = badger.OpenManaged(opts); err != nil {
		return err
	}
	s.root, s.watch = s.newPool(""), newWatch(s.dir, s.db)
	s.values = &values{volume: files, writing: map[fileID]bool{}}
	if s.space != nil {
		s.space.db = s.db
	}
	if err := s.resume(); err != nil {
		return errors.Join(err, s.release())
	}
	return nil
}

// Namespace returns a pool that shares no object with any other. Closing it
// leaves its objects, and the Store, as they are.
func (s *Store) Namespace(name string) rados.Store { return s.newPool(name) }

// Read implements rados.Store.
func (s *Store) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	return s.root.Read(ctx, name, op)
}

// Write implements rados.Store.
func (s *Store) Write(ctx context.Context, name string, op *rados.WriteOp) error {
	return s.root.Write(ctx, name, op)
}

// List implements rados.Store.
func (s *Store) List(ctx context.Context, cursor string, limit int) (names []string, next string, err error) {
	return s.root.List(ctx, cursor, limit)
}

// Close waits for the calls under way, and closes every namespace too.
func (s *Store) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	s.inUse.Lock()
	defer s.inUse.Unlock()
	if s.dir == nil {
		return s.release()
	}
	defer s.aging.Stop()
	// Without room for a checkpoint, the log keeps its commits for the next start.
	err := s.drain()
	if errors.Is(err, rados.ErrNoSpace) {
		err = nil
	} else if err == nil && s.wantsMerge() && s.space.roomToCompact() {
		err = s.flush()
	}
	err = errors.Join(err, s.release())
	s.highWater.checkpointed(s.checkpointed) // the memtables are tables now
	s.dir.restrict()
	return errors.Join(err, s.dir.unlock())
}

func (s *Store) wantsMerge() bool {
	levels := s.db.Levels()
	size := levels[0].Size
	for _, level := range levels[1:] {
		if level.IsBaseLevel {
			size += level.Size
		}
	}
	return levels[0].NumTables >= maxLevelZero || levels[0].NumTables >= levelZeroTables && size <= quickMerge
}

// release closes Badger and all files.
func (s *Store) release() error {
	_ = s.awaitCheckpoint() // the log still has what it failed to store
	s.log.swap()
	s.highWater.close()
	s.values.volume.close()
	s.watch.close()
	return s.db.Close()
}

// enter starts a call. Unless it fails, leave must follow.
func (s *Store) enter() error {
	s.inUse.RLock()
	if s.closed.Load() {
		s.leave()
		return errClosed
	}
	return nil
}

func (s *Store) leave() { s.inUse.RUnlock() }

// pool is one namespace.
type pool struct {
	store  *Store
	keys   keyspace
	closed atomic.Bool
}

func (s *Store) newPool(name string) *pool { return &pool{store: s, keys: newKeyspace(name)} }

func (p *pool) enter() error {
	if p.closed.Load() {
		return errClosed
	}
	return p.store.enter()
}

func (p *pool) Close() error {
	p.closed.Store(true)
	return nil
}
