package localfs

import (
	"context"
	"io/fs"
	"os"
	"strings"
)

// Tree is what a folder holds.
type Tree struct {
	Files   []string // regular files, by slash-separated names inside the folder
	Bytes   int64    // of those
	Skipped []Skipped
	Errors  []error // of the parts that could not be read

	dir     string
	exclude fs.FileInfo
}

// Skipped is something that is not a file to store.
type Skipped struct{ Path, What string }

// Path returns the local path of one of the Files. It does not clean the
// folder's path, since ".." after a symbolic link is not lexical.
func (t *Tree) Path(name string) string { return strings.TrimSuffix(t.dir, "/") + "/" + name }

// Scan finds the files in dir. It follows no symbolic link below dir, so it
// neither loops nor leaves the folder. If store is the path of an embedded
// store, it skips that too, because a store that is copied into itself grows as
// it is read.
func Scan(ctx context.Context, dir, store string) (*Tree, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	t := &Tree{dir: dir}
	t.exclude, _ = os.Stat(store) // nil unless the store is local
	if info, err := os.Stat(dir); err == nil && t.isStore(info) {
		t.skipStore(dir)
	} else {
		t.add(ctx, "", entries)
	}
	return t, ctx.Err()
}

func (t *Tree) add(ctx context.Context, parent string, entries []fs.DirEntry) {
	for _, entry := range entries {
		name := parent + entry.Name()
		info, err := entry.Info()
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			t.Errors = append(t.Errors, err)
		case info.Mode().IsRegular():
			t.Files, t.Bytes = append(t.Files, name), t.Bytes+info.Size()
		case info.Mode()&fs.ModeSymlink != 0:
			t.Skipped = append(t.Skipped, Skipped{t.Path(name), "a symbolic link"})
		case !info.IsDir():
			t.Skipped = append(t.Skipped, Skipped{t.Path(name), "a device, pipe or socket"})
		case t.isStore(info):
			t.skipStore(t.Path(name))
		default:
			children, err := os.ReadDir(t.Path(name))
			if err != nil {
				t.Errors = append(t.Errors, err)
			}
			t.add(ctx, name+"/", children)
		}
	}
}

func (t *Tree) isStore(info fs.FileInfo) bool {
	return t.exclude != nil && os.SameFile(info, t.exclude)
}

func (t *Tree) skipStore(path string) {
	t.Skipped = append(t.Skipped, Skipped{path, "the store's own folder"})
}
