package localfs

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func text(s string, then error) Content {
	return Content{Modified: time.Unix(1e9, 0), WriteTo: func(w io.Writer) error {
		_, err := io.WriteString(w, s)
		return errors.Join(err, then)
	}}
}

// wantFiles checks the regular files under dir, and their contents.
func wantFiles(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	got := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		got[name] = string(data)
		return err
	}))
	if !maps.Equal(got, want) {
		t.Errorf("files are %q, want %q", got, want)
	}
}

func TestFolderConfinesNames(t *testing.T) {
	top := t.TempDir()
	folder, err := OpenFolder(top + "/in")
	must(t, err, os.WriteFile(top+"/outside", []byte("mine"), 0o600),
		os.Symlink("..", top+"/in/up"), os.Symlink(top, top+"/in/absolute"), os.Symlink("../outside", top+"/in/link"))
	defer folder.Close()

	for _, name := range []string{"../x", "a/../../x", top + "/x", "a//b", "./a", ".", "..", "a\x00b", "up/x", "absolute/x", "up/d/x"} {
		if _, err := folder.Save(name, text("theirs", nil)); err == nil {
			t.Errorf("saved %q", name)
		}
		if err := folder.Mkdir(name + "/"); err == nil {
			t.Errorf("made the folder %q", name)
		}
	}
	long := strings.Repeat("n", 255)
	for _, name := range []string{"link", "a/b", `..\x`, long} {
		_, err := folder.Save(name, text("theirs", nil))
		must(t, err)
	}
	wantFiles(t, top, map[string]string{
		"outside": "mine", "in/link": "theirs", "in/a/b": "theirs", `in/..\x`: "theirs", "in/" + long: "theirs",
	})
}

func TestFailedSaveLeavesNothing(t *testing.T) {
	dir, broken := t.TempDir(), errors.New("broken")
	must(t, os.WriteFile(dir+"/old", []byte("old"), 0o600))
	for _, name := range []string{"old", "new"} {
		if _, err := Save(dir+"/"+name, "", text("half", broken)); !errors.Is(err, broken) {
			t.Errorf("%s: %v", name, err)
		}
	}
	wantFiles(t, dir, map[string]string{"old": "old"})
}

func TestSaveToChosenPath(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(dir+"/private", nil, 0o600), os.Symlink("private", dir+"/link"))
	for target, want := range map[string]string{
		dir + "/link": dir + "/link", dir: dir + "/base", dir + "/new/": dir + "/new/base", os.DevNull: "",
	} {
		if got, err := Save(target, "base", text("x", nil)); got != want || err != nil {
			t.Errorf("%s: saved to %q, %v; want %q", target, got, err, want)
		}
	}
	wantFiles(t, dir, map[string]string{"private": "x", "base": "x", "new/base": "x"})
	info, err := os.Stat(dir + "/private")
	must(t, err)
	if info.Mode() != 0o600 || info.ModTime().Unix() != 1e9 {
		t.Errorf("the replaced file has mode %v and time %v", info.Mode(), info.ModTime())
	}
}

func TestScan(t *testing.T) {
	dir := t.TempDir()
	must(t, os.MkdirAll(dir+"/d/empty", 0o700), os.Mkdir(dir+"/store", 0o700),
		os.WriteFile(dir+"/.hidden", []byte("1"), 0o600), os.WriteFile(dir+"/d/f", []byte("22"), 0o600),
		os.WriteFile(dir+"/store/data", nil, 0o600), os.Symlink("..", dir+"/d/loop"), syscall.Mkfifo(dir+"/pipe", 0o600))

	tree, err := Scan(t.Context(), dir+"/", dir+"/store")
	must(t, err, errors.Join(tree.Errors...))
	skipped := []Skipped{
		{dir + "/d/loop", "a symbolic link"}, {dir + "/pipe", "a device, pipe or socket"}, {dir + "/store", "the store's own folder"},
	}
	if !slices.Equal(tree.Files, []string{".hidden", "d/f"}) || tree.Bytes != 3 || !slices.Equal(tree.Skipped, skipped) {
		t.Errorf("found %+v", tree)
	}
}
