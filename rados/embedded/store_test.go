package embedded

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/testing/radostest"
	"example.com/varve/rados"
)

func openMemory(t *testing.T) *Store {
	t.Helper()
	s, err := OpenMemory()
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func put(t *testing.T, s rados.Store, name string, data []byte) {
	t.Helper()
	must(t, s.Write(t.Context(), name, &rados.WriteOp{Data: data}))
}

func read(t *testing.T, s rados.Store, name string) *rados.Result {
	t.Helper()
	res, err := s.Read(t.Context(), name, &rados.ReadOp{Length: rados.MaxObject, Xattrs: true})
	must(t, err)
	return res
}

func TestContractOnDisk(t *testing.T) {
	radostest.Contract(t, func(t *testing.T) rados.Store { return open(t, t.TempDir()) })
}

// All cases use the same names in one store, so this tests namespaces too.
func TestContractInMemory(t *testing.T) {
	s := openMemory(t)
	radostest.Contract(t, func(t *testing.T) rados.Store { return s.Namespace(t.Name()) })
}

func TestReopeningAndCompactingChangeNothing(t *testing.T) {
	dir := t.TempDir()
	disk := &struct{ *Store }{open(t, dir)}
	radostest.Differential(t, 1, 3000, openMemory(t), disk, func(step int) {
		if step%470 == 0 {
			must(t, disk.Compact(t.Context()))
		} else if step%130 == 0 {
			must(t, disk.Close())
			disk.Store = open(t, dir)
		}
	})
}

func TestVersionsGrowAcrossRestarts(t *testing.T) {
	dir, last := t.TempDir(), uint64(0)
	for range 3 {
		s := open(t, dir)
		put(t, s, "x", []byte{})
		version := read(t, s, "x").Version
		if version <= last {
			t.Fatalf("version %d after %d", version, last)
		}
		last = version
		must(t, s.Write(t.Context(), "x", &rados.WriteOp{Remove: true}))
		must(t, s.Compact(t.Context()))
		must(t, s.Close())
	}
}

func TestNamespaceDependsOnItsOwnHistory(t *testing.T) {
	s := openMemory(t)
	history := func(namespace string) (seen []any) {
		pool := s.Namespace(namespace)
		for i := range 20 {
			name := fmt.Sprint(i * 7 % 11)
			put(t, pool, name, []byte{})
			names, next, err := pool.List(t.Context(), "", 5)
			seen = append(seen, read(t, pool, name).Version, names, next, err)
		}
		return seen
	}
	if first, second := history("a"), history("a1"); !reflect.DeepEqual(first, second) {
		t.Fatalf("the same writes gave\n%v\n%v", first, second)
	}
}

func TestShortProcessesDoNotPileUpTables(t *testing.T) {
	dir := t.TempDir()
	for range 2 * levelZeroTables {
		s := open(t, dir)
		if n := s.db.Levels()[0].NumTables; n > levelZeroTables {
			t.Fatalf("%d tables in level 0", n)
		}
		put(t, s, "x", []byte{})
		must(t, s.Close())
	}
}

func TestShortProcessesLeaveALargeMergeToOthers(t *testing.T) {
	dir := t.TempDir()
	for n := range levelZeroTables + 1 {
		s := open(t, dir)
		put(t, s, "x", []byte{})
		if n == 0 {
			fillRows(t, s, quickMerge/100, 0)
		}
		// Badger's own compactors may have got there first.
		if tables := s.db.Levels()[0].NumTables; s.wantsMerge() {
			t.Fatalf("Close would merge %d tables: %+v", tables, s.db.Levels())
		}
		must(t, s.Close())
	}
}

func TestFilesAreTheOwners(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "store")
	must(t, os.Mkdir(dir, 0o755))
	s := open(t, dir)
	put(t, s, "small", make([]byte, 5000))
	put(t, s, "large", make([]byte, maxShared+1))
	must(t, s.Close())
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))
}

func TestOpenRefusals(t *testing.T) {
	dir := t.TempDir()
	open(t, dir)
	if _, err := Open(dir); !errors.Is(err, ErrLocked) {
		t.Errorf("a second Open: %v", err)
	}
	for _, bad := range []string{"", filepath.Join(dir, "lock")} {
		if _, err := Open(bad); err == nil {
			t.Errorf("Open(%q) succeeded", bad)
		}
	}
}

func TestForeignFilesAreNotAdopted(t *testing.T) {
	for _, name := range []string{"values/000000000001", "badger/000001.sst", "run/socket", "ballast", "notes.txt", "photos/cat.jpg"} {
		dir := t.TempDir()
		path := filepath.Join(dir, name)
		must(t, errors.Join(os.MkdirAll(filepath.Dir(path), dirMode), os.WriteFile(path, nil, fileMode)))
		_, err := Open(dir)
		if entries, _ := os.ReadDir(dir); err == nil || len(entries) != 1 {
			t.Errorf("%s: got %v, and the directory holds %v", name, err, entries)
		}
	}
}

func TestRootKeepsOutOfAnothersDirectory(t *testing.T) {
	for _, owned := range []string{".", "badger"} {
		d := &directory{path: t.TempDir()}
		path := filepath.Join(d.path, owned)
		must(t, os.MkdirAll(path, dirMode))
		if os.Geteuid() == 0 {
			must(t, errors.Join(d.checkOwner(0), os.Chown(path, 1234, -1)))
		}
		if d.checkOwner(0) == nil || d.checkOwner(1234) != nil {
			t.Errorf("%s: root gets %v, and the owner %v", owned, d.checkOwner(0), d.checkOwner(1234))
		}
	}
}

func TestFreshVolumeIsEmptyEnough(t *testing.T) {
	dir := t.TempDir()
	must(t, errors.Join(os.Mkdir(filepath.Join(dir, "lost+found"), dirMode), os.WriteFile(filepath.Join(dir, ".keep"), nil, fileMode)))
	s := open(t, dir)
	put(t, s, "x", []byte("kept"))
	must(t, errors.Join(s.Close(), os.WriteFile(filepath.Join(dir, "notes.txt"), nil, fileMode)))
	if got := read(t, open(t, dir), "x").Data; string(got) != "kept" {
		t.Errorf("beside a later file, the store has %q", got)
	}
}

func TestOwnLimits(t *testing.T) {
	var many []rados.Pair
	for i := range maxValue / maxInline {
		many = append(many, rados.Pair{Name: fmt.Sprint(i), Value: make([]byte, maxInline)})
	}
	for _, s := range []*Store{openMemory(t), open(t, t.TempDir())} {
		for _, c := range []struct {
			op   rados.WriteOp
			want error
		}{
			{rados.WriteOp{SetRows: []rados.Pair{{Name: "r", Value: make([]byte, maxValue)}}}, rados.ErrTooLarge},
			{rados.WriteOp{SetRows: []rados.Pair{{Name: string(make([]byte, maxRowName+1))}}}, rados.ErrNameTooLong},
			{rados.WriteOp{SetXattrs: many}, rados.ErrTooLarge},
			{rados.WriteOp{SetRows: []rados.Pair{{Name: string(make([]byte, maxRowName)), Value: make([]byte, maxValue-1)}}}, nil},
		} {
			if err := s.Write(t.Context(), "x", &c.op); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
		}
	}
}

// A file that is held open would keep its space.
func TestRemovedFilesAreClosed(t *testing.T) {
	s := openManual(t)
	disk := s.values.volume.(*diskVolume)
	for range 2 {
		put(t, s, "x", make([]byte, 5000))
	}
	read(t, s, "x")
	if len(disk.handles) != 2 {
		t.Fatalf("%d handles, want one to read and one to write", len(disk.handles))
	}
	must(t, s.Write(t.Context(), "x", &rados.WriteOp{Remove: true}))
	if len(disk.handles) > 0 {
		t.Fatalf("still open: %v", disk.handles)
	}
}

func TestLostValueFileIsDamage(t *testing.T) {
	for name, damage := range map[string]func(string) error{
		"removed":   os.Remove,
		"truncated": func(path string) error { return os.Truncate(path, 100) },
	} {
		s := open(t, t.TempDir())
		put(t, s, "x", make([]byte, maxShared+1))
		must(t, damage(filepath.Join(s.dir.values(), fileID(1).name())))
		if _, err := s.Read(t.Context(), "x", &rados.ReadOp{Length: maxShared}); !errors.Is(err, codec.ErrCorrupt) {
			t.Errorf("%s: got %v, want ErrCorrupt", name, err)
		}
		must(t, s.Write(t.Context(), "x", &rados.WriteOp{Remove: true}))
	}
}
