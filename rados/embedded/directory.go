package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"
	"golang.org/x/sys/unix"

	"example.com/varve/internal/format/codec"
)

const (
	fileMode = 0o600
	dirMode  = 0o700
)

// ownerOnlyACL is "u::rwx,g::-,o::-" as Linux stores it. Badger creates its files according
// to the umask, which belongs to the whole process and so must not be changed here. A
// default ACL on the directory overrides the umask.
const ownerOnlyACL = "\x02\x00\x00\x00" +
	"\x01\x00\x07\x00\xff\xff\xff\xff" + "\x04\x00\x00\x00\xff\xff\xff\xff" + "\x20\x00\x00\x00\xff\xff\xff\xff"

// directory is a store's directory, locked.
type directory struct {
	path string
	lock *flock.Flock

	// The bytes in Badger's memtable logs and in its tables before it is opened. There are
	// memtable logs only after a crash.
	logs, tables int64
}

func (d *directory) badger() string { return filepath.Join(d.path, "badger") }
func (d *directory) values() string { return filepath.Join(d.path, "values") }
func (d *directory) unlock() error  { return d.lock.Unlock() }

func lockDirectory(path string) (*directory, error) {
	if path == "" {
		return nil, errors.New("the directory's name is empty")
	}
	if err := os.MkdirAll(path, dirMode); err != nil {
		return nil, err
	}
	d := &directory{path: path, lock: flock.New(filepath.Join(path, "lock"), flock.SetPermissions(fileMode))}
	if err := cmp.Or(d.checkOurs(), d.checkOwner(os.Geteuid())); err != nil {
		return nil, err
	}
	if locked, err := d.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, ErrLocked
	}
	return d, nil
}

// checkOurs refuses to create a store in a directory that holds other files. The store
// would put its own files among them, secret keys included, and would eventually remove any
// whose names it uses. A new store creates values/ first, then badger/, and only then
// anything else, so a directory that has both is a store.
func (d *directory) checkOurs() error {
	// List the directory before testing for a store, because another process may be creating
	// one right now.
	entries, err := os.ReadDir(d.path)
	if err != nil {
		return err
	}
	foreign := slices.IndexFunc(entries, func(entry fs.DirEntry) bool {
		switch name := entry.Name(); name {
		case "badger", "values":
			inside, _ := os.ReadDir(filepath.Join(d.path, name))
			return len(inside) > 0 || !entry.IsDir()
		default: // hidden files and lost+found come with volumes
			return name != "lock" && name != "lost+found" && name[0] != '.'
		}
	})
	exists := func(path string) bool { _, err := os.Stat(path); return err == nil }
	if foreign >= 0 && exists(filepath.Join(d.path, "lock")) {
		// A store's lock is there, so this is a store that has lost a folder.
		for _, pair := range [][2]string{{"badger", "values"}, {"values", "badger"}} {
			if exists(filepath.Join(d.path, pair[0])) && !exists(filepath.Join(d.path, pair[1])) {
				return fmt.Errorf("%w: the folder %s/ is missing", codec.ErrCorrupt, pair[1])
			}
		}
	}
	if foreign >= 0 && (!exists(d.badger()) || !exists(d.values())) {
		return fmt.Errorf("it holds %q, but no whole store: name a new or empty directory, such as %s",
			entries[foreign].Name(), filepath.Join(d.path, "store"))
	}
	return nil
}

// checkOwner keeps root from adding files that the store's owner could not open. If there
// is no store yet, the owner of the directory is taken to be the intended user.
func (d *directory) checkOwner(user int) error {
	var stat unix.Stat_t
	if user == 0 && (unix.Stat(d.badger(), &stat) == nil || unix.Stat(d.path, &stat) == nil) && stat.Uid != 0 {
		return fmt.Errorf("it belongs to another user: run this as that user (sudo -u '#%d' varve ...)", stat.Uid)
	}
	return nil
}

func (d *directory) create() error {
	valuesErr := os.MkdirAll(d.values(), dirMode)
	badgerErr := os.Mkdir(d.badger(), dirMode)
	if err := errors.Join(valuesErr, badgerErr); err != nil {
		return err
	}
	// Where there are no ACLs, the directory's mode keeps others out until restrict runs.
	_ = unix.Setxattr(d.badger(), "system.posix_acl_default", []byte(ownerOnlyACL), 0)
	// Make the directory private only if it holds nothing but the store.
	const ours = 3 // badger, values and lock
	if entries, err := os.ReadDir(d.path); err == nil && len(entries) == ours {
		_ = os.Chmod(d.path, dirMode) // it may be somebody else's mount point
	}
	_ = syncPath(filepath.Dir(d.path)) // the parent need not be readable
	return syncPath(d.path)
}

// restrict makes Badger's files private to their owner. It ignores errors, because Badger
// may delete a file at any time.
func (d *directory) restrict() {
	entries, _ := os.ReadDir(d.badger())
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && info.Mode().Perm() != fileMode {
			_ = os.Chmod(filepath.Join(d.badger(), entry.Name()), fileMode)
		}
	}
}

func syncPath(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
