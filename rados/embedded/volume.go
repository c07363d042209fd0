package embedded

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
)

// volume is where value files are. Its errors are those of package os.
type volume interface {
	// write appends durably to a file that has offset bytes. Zero starts it afresh.
	write(file fileID, offset int, data []byte) error
	read(file fileID, offset int, p []byte) error
	readAll(file fileID) ([]byte, error)
	remove(file fileID) error
	list() ([]fileID, error)
}

func (f fileID) name() string { return fmt.Sprintf("%012x", uint64(f)) }

// diskVolume is a directory.
type diskVolume string

func (d diskVolume) path(file fileID) string { return filepath.Join(string(d), file.name()) }

func (d diskVolume) write(file fileID, offset int, data []byte) error {
	flags := os.O_WRONLY
	if offset == 0 {
		flags |= os.O_CREATE | os.O_TRUNC
	}
	f, err := os.OpenFile(d.path(file), flags, fileMode)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(data, int64(offset)); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil && offset == 0 {
		return syncPath(string(d))
	}
	return err
}

func (d diskVolume) read(file fileID, offset int, p []byte) error {
	f, err := os.Open(d.path(file))
	if err != nil {
		return err
	}
	_, err = f.ReadAt(p, int64(offset))
	return errors.Join(err, f.Close())
}

func (d diskVolume) readAll(file fileID) ([]byte, error) { return os.ReadFile(d.path(file)) }

func (d diskVolume) remove(file fileID) error { return os.Remove(d.path(file)) }

func (d diskVolume) list() (files []fileID, err error) {
	entries, err := os.ReadDir(string(d))
	for _, entry := range entries {
		if n, err := strconv.ParseUint(entry.Name(), 16, 64); err == nil && fileID(n).name() == entry.Name() {
			files = append(files, fileID(n))
		}
	}
	return files, err
}

type memoryVolume struct {
	mu    sync.RWMutex
	files map[fileID][]byte
}

func newMemoryVolume() *memoryVolume { return &memoryVolume{files: map[fileID][]byte{}} }

func (m *memoryVolume) write(file fileID, offset int, data []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.files[file] = append(m.files[file][:offset], data...)
	return nil
}

func (m *memoryVolume) read(file fileID, offset int, p []byte) error {
	data, err := m.readAll(file)
	if err == nil && copy(p, data[min(offset, len(data)):]) < len(p) {
		return io.EOF
	}
	return err
}

func (m *memoryVolume) readAll(file fileID) ([]byte, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	data, ok := m.files[file]
	if !ok {
		return nil, fs.ErrNotExist
	}
	return data, nil
}

func (m *memoryVolume) remove(file fileID) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.files, file)
	return nil
}

func (m *memoryVolume) list() ([]fileID, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Collect(maps.Keys(m.files)), nil
}
