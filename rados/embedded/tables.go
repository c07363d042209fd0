package embedded

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sync/errgroup"

	"example.com/varve/internal/format/codec"
)

// verifyTables reads all tables that the MANIFEST of the store in dir lists, and changes
// nothing. It must pass before Badger opens the store, because Badger may start a
// compaction at once. It skips unlisted tables, which a crash may have left half written.
func verifyTables(dir string) error {
	listed, err := listedTables(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	ids := slices.Sorted(maps.Keys(listed))
	failures := make([]error, len(ids))
	var workers errgroup.Group
	workers.SetLimit(runtime.GOMAXPROCS(0))
	for i, id := range ids {
		workers.Go(func() error {
			failures[i] = verifyTable(dir, id)
			return nil
		})
	}
	return errors.Join(workers.Wait(), errors.Join(failures...))
}

// listedTables returns the tables that the MANIFEST lists, by their ids.
func listedTables(dir string) (map[uint64]badger.TableManifest, error) {
	f, err := os.Open(filepath.Join(dir, "badger", badger.ManifestFilename))
	if err != nil {
		return nil, err
	}
	defer f.Close()
	manifest, _, err := badger.ReplayManifestFile(f, 0, badger.Options{})
	if err != nil { // try again: if the file grew during the read, Badger reports a bad length
		_, err = f.Seek(0, io.SeekStart)
		if err == nil {
			manifest, _, err = badger.ReplayManifestFile(f, 0, badger.Options{})
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w: the file badger/%s: %w", codec.ErrCorrupt, badger.ManifestFilename, err)
	}
	return manifest.Tables, nil
}

// verifyTable reads all of one table.
func verifyTable(dir string, id uint64) error {
	f, err := os.Open(filepath.Join(dir, tableName(id)))
	if err != nil {
		return tableFailure(id, err)
	}
	defer f.Close()
	index, err := readIndex(f)
	if err != nil {
		return tableFailure(id, err)
	}
	var buffer []byte
	for _, b := range index.blocks {
		buffer, err = b.read(f, buffer)
		if err != nil {
			return tableFailure(id, err)
		}
	}
	return nil
}

// tableFailure classifies an error from reading a table. A lack of file
// descriptors or of permission, for example, is no damage.
func tableFailure(id uint64, err error) error {
	errno, fromSystem := errors.AsType[syscall.Errno](err)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = errGone
	case fromSystem && !badSector(errno):
		return unavailable(err)
	}
	return &tableError{tableName(id), err}
}

// badSector reports whether the disk or the file system has found a file damaged.
func badSector(err error) bool {
	return errors.Is(err, syscall.EIO) || errors.Is(err, syscall.EBADMSG) || errors.Is(err, syscall.EUCLEAN)
}
