package embedded

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
)

// contentHashes returns the hash of each file under dir.
func contentHashes(t *testing.T, dir string) map[string][sha256.Size]byte {
	t.Helper()
	hashes := map[string][sha256.Size]byte{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || entry.Name() == "lock" {
			return err
		}
		data, err := os.ReadFile(path)
		hashes[path] = sha256.Sum256(data)
		return err
	}))
	return hashes
}

// wantRefusal requires Open to name a damaged file, and to change nothing.
func wantRefusal(t *testing.T, dir, file string) {
	t.Helper()
	before := contentHashes(t, dir)
	s, err := Open(dir)
	if err == nil {
		must(t, s.Close())
	}
	if !errors.Is(err, codec.ErrCorrupt) || !strings.Contains(err.Error(), file) {
		t.Fatalf("got %v, want damage in %s", err, file)
	}
	if !maps.Equal(before, contentHashes(t, dir)) {
		t.Fatal("the refusal changed the store")
	}
}

// kill is like cut, but for a killed process, so the copy also has the high-water mark.
func (p *crashDisk) kill(t *testing.T) string {
	t.Helper()
	must(t, p.keep(filepath.Join(p.store.dir.path, highWaterName)))
	return p.cut(t)
}

func flipBit(offset int, bit uint) func([]byte) []byte {
	return func(data []byte) []byte {
		data[(offset+len(data))%len(data)] ^= 1 << bit
		return data
	}
}

func TestManifestThatHasLostTables(t *testing.T) {
	for name, damage := range map[string]func(path string, older []byte){
		"a length that looks torn": func(path string, _ []byte) { rewrite(t, path, flipBit(11, 6)) },
		"cut short":                func(path string, _ []byte) { rewrite(t, path, func(data []byte) []byte { return data[:len(data)-1] }) },
		"an older copy":            func(path string, older []byte) { must(t, os.WriteFile(path, older, fileMode)) },
		"missing":                  func(path string, _ []byte) { must(t, os.Remove(path)) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			path := filepath.Join(dir, manifestName)
			var older []byte
			for n := range 6 {
				older, _ = os.ReadFile(path)
				s := open(t, dir)
				round(t, s, n+1, 0)
				must(t, s.Close())
			}
			damage(path, older)
			wantRefusal(t, dir, manifestName)
			must(t, os.Remove(filepath.Join(dir, highWaterName))) // as release 1 leaves a store
			wantRefusal(t, dir, manifestName)
		})
	}
}

func TestAnAcknowledgedCommitIsNeverTakenForTorn(t *testing.T) {
	p := newCrashDisk(t)
	round(t, p.store, 1, 1)
	p.stall(t)
	round(t, p.store, 2, 1)
	for number := range logFiles {
		for _, damage := range []func([]byte) []byte{
			flipBit(0, 0), flipBit(saltSize+1, 0), flipBit(-1, 0),
			func(log []byte) []byte { return log[:len(log)-1] },
			func([]byte) []byte { return nil },
		} {
			dir := p.kill(t)
			rewrite(t, filepath.Join(dir, logName(number)), damage)
			wantRefusal(t, dir, "file "+logName(number)+" is")
		}
	}
}

func TestADamagedHighWaterMarkOnlyProvesLess(t *testing.T) {
	p := newCrashDisk(t)
	round(t, p.store, 1, 1)
	for _, damage := range []func([]byte) []byte{flipBit(0, 6), flipBit(3, 6), func([]byte) []byte { return nil }} {
		dir := p.kill(t)
		rewrite(t, filepath.Join(dir, highWaterName), damage)
		wantRound(t, dir, 1, 1)
	}
}

// splitMemLog makes a store's one memtable log three, as if each had filled up after
// the transaction with one of two keys, and the process had been killed before a flush.
func splitMemLog(t *testing.T, dir string, after ...versioned) {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, memName(1)))
	must(t, err)
	header, rest := data[:memHeaderSize:memHeaderSize], data[memHeaderSize:]
	for i, last := range after {
		start := rest
		for e, found := (badgerEntry{}), false; !found || e.flags&endOfTxn == 0; {
			e, rest = cutMemEntry(rest)
			if rest == nil {
				t.Fatalf("the log has no %+v", last)
			}
			found = found || e.versioned == last
		}
		must(t, os.WriteFile(filepath.Join(dir, memName(i+1)), append(header, start[:len(start)-len(rest)]...), fileMode))
	}
	must(t, os.WriteFile(filepath.Join(dir, memName(len(after)+1)), append(header, rest...), fileMode))
}

func TestAMemtableLogThatIsLostBetweenOthers(t *testing.T) {
	s := openManual(t)
	put(t, s, "first", []byte{})
	must(t, s.exclusively(s.drain))
	rows := new(rados.WriteOp)
	for i := range 3 {
		rows.SetRows = append(rows.SetRows, rados.Pair{Name: fmt.Sprint(i), Value: make([]byte, txnSize*2/3)})
	}
	must(t, s.Write(t.Context(), "second", rows))
	must(t, s.exclusively(s.drain))
	for lost := range 4 {
		dir := t.TempDir()
		must(t, os.CopyFS(dir, os.DirFS(s.dir.path)))
		splitMemLog(t, dir, versioned{stateKey, 1}, versioned{stepKey(0), 2})
		if lost == 0 {
			must(t, open(t, dir).Close())
			continue
		}
		must(t, os.Remove(filepath.Join(dir, memName(lost))))
		wantRefusal(t, dir, memSuffix)
	}
}

func TestAnOldMemtableLogBringsNothingBack(t *testing.T) {
	s := openManual(t)
	dir, path := s.dir.path, filepath.Join(s.dir.path, memName(1))
	put(t, s, "removed", []byte("data"))
	must(t, s.exclusively(s.drain))
	old, err := readStart(path)
	must(t, errors.Join(err, s.Write(t.Context(), "removed", &rados.WriteOp{Remove: true}), s.Compact(t.Context()), s.Close()))
	must(t, os.WriteFile(path, old, fileMode))
	if _, err := open(t, dir).Read(t.Context(), "removed", &rados.ReadOp{}); !errors.Is(err, rados.ErrNotFound) {
		t.Fatalf("got %v, want a missing object", err)
	}
}

func TestFilesThatHoldNothingAreMadeAnew(t *testing.T) {
	for _, name := range []string{"KEYREGISTRY", "DISCARD", "000001.vlog"} {
		for _, damage := range []func([]byte) []byte{flipBit(0, 0), flipBit(-1, 0), func(data []byte) []byte { return data[:5] }} {
			dir := t.TempDir()
			s := open(t, dir)
			round(t, s, 1, 0)
			must(t, s.Close())
			rewrite(t, filepath.Join(dir, "badger", name), damage)
			wantRound(t, dir, 1, 0)
		}
	}
}

func TestALostFolderIsNamed(t *testing.T) {
	for _, folder := range []string{"badger", "values"} {
		dir := t.TempDir()
		s := open(t, dir)
		round(t, s, 1, 1)
		must(t, errors.Join(s.Close(), os.RemoveAll(filepath.Join(dir, folder))))
		wantRefusal(t, dir, folder+"/")
	}
}
