package embedded

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/dgraph-io/badger/v4"
)

// prepare gets the directory ready for Badger to open, whether it is new or was left by a
// crash. It changes nothing until the inspection has passed.
func (d *directory) prepare() error {
	if _, err := os.Stat(d.badger()); errors.Is(err, fs.ErrNotExist) {
		return d.create()
	}
	in, err := inspect(d.path)
	if err != nil {
		return err
	}
	for _, index := range in.listed {
		last := index.blocks[len(index.blocks)-1]
		d.tables += last.offset + last.length
	}
	for _, log := range in.mems {
		path := filepath.Join(d.path, log.name)
		if log.newest <= in.flushed {
			// The tables have all of it. Replaying an old copy could bring deleted keys back.
			err = os.Remove(path)
		} else {
			// A commit that was written but not synced is about to become visible, so it must
			// be made durable first.
			err = errors.Join(os.Truncate(path, int64(log.size)), syncPath(path))
			d.logs += int64(log.size)
		}
		if err != nil {
			return err
		}
	}
	return removeUnusable(d.path)
}

// removeUnusable removes Badger's auxiliary files if they are so damaged that Badger would
// refuse to start. They hold none of the store's data, and Badger creates them again.
func removeUnusable(dir string) error {
	const registrySize, registryEnd, discardSize = 28, "Hello Badger", 1 << 20
	entries, err := os.ReadDir(filepath.Join(dir, "badger"))
	if err != nil {
		return err
	}
	for _, entry := range entries {
		name := entry.Name()
		if name != badger.KeyRegistryFileName && name != "DISCARD" && filepath.Ext(name) != ".vlog" {
			continue
		}
		path := filepath.Join(dir, "badger", name)
		start, size, err := readStartOf(path, 2*registrySize)
		if err != nil && !badSector(err) {
			return err
		}
		var usable bool
		switch name {
		case badger.KeyRegistryFileName: // the store uses no encryption keys
			usable = size == registrySize && strings.HasSuffix(string(start), registryEnd)
		case "DISCARD": // statistics of the value logs
			usable = size == discardSize
		default: // no value is large enough to go to a value log
			usable = soundLogHeader(start)
		}
		if !usable {
			if err := os.Remove(path); err != nil {
				return err
			}
		}
	}
	return nil
}

// readStartOf returns the first bytes of a file, and its size.
func readStartOf(path string, limit int64) (start []byte, size int64, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, 0, err
	}
	start = make([]byte, min(limit, info.Size()))
	if _, err := f.ReadAt(start, 0); err != nil {
		return nil, 0, err
	}
	return start, info.Size(), nil
}
