// Package embedded is the object layer on a local directory, or in memory.
//
// Badger holds each object's record and its omap rows. Data and xattrs of more than 256
// bytes go to plain files instead, because Badger maps its files into memory: there they
// would count towards the process's size, be copied by every compaction, and fail on a full
// disk with SIGBUS rather than an error.
//
//	DIR/lock      held by the one process that has the store open
//	DIR/badger/   records and rows (see record.go)
//	DIR/values/   large values (see values.go)
//	DIR/commits.N the log of the latest commits, until Close (see log.go)
//	DIR/highwater the last commit that was acknowledged (see highwater.go)
//	DIR/ballast   the filler, which reserves space on a nearly full disk (see space.go)
//
// Writes wait in a queue. The writer at its front, the leader, commits the whole queue with
// one sync of the commit log. The latest commits stay in memory as a generation, and a
// checkpoint later writes that generation to Badger. A read uses a snapshot of the last
// durable commit, so it never waits for a sync, and never sees a write that a power cut
// could undo.
//
// To follow a write, read write.go, queue.go, commit.go and checkpoint.go in that order. A
// read is in read.go and snapshot.go. Damage is detected by inspect.go when the store is
// opened and by watch.go while it is open, and salvage.go copies what is readable out of a
// damaged store.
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
	// Badger merges levelZeroTables memtables at a time into its base level. That level must
	// be larger than one such merge, or Badger would at once have to move the data down
	// another level.
	levelZeroTables = 8
	baseLevelSize   = 2 * levelZeroTables * memtableSize

	// Every process adds a table to level 0, and a short-lived one exits before Badger's
	// compactors start. So Close merges level 0 itself once that has levelZeroTables tables,
	// provided that this rewrites at most quickMerge bytes. A larger merge is left to a
	// long-running process, until level 0 has maxLevelZero tables.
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
	aging     *time.Timer    // calls rotateAged; nil in memory
	watch     *watch         // nil in memory
	highWater *highWaterFile // nil in memory
	values    *values
	snaps     snapshots
	gaps      gaps
	queue     queue
	leader    leaderState

	// deleted and added count the keys deleted and set in Badger since the last compaction.
	// Only deleted is stored. While a checkpoint runs it owns these fields, and otherwise
	// the leader does.
	deleted, added uint64
	checkpointed   uint64 // the last commit of the last finished checkpoint; it has the same owner

	merging        sync.Mutex // Badger's DropPrefix and Flatten must not overlap
	compacting     sync.Mutex
	orphansRemoved bool // the value files that a crash orphaned are gone; protected by compacting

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
		// There is no room to compact, so postpone the compactions that are due. Reads are
		// somewhat slower until the next start.
		opts = opts.WithNumLevelZeroTables(2 * maxLevelZero).WithNumLevelZeroTablesStall(3 * maxLevelZero).WithBaseLevelSize(1 << 30)
	}
	// On opening, Badger at once writes the memtable logs that a crash left into tables, so
	// there must be room for those.
	err = s.space.measure().take(removal, 0)
	if err == nil {
		s.space.flushed()
		err = s.start(opts, newDiskVolume(dir.values()))
	}
	if err != nil {
		return nil, errors.Join(err, dir.unlock())
	}
	dir.restrict()
	s.highWater.checkpointed(s.checkpointed)
	s.aging = time.AfterFunc(math.MaxInt64, s.rotateAged)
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
		WithCompression(options.None). // if a block does not decompress, Badger reports its keys as absent
		WithBlockCacheSize(0).
		WithValueLogFileSize(1 << 20) // the least allowed: no value is large enough to go there
}

func (s *Store) start(opts badger.Options, files volume) (err error) {
	// In managed mode we choose the timestamps. In Badger's normal mode, a read would wait
	// for the commit that is in flight.
	s.db, err = badger.OpenManaged(opts)
	if err != nil {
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
	wasClosed := s.closed.Swap(true)
	if wasClosed {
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

// wantsMerge reports whether Close should merge level 0; see quickMerge.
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
	_ = s.awaitCheckpoint() // if the checkpoint failed, the log still has its commits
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
