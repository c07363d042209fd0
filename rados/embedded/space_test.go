package embedded

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"example.com/varve/internal/testing/radostest"
	"example.com/varve/rados"
)

// used returns the disk space that dir takes.
func used(dir string) (size int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // files come and go
			size += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
		return nil
	})
	return size
}

// eachObject calls f with n numbers, from a few goroutines.
func eachObject(t testing.TB, n int, f func(i int) error) {
	t.Helper()
	const workers = 32
	var wg sync.WaitGroup
	for w := range workers {
		wg.Go(func() {
			for i := w; i < n; i += workers {
				if err := f(i); err != nil {
					t.Error(i, err)
					return
				}
			}
		})
	}
	wg.Wait()
}

func TestCompactGivesSpaceBack(t *testing.T) {
	const keepEvery = 50
	for _, size := range []int{maxInline, 4096, maxShared + 1} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			dir, n := t.TempDir(), min(16<<20/size, 16<<10)
			total := int64(n * size)
			s := open(t, dir)
			eachObject(t, n, func(i int) error {
				return s.Write(t.Context(), rowName(i), &rados.WriteOp{Data: radostest.Noise(byte(i), size)})
			})
			before, version := used(dir), read(t, s, rowName(0)).Version
			eachObject(t, n, func(i int) error { return s.Write(t.Context(), rowName(i), &rados.WriteOp{Remove: i%keepEvery != 0}) })
			must(t, s.Compact(t.Context()))
			if after := used(dir) - fillerSize(s); before < total || after > total/10 {
				t.Errorf("%d of %d bytes remain", after, before)
			}
			for i := 0; i < n; i += keepEvery {
				if !bytes.Equal(read(t, s, rowName(i)).Data, radostest.Noise(byte(i), size)) {
					t.Fatalf("object %d changed", i)
				}
			}
			if got := read(t, s, rowName(0)).Version; got != version {
				t.Errorf("the version went from %d to %d", version, got)
			}
		})
	}
}

func fillerSize(s *Store) int64 { return used(s.space.fillerPath()) }

// Overwriting and compacting both remove files that a read is about to open.
func TestReadsRaceRemovalOfFiles(t *testing.T) {
	s := open(t, t.TempDir())
	for writer := range writerSizes {
		must(t, s.Write(t.Context(), fmt.Sprint(writer), step(writer, 1)))
	}
	eachObject(t, 3000, func(i int) (err error) {
		switch writer := i % len(writerSizes); {
		case i%101 == 0:
			return s.Compact(t.Context())
		case i%7 == 0:
			return s.Write(t.Context(), fmt.Sprint(writer), step(writer, i))
		default:
			_, err = lastStep(s, writer)
			return err
		}
	})
}

func TestFullDisk(t *testing.T) {
	const disk = 64 << 20
	s := openManual(t)
	dir := s.dir.path
	var others int64 // what other programs take
	s.space.statfs = func(string) (free, total int64, err error) { return disk - others - used(dir), disk, nil }
	fill := func(prefix string, size int) (n int) {
		t.Helper()
		for ; used(dir) < disk; n++ {
			if err := s.Write(t.Context(), prefix+rowName(n), &rados.WriteOp{Data: make([]byte, size)}); errors.Is(err, rados.ErrNoSpace) {
				return n
			} else if err != nil {
				t.Fatal(err)
			}
		}
		t.Fatal("the disk overflowed")
		return 0
	}
	large := fill("large", 2<<20)
	fill("small", 100_000)
	if large < 16 {
		t.Fatalf("only %d large objects fit", large)
	}
	others = disk - used(dir) // not a byte is left
	if n := fill("more", 1); n > 0 {
		t.Fatalf("%d writes took the room kept for deleting", n)
	}
	for i := range large {
		name := "large" + rowName(i)
		if got := len(read(t, s, name).Data); got != 2<<20 {
			t.Fatalf("%s has %d bytes", name, got)
		}
		must(t, s.Write(t.Context(), "head", &rados.WriteOp{SetXattrs: []rados.Pair{{Name: "mark"}}, SetRows: []rados.Pair{{Name: name}}}))
		must(t, s.Write(t.Context(), name, &rados.WriteOp{Remove: true}))
	}
	if fill("again", 2<<20) == 0 || fillerSize(s) == 0 {
		t.Fatal("the room did not come back")
	}
}

// fullVolume fails each write, after it has written.
type fullVolume struct{ volume }

func (v fullVolume) write(file fileID, offset int, data []byte) error {
	return errors.Join(v.volume.write(file, offset, data), &os.PathError{Op: "write", Err: syscall.ENOSPC})
}

// Badger must not meet a disk that has filled since the commits were logged.
func TestDiskFillsBeforeACheckpoint(t *testing.T) {
	s := openManual(t)
	put(t, s, "x", []byte("kept"))
	s.space.statfs = func(string) (free, total int64, err error) { return 0, 1 << 40, nil }
	if err := s.exclusively(s.rotate); !errors.Is(err, rados.ErrNoSpace) {
		t.Fatalf("got %v, want ErrNoSpace", err)
	}
	must(t, s.Close())
	if ts := s.snaps.current.stored; ts != 0 {
		t.Errorf("Badger was given commit %d", ts)
	}
	if got := read(t, open(t, s.dir.path), "x").Data; string(got) != "kept" {
		t.Errorf("got %q", got)
	}
}

func TestFailedValueWriteAppliesNothing(t *testing.T) {
	for _, size := range []int{5000, maxShared + 1} {
		s := openManual(t)
		old := radostest.Noise(1, size)
		put(t, s, "x", old)
		disk := s.values.volume
		s.values.volume = fullVolume{disk}
		if err := s.Write(t.Context(), "x", &rados.WriteOp{Data: make([]byte, size)}); !errors.Is(err, rados.ErrNoSpace) {
			t.Fatalf("got %v, want ErrNoSpace", err)
		}
		s.values.volume = disk
		put(t, s, "y", radostest.Noise(2, size))
		if !bytes.Equal(read(t, s, "x").Data, old) || !bytes.Equal(read(t, s, "y").Data, radostest.Noise(2, size)) {
			t.Fatal("the failed write left a trace")
		}
	}
}

// A restart reckons from the number of commits which versions are unused, and an
// object's rows are kept under a version.
func TestFailedCommitsUseUpNoVersions(t *testing.T) {
	s := openManual(t)
	disk := s.values.volume
	s.values.volume = fullVolume{disk}
	for range maxBatch {
		if err := s.Write(t.Context(), "x", &rados.WriteOp{Data: make([]byte, maxInline+1)}); !errors.Is(err, rados.ErrNoSpace) {
			t.Fatalf("got %v, want ErrNoSpace", err)
		}
	}
	s.values.volume = disk
	must(t, s.Write(t.Context(), "x", &rados.WriteOp{SetRows: []rados.Pair{{Name: "of x"}}}))
	must(t, s.Close())

	s = open(t, s.dir.path)
	must(t, s.Write(t.Context(), "y", &rados.WriteOp{SetRows: []rados.Pair{{Name: "of y"}}}))
	y, err := s.Read(t.Context(), "y", &rados.ReadOp{Scans: []rados.Scan{{Limit: 9}}})
	must(t, err)
	if x := read(t, s, "x"); y.Version <= x.Version || len(y.Pages[0].Rows) != 1 {
		t.Fatalf("after version %d of x, y has version %d and the rows %q", x.Version, y.Version, y.Pages[0].Rows)
	}
}

// Other programs may leave room for a few writes, but not for the checkpoint that must come first.
func TestFillerMakesRoomForACheckpoint(t *testing.T) {
	const disk = 256 << 20
	s := openManual(t)
	var others int64
	s.space.statfs = func(dir string) (free, total int64, err error) { return disk - others - used(dir), disk, nil }
	for i := range generationSize / 2 / maxShared {
		put(t, s, rowName(i), make([]byte, maxShared))
	}
	others = disk - used(s.dir.path) - 4*slack
	must(t, s.Write(t.Context(), rowName(0), &rados.WriteOp{Remove: true}))
}
