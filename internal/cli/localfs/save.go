// Package localfs moves objects between a store and local files. [Scan] finds the
// files to upload, and [Save] and [Folder] write downloads.
//
// A file is saved whole or not at all. A name that comes from a key never
// reaches outside its folder, whether by "..", by an absolute path or by a
// symbolic link, and no two names share a file. Everything is safe for
// concurrent use.
package localfs

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"
)

// ErrUnsafeName says that a name does not map to one file inside a folder.
var ErrUnsafeName = errors.New(`the name has an empty, "." or ".." part, or a NUL, so it is no path inside the folder`)

// Content is what to save.
type Content struct {
	Modified time.Time
	WriteTo  func(io.Writer) error
}

// Folder is a local folder that confines what is saved in it.
type Folder struct{ root *os.Root }

// OpenFolder opens a folder, and makes it first if need be.
func OpenFolder(dir string) (*Folder, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	return &Folder{root}, nil
}

// Close releases the folder.
func (f *Folder) Close() error { return f.root.Close() }

func checkName(name string) error {
	if !fs.ValidPath(name) || name == "." || strings.ContainsRune(name, 0) {
		return ErrUnsafeName
	}
	return nil
}

// Mkdir makes the folder "name/" and its parents. "" is f itself.
func (f *Folder) Mkdir(name string) error {
	if name == "" {
		return nil
	}
	name = strings.TrimSuffix(name, "/")
	if err := checkName(name); err != nil {
		return err
	}
	return f.root.MkdirAll(name, 0o777)
}

// Save writes the file with a slash-separated name, and returns its path. A
// symbolic link of that name is replaced, not followed.
func (f *Folder) Save(name string, content Content) (string, error) {
	if err := checkName(name); err != nil {
		return "", err
	}
	if err := f.root.MkdirAll(path.Dir(name), 0o777); err != nil {
		return "", cannotWrite(f.root, name, err)
	}
	return filepath.Join(f.root.Name(), name), replace(f.root, name, content)
}

// Save writes to a path that the user chose, as cp would: through a symbolic
// link, and under base if the path is a folder. It returns the file's path, or
// "" for a device or a pipe, which can only be written in place.
func Save(target, base string, content Content) (string, error) {
	info, err := os.Stat(target)
	switch {
	case err == nil && info.IsDir(), strings.HasSuffix(target, "/"):
		folder, err := OpenFolder(target)
		if err != nil {
			return "", err
		}
		defer folder.Close()
		return folder.Save(base, content)
	case err == nil && (!info.Mode().IsRegular() || isDescriptor(target)):
		return "", writeInPlace(target, content)
	}
	resolved := target
	if err == nil {
		resolved, err = filepath.EvalSymlinks(target)
		if err != nil {
			return "", err
		}
	}
	dir, name := filepath.Split(resolved)
	root, err := os.OpenRoot(dir + ".")
	if err != nil {
		return "", fmt.Errorf("cannot write %s: %w", target, errors.Unwrap(err))
	}
	defer root.Close()
	return target, replace(root, name, content)
}

// isDescriptor reports whether target names a file that the caller has open:
// replacing that would leave the caller with the old one.
func isDescriptor(target string) bool {
	return target == "/dev/stdout" || target == "/dev/stderr" || strings.HasPrefix(target, "/dev/fd/")
}

func writeInPlace(target string, content Content) error {
	file, err := os.OpenFile(target, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	return errors.Join(content.WriteTo(file), file.Close())
}

// replace writes a temporary file beside name, and renames it once it is on
// disk. A file that is replaced keeps its permissions.
func replace(root *os.Root, name string, content Content) (err error) {
	old, statErr := root.Lstat(name)
	if statErr == nil && old.IsDir() {
		return cannotWrite(root, name, errors.New("a folder has that name"))
	}
	keepMode := statErr == nil && old.Mode().IsRegular()
	temp := path.Join(path.Dir(name), ".varve-"+rand.Text())
	file, err := root.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return cannotWrite(root, name, err)
	}
	defer func() {
		if err != nil {
			_ = file.Close() // It may be closed already.
			err = errors.Join(err, root.Remove(temp))
		}
	}()
	if keepMode {
		if err := file.Chmod(old.Mode().Perm()); err != nil {
			return cannotWrite(root, name, err)
		}
	}
	if err := content.WriteTo(file); err != nil {
		return err
	}
	syncErr := file.Sync()
	closeErr := file.Close()
	timeErr := root.Chtimes(temp, time.Time{}, content.Modified)
	if err := errors.Join(syncErr, closeErr, timeErr); err != nil {
		return cannotWrite(root, name, err)
	}
	if err := root.Rename(temp, name); err != nil {
		return cannotWrite(root, name, err)
	}
	return nil
}

// cannotWrite names the file that the user knows, instead of a temporary one.
func cannotWrite(root *os.Root, name string, err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	if errors.Is(err, fs.ErrExist) {
		err = errors.New("a file stands where its folder should be")
	}
	return fmt.Errorf("cannot write %s: %w", filepath.Join(root.Name(), name), err)
}
