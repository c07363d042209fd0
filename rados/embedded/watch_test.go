package embedded

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
)

const tabledObjects = 300

func tabledName(i int) string { return fmt.Sprintf("object.%04d", i) }

// tabledStore returns a store whose keys are all in two tables, and the name of the newer
// one. That table overwrites every object, so that damage to it could expose an old value.
func tabledStore(t *testing.T) (dir, table string) {
	t.Helper()
	dir = t.TempDir()
	for _, text := range []string{"old", "new"} {
		s := open(t, dir)
		eachObject(t, tabledObjects, func(i int) error {
			return s.Write(t.Context(), tabledName(i), &rados.WriteOp{
				Data: bytes.Repeat([]byte(text), 30), SetRows: []rados.Pair{{Name: "a", Value: []byte(text)}, {Name: text, Value: []byte(text)}},
			})
		})
		put(t, s, "large", make([]byte, maxShared+1))
		must(t, s.Close())
	}
	return dir, tableName(2)
}

// readTabled reads in every way. Each answer must be right or an error that
// names the table, and it returns how many were errors.
func readTabled(t *testing.T, s *Store, table string) (failed int) {
	t.Helper()
	judge := func(what string, err error, right func() bool) {
		t.Helper()
		if errors.Is(err, codec.ErrCorrupt) && strings.Contains(err.Error(), table) {
			failed++
		} else if err != nil || !right() {
			t.Fatalf("%s: a wrong answer, with the error %v", what, err)
		}
	}
	rows := []rados.Pair{{Name: "a", Value: []byte("new")}, {Name: "new", Value: []byte("new")}, {Name: "old", Value: []byte("old")}}
	for i := range tabledObjects {
		res, err := s.Read(t.Context(), tabledName(i), &rados.ReadOp{Length: 3, Rows: []string{"a"}})
		judge("a read", err, func() bool { return string(res.Data)+string(res.Rows["a"]) == "newnew" })
		res, err = s.Read(t.Context(), tabledName(i), &rados.ReadOp{Scans: []rados.Scan{{Limit: 10}}})
		judge("a scan", err, func() bool { return reflect.DeepEqual(res.Pages[0].Rows, rows) })
	}
	names, _, err := s.List(t.Context(), "", 2*tabledObjects)
	judge("a listing", err, func() bool { return len(names) == tabledObjects+1 })
	return failed
}

// invert flips one bit in place, as a mapping of the file will see it.
func invert(t *testing.T, path string, offset int64, bit int) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	var b [1]byte
	_, err = f.ReadAt(b[:], offset)
	must(t, err)
	b[0] ^= 1 << bit
	_, err = f.WriteAt(b[:], offset)
	must(t, errors.Join(err, f.Close()))
}

func sizeOf(t *testing.T, path string) int64 {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	return info.Size()
}

// tick outlasts statEvery, and the granularity of a file's times.
func tick() { time.Sleep(12 * time.Millisecond) }

func TestEveryByteOfATableIsVerified(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	put(t, s, "x", []byte("x"))
	must(t, s.Close())
	path := filepath.Join(dir, tableName(1))
	for bit := range 8 * sizeOf(t, path) {
		invert(t, path, bit/8, int(bit%8))
		if err := verifyTables(dir); !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), tableName(1)) {
			t.Fatalf("bit %d of byte %d: %v", bit%8, bit/8, err)
		}
		invert(t, path, bit/8, int(bit%8))
	}
	must(t, verifyTables(dir))
}

func TestTableDamagedWhileOpenIsAnError(t *testing.T) {
	dir, table := tabledStore(t)
	path, dice := filepath.Join(dir, table), rand.New(rand.NewPCG(1, 2))
	s, size := open(t, dir), sizeOf(t, path)
	for round := range 16 {
		offset, bit := dice.Int64N(size), dice.IntN(8)
		if round%2 == 0 {
			offset = size - 1 - dice.Int64N(1000) // in the index and its bloom filter
		}
		if failed := readTabled(t, s, table); failed > 0 {
			t.Fatalf("%d reads of a sound table failed", failed)
		}
		invert(t, path, offset, bit)
		tick()
		if readTabled(t, s, table) == 0 {
			t.Errorf("no read noticed bit %d of byte %d", bit, offset)
		}
		invert(t, path, offset, bit)
	}
}

// Bit rot does not change the file's times.
func TestTrustInABlockEnds(t *testing.T) {
	dir, table := tabledStore(t)
	s := open(t, dir)
	readTabled(t, s, table)
	invert(t, filepath.Join(dir, table), 100, 0)
	watched := s.watch.relist().byID[2]
	watched.statted.Store(int64(time.Hour))
	s.watch.start = s.watch.start.Add(-minTrust)
	if readTabled(t, s, table) == 0 {
		t.Error("no read noticed")
	}
}

func TestPanicOverATableIsAnError(t *testing.T) {
	dir, table := tabledStore(t)
	s := open(t, dir)
	must(t, os.Truncate(filepath.Join(dir, table), 0))
	snap := s.snapshot()
	defer snap.release()
	err := s.watch.recoverDamage(func() { _, _ = getUnverified(snap.txn, s.root.keys.record(tabledName(1))) })
	if !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), table) {
		t.Errorf("got %v", err)
	}
}

func TestDamagedTableLeadsToNoDeletion(t *testing.T) {
	faults := map[string]func(t *testing.T, path string){
		"flipped":   func(t *testing.T, path string) { invert(t, path, 4, 0) }, // in the key of a file's usage
		"truncated": func(t *testing.T, path string) { must(t, os.Truncate(path, 100)) },
		"removed":   func(t *testing.T, path string) { must(t, os.Remove(path)) },
	}
	actions := map[string]func(t *testing.T, s *Store) error{
		"compact": func(t *testing.T, s *Store) error { return s.Compact(t.Context()) },
		"merge":   func(_ *testing.T, s *Store) error { return s.exclusively(s.flush) },
		"remove": func(t *testing.T, s *Store) error {
			return s.Write(t.Context(), "large", &rados.WriteOp{Remove: true})
		},
	}
	sound, table := tabledStore(t)
	for fault, damage := range faults {
		for action, act := range actions {
			t.Run(fault+"/"+action, func(t *testing.T) {
				dir := filepath.Join(t.TempDir(), "store")
				must(t, os.CopyFS(dir, os.DirFS(sound)))
				s := open(t, dir)
				read(t, s, "large")
				damage(t, filepath.Join(dir, table))
				tick()
				if err := act(t, s); !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), table) {
					t.Errorf("got %v", err)
				}
				if err := s.Write(t.Context(), "more", &rados.WriteOp{Create: true}); !errors.Is(err, codec.ErrCorrupt) {
					t.Errorf("a later write: %v", err)
				}
				_ = s.Close() // it may report the damage again
				if files, _ := s.values.volume.list(); len(files) != 1 || sizeOf(t, filepath.Join(dir, tableName(1))) == 0 {
					t.Errorf("the value files are %v", files)
				}
			})
		}
	}
}

func TestBadgerIsNotFedWhenItWouldCompactDamage(t *testing.T) {
	dir := t.TempDir()
	for i := range levelZeroTables - 1 {
		s := open(t, dir)
		put(t, s, tabledName(i), []byte("x"))
		must(t, s.Close())
	}
	s := open(t, dir)
	put(t, s, "x", []byte("x"))
	invert(t, filepath.Join(dir, tableName(1)), 8, 0)
	tick()
	if err := s.Close(); err == nil || !strings.Contains(err.Error(), tableName(1)) {
		t.Fatalf("the checkpoint that fills level 0: %v", err)
	}
	invert(t, filepath.Join(dir, tableName(1)), 8, 0)
	s = open(t, dir)
	read(t, s, tabledName(0))
	read(t, s, "x")
}

func TestNoMergeWithoutTheManifest(t *testing.T) {
	dir, table := tabledStore(t)
	s := open(t, dir)
	must(t, os.Remove(filepath.Join(dir, manifestName)))
	if err := s.exclusively(s.flush); !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), manifestName) {
		t.Errorf("got %v", err)
	}
	tick()
	if readTabled(t, s, table) > 0 {
		t.Error("reads fail")
	}
}
