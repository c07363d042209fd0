package embedded

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/varve/internal/testing/radostest"
	"example.com/varve/rados"
)

// openManual opens a new store whose generations do not age.
func openManual(t *testing.T) *Store {
	t.Helper()
	s := open(t, t.TempDir())
	s.aging = time.AfterFunc(math.MaxInt64, func() {})
	return s
}

// crashDisk records what has been synced of a store's logs and value files, which is what a
// power cut would leave. Badger's files need no record, because it syncs all that it
// writes.
type crashDisk struct {
	volume
	store *Store
	gate  sync.Mutex // while it is locked, a checkpoint stands at its start

	mu     sync.Mutex
	synced map[string][]byte // by path
}

func newCrashDisk(t *testing.T) *crashDisk {
	t.Helper()
	s := openManual(t)
	p := &crashDisk{volume: s.values.volume, store: s, synced: map[string][]byte{}}
	s.values.volume, s.log.sync = p, func(f *os.File) error { return p.keep(f.Name()) }
	return p
}

func (p *crashDisk) keep(path string) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.synced[path], err = os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (p *crashDisk) sync(files ...fileID) (err error) {
	p.gate.Lock()
	defer p.gate.Unlock()
	for _, file := range files {
		err = errors.Join(err, p.keep(filepath.Join(p.store.dir.values(), file.name())))
	}
	return err
}

// stall starts a checkpoint, and holds it until resume is called.
func (p *crashDisk) stall(t *testing.T) (resume func()) {
	t.Helper()
	p.gate.Lock()
	resume = sync.OnceFunc(p.gate.Unlock)
	t.Cleanup(resume)
	must(t, p.store.exclusively(p.store.rotate))
	return resume
}

// cut returns a copy of the store as a power cut would leave it now.
func (p *crashDisk) cut(t *testing.T) string {
	t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	from, to := p.store.dir.path, t.TempDir()
	must(t, filepath.WalkDir(from, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		target := filepath.Join(to, path[len(from):])
		data, kept := p.synced[path]
		switch {
		case entry.IsDir():
			return os.MkdirAll(target, dirMode)
		case filepath.Dir(path) == p.store.dir.badger():
			data, err = readStart(path)
		case !kept:
			return nil
		}
		return errors.Join(err, os.WriteFile(target, data, fileMode))
	}))
	return to
}

// readStart leaves out the hole that is most of Badger's log.
func readStart(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, 1<<20))
}

// round makes the nth write of each writer up to last.
func round(t *testing.T, s *Store, n, last int) {
	t.Helper()
	for writer := range last + 1 {
		must(t, s.Write(t.Context(), strconv.Itoa(writer), step(writer, n)))
	}
}

func wantRound(t *testing.T, dir string, n, last int) {
	t.Helper()
	s := open(t, dir)
	for writer := range last + 1 {
		if got, err := lastStep(s, writer); err != nil || got != n {
			t.Fatalf("writer %d is at %d (%v), want %d", writer, got, err, n)
		}
	}
	must(t, s.Close())
}

// The last writer whose values share a file, and the last of all.
const lastShared, lastWriter = 3, 4

func TestPowerCutLosesNothing(t *testing.T) {
	p := newCrashDisk(t)
	s := p.store
	round(t, s, 1, lastWriter)
	wantRound(t, p.cut(t), 1, lastWriter) // all is in the log

	resume := p.stall(t)
	round(t, s, 2, lastShared)
	wantRound(t, p.cut(t), 2, lastShared) // in both of its files

	resume()
	must(t, errors.Join(s.exclusively(s.rotate), s.exclusively(s.awaitCheckpoint)))
	round(t, s, 3, 1)
	wantRound(t, p.cut(t), 3, 1) // over the start of an older generation

	round(t, s, 4, lastWriter)
	must(t, s.exclusively(s.drain))
	wantRound(t, p.cut(t), 4, lastWriter) // without a log
}

// bulkyWrite has more values for a shared file than the log takes.
func bulkyWrite() *rados.WriteOp {
	op := new(rados.WriteOp)
	for i := range 2 * maxLogged / 50_000 {
		op.SetXattrs = append(op.SetXattrs, rados.Pair{Name: strconv.Itoa(i), Value: radostest.Noise(byte(i), 50_000)})
	}
	return op
}

func TestPowerCutAfterValuesTooBulkyForTheLog(t *testing.T) {
	p, op := newCrashDisk(t), bulkyWrite()
	round(t, p.store, 1, lastShared) // replaying its values must not cut off those that follow
	must(t, p.store.Write(t.Context(), "bulky", op))
	got := read(t, open(t, p.cut(t)), "bulky").Xattrs
	for _, want := range op.SetXattrs {
		if !bytes.Equal(got[want.Name], want.Value) {
			t.Fatalf("xattr %s is wrong", want.Name)
		}
	}
}

// forgetfulVolume fails to write its files back, and like Linux says so only once.
type forgetfulVolume struct {
	volume
	told bool
}

func (v *forgetfulVolume) sync(...fileID) error {
	if v.told {
		return nil
	}
	v.told = true
	return syscall.EIO
}

func TestFailedSyncOfValuesKeepsTheLog(t *testing.T) {
	p := newCrashDisk(t)
	s := p.store
	round(t, s, 1, lastShared)
	s.values.volume = &forgetfulVolume{volume: p}
	if err := s.Write(t.Context(), "bulky", bulkyWrite()); !errors.Is(err, rados.ErrUnavailable) {
		t.Fatalf("got %v, want ErrUnavailable", err)
	}
	checkpoint := s.checkpoint(s.leader.active) // as one that was under way would go on
	wantRound(t, p.cut(t), 1, lastShared)
	write := s.Write(t.Context(), "x", &rados.WriteOp{Create: true})
	closed := s.Close()
	if checkpoint == nil || write == nil || closed == nil {
		t.Errorf("a checkpoint gave %v, a write %v and Close %v", checkpoint, write, closed)
	}
}

// halfCheckpoint returns a store whose power was cut when Badger had only the
// object "removed", which a later commit has removed.
func halfCheckpoint(t *testing.T) *commitLog {
	t.Helper()
	p := newCrashDisk(t)
	s := p.store
	round(t, s, 1, lastShared)
	put(t, s, "removed", []byte{})
	key, ts := s.root.keys.record("removed"), s.leader.last
	data := s.leader.active.find(key, ts).data
	p.stall(t)
	must(t, s.transact(ts, []keyed{{key, data}}))
	must(t, s.Write(t.Context(), "removed", &rados.WriteOp{Remove: true}))
	return newCommitLog(p.cut(t))
}

func TestOpenFinishesACheckpoint(t *testing.T) {
	dir := halfCheckpoint(t).dir
	wantRound(t, dir, 1, lastShared)
	if names, _, err := open(t, dir).List(t.Context(), "", 9); err != nil || fmt.Sprint(names) != "[0 1 2 3]" {
		t.Fatalf("got %v, %v", names, err)
	}
}

func rewrite(t *testing.T, path string, change func([]byte) []byte) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, errors.Join(err, os.WriteFile(path, change(data), fileMode)))
}

func TestTornCommitIsDroppedWhole(t *testing.T) {
	p := newCrashDisk(t)
	round(t, p.store, 1, 1)
	must(t, p.store.Write(t.Context(), "1", step(1, 2)))
	for _, tear := range []func([]byte) []byte{
		func(log []byte) []byte { return log[:len(log)-1] },
		func(log []byte) []byte { clear(log[len(log)-2000:][:512]); return log },
	} {
		log := newCommitLog(p.cut(t))
		rewrite(t, log.path(0), tear)
		wantRound(t, log.dir, 1, 1)
	}
}

func TestLogOfAnUnfinishedCheckpointIsNeeded(t *testing.T) {
	log := halfCheckpoint(t)
	rewrite(t, log.path(0), func(data []byte) []byte { data[saltSize+entryPrefix]++; return data })
	wantRefusal(t, log.dir, logName(0))
	log.remove()
	wantRefusal(t, log.dir, logName(0))
}

func TestFailedSyncStopsAllWrites(t *testing.T) {
	s := openManual(t)
	put(t, s, "x", []byte("old"))
	s.log.sync = func(*os.File) error { return syscall.EIO }
	for _, want := range []error{rados.ErrUnknown, rados.ErrUnavailable} {
		if err := s.Write(t.Context(), "x", &rados.WriteOp{Data: []byte("new")}); !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	if got := read(t, s, "x").Data; string(got) != "old" {
		t.Errorf("got %q", got)
	}
	if err := s.Close(); !errors.Is(err, rados.ErrUnavailable) {
		t.Errorf("Close: %v", err)
	}
}

func TestLogIsBoundedAndGoesWithClose(t *testing.T) {
	s := openManual(t)
	logs := func() int64 { return used(s.log.path(0)) + used(s.log.path(1)) }
	for range 3 * generationSize / maxShared {
		put(t, s, "x", make([]byte, maxShared))
	}
	if size := logs(); size == 0 || size > logFiles*(generationSize+2*maxShared) {
		t.Errorf("the log has %d bytes", size)
	}
	must(t, s.Close())
	if logs() != 0 {
		t.Error("the log outlives Close")
	}
}
