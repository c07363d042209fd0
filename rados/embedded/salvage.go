package embedded

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// unfinished is where in its directory a salvaged store is built. While it is
// there and badger/ is not, Open refuses the directory.
const unfinished = "unfinished-salvage"

// StrayRows starts the name of each object in which Salvage keeps rows whose own
// object it could not find.
const StrayRows = "salvaged-rows."

// Damage is something wrong that Salvage has found.
type Damage struct {
	File   string // within the store's directory, or "" if no one file is to blame
	Detail string
	// Harmless says that the damage lost nothing. Otherwise writes may be missing, and data
	// that they replaced or removed may have come back.
	Harmless bool
}

// SalvageOptions configures Salvage. Each field may be nil, and no two calls overlap.
type SalvageOptions struct {
	Found  func(Damage)
	Copied func(bytes int64)
	// Finish may change the copy before anybody else can open it.
	Finish func(*Store) error
}

// Salvage copies whatever can be read of the store in from to a new store in to, which must
// be missing or empty. It opens no file in from for writing, and therefore reads that store
// without Badger. After an error, to holds no store.
//
// Each key gets the newest value found in any readable part of a table or a log, so the
// parts of one object may be of different ages. A value that cannot be read is left out of
// its object. Values are not verified, because this layer has no checksum for them.
func Salvage(ctx context.Context, from, to string, opts SalvageOptions) (err error) {
	unlock, err := lockForReading(from)
	if err != nil {
		return fmt.Errorf("salvage %s: %w", from, err)
	}
	defer unlock()
	if err := prepareTarget(from, to); err != nil {
		return fmt.Errorf("salvage to %s: %w", to, err)
	}
	work := filepath.Join(to, unfinished)
	if err := os.Mkdir(work, dirMode); err != nil {
		return err
	}
	if err := salvageInto(ctx, from, work, opts); err != nil {
		return errors.Join(err, os.RemoveAll(work))
	}
	return moveUp(work)
}

func salvageInto(ctx context.Context, from, to string, opts SalvageOptions) (err error) {
	source := &damagedStore{dir: from, found: opts.Found}
	defer source.close()
	if err := source.open(); err != nil {
		return err
	}
	target, err := Open(to)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, target.Close()) }()
	if err := copyObjects(ctx, source, target, opts.Copied); err != nil {
		return err
	}
	if opts.Finish == nil {
		return nil
	}
	return opts.Finish(target)
}

// lockForReading keeps the store from being opened, and creates no file to do so.
func lockForReading(dir string) (unlock func(), err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == "badger" || e.Name() == "values" }) {
		return nil, errors.New("it holds no store")
	}
	var held []*os.File
	unlock = func() {
		for _, f := range held {
			_ = f.Close() // it was only locked
		}
	}
	for _, name := range []string{"lock", "badger"} { // Badger's lock on its directory still works if our lock file is gone
		f, err := os.Open(filepath.Join(dir, name))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			held = append(held, f)
			err = unix.Flock(int(f.Fd()), unix.LOCK_SH|unix.LOCK_NB)
		}
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrLocked
		}
		if err != nil {
			unlock()
			return nil, err
		}
	}
	return unlock, nil
}

// prepareTarget makes to an empty directory outside from.
func prepareTarget(from, to string) error {
	if to == "" {
		return errors.New("the directory's name is empty")
	}
	inside, err := within(to, from)
	if err != nil {
		return err
	} else if inside {
		return errors.New("it lies within the damaged store, which is to stay as it is")
	}
	if err := os.MkdirAll(to, dirMode); err != nil {
		return err
	}
	entries, err := os.ReadDir(to)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if entry.Name() != "lost+found" { // it comes with a volume
			return fmt.Errorf("it is not empty: it holds %q", entry.Name())
		}
	}
	return (&directory{path: to}).checkOwner(os.Geteuid())
}

// within reports whether path, which need not exist, is dir or lies below it by any route.
func within(path, dir string) (bool, error) {
	outer, err := os.Stat(dir)
	if err != nil {
		return false, err
	}
	// The path is not cleaned, because ".." after a symbolic link leads to the parent of the
	// link's target.
	at, err := os.Stat(path)
	for errors.Is(err, fs.ErrNotExist) && path != "." {
		parent, last := filepath.Split(strings.TrimRight(path, "/"))
		if last == ".." {
			return false, err
		}
		path = cmp.Or(parent, ".")
		at, err = os.Stat(path)
	}
	for err == nil && !os.SameFile(at, outer) {
		below := at
		path += "/.."
		at, err = os.Stat(path)
		if err == nil && os.SameFile(at, below) {
			return false, nil
		}
	}
	return err == nil, err
}

// moveUp moves a closed store into the parent directory. It moves badger/ last, so that the
// parent does not count as a store until everything is there.
func moveUp(work string) error {
	to := filepath.Dir(work)
	entries, err := os.ReadDir(work)
	if err != nil {
		return err
	}
	move := func(name string) error { return os.Rename(filepath.Join(work, name), filepath.Join(to, name)) }
	for _, entry := range entries {
		if entry.Name() == "badger" {
			continue
		}
		if err := move(entry.Name()); err != nil {
			return err
		}
	}
	if err := syncPath(to); err != nil {
		return err
	}
	if err := move("badger"); err != nil {
		return err
	}
	_ = os.Chmod(to, dirMode)      // it may be somebody else's mount point
	_ = syncPath(filepath.Dir(to)) // the parent need not be readable
	return errors.Join(os.Remove(work), syncPath(to))
}
