package embedded

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"example.com/varve/rados"
)

func damagedFiles(t *testing.T, s *Store) (names []string) {
	t.Helper()
	for cursor, more := "", true; more; more = cursor != "" {
		v, err := s.Verify(t.Context(), cursor)
		must(t, err)
		for _, file := range v.Damaged {
			names = append(names, file.Name)
		}
		cursor = v.Next
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func TestVerifyNamesEachKindOfFile(t *testing.T) {
	sound, table := tabledStore(t)
	flip := func(at int64) func(*testing.T, string) {
		return func(t *testing.T, path string) { invert(t, path, at, 6) }
	}
	remove := func(t *testing.T, path string) { must(t, os.Remove(path)) }
	cut := func(t *testing.T, path string) { must(t, os.Truncate(path, 8)) }
	for i, c := range []struct {
		file   string
		damage func(*testing.T, string)
	}{
		{table, flip(100)}, {table, cut}, {table, remove},
		{manifestName, flip(11)},
		{logName(1), flip(30)}, {logName(1), remove},
		{memName(1), flip(30)},
		{fileID(2).path(), cut}, {fileID(2).path(), remove},
	} {
		t.Run(fmt.Sprint(i, c.file), func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "store")
			must(t, os.CopyFS(dir, os.DirFS(sound)))
			s := open(t, dir)
			s.StopAging()
			put(t, s, "checkpointed", []byte("x"))
			must(t, s.Checkpoint())
			put(t, s, "logged", []byte("x"))
			if got := damagedFiles(t, s); got != nil {
				t.Fatalf("in a sound store: %v", got)
			}
			c.damage(t, filepath.Join(dir, c.file))
			if got := damagedFiles(t, s); !slices.Equal(got, []string{c.file}) {
				t.Errorf("got %v", got)
			}
		})
	}
}

func TestVerifyBesideWritesAndCompactions(t *testing.T) {
	s, done := open(t, t.TempDir()), make(chan error)
	go func() {
		var err error
		for i := 0; i < 60 && err == nil; i++ {
			err = s.Write(t.Context(), fmt.Sprint(i%3), &rados.WriteOp{Data: make([]byte, maxShared+i%2)})
			if err == nil && i%4 == 0 {
				err = s.exclusively(s.flush)
			}
		}
		done <- err
	}()
	for {
		if got := damagedFiles(t, s); got != nil {
			t.Errorf("a false alarm: %v", got)
		}
		select {
		case err := <-done:
			must(t, err)
			return
		default:
		}
	}
}
