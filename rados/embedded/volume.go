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
	"time"

	"golang.org/x/sys/unix"
)

// volume is where value files are. Its errors are those of package os.
type volume interface {
	// write creates the file if offset is zero. Nothing is durable before sync.
	write(file fileID, offset int, data []byte) error
	// sync skips files that have been removed.
	sync(files ...fileID) error
	read(from value, offset int, p []byte) error
	readAll(file fileID) ([]byte, error)
	remove(file fileID) error
	list() ([]fileID, error)
	close()
}

func (f fileID) name() string { return fmt.Sprintf("%012x", uint64(f)) }

// Opening a shared file costs more than reading or appending a value, so some are kept
// open. They are reopened after handleLife, or a file that was lost or replaced would go
// unnoticed.
const (
	maxHandles = 128
	handleLife = time.Second
)

// diskVolume is a directory.
type diskVolume struct {
	dir string

	mu      sync.Mutex
	handles map[access]handle
}

// access is a file and how it is opened.
type access struct {
	file  fileID
	flags int
}

type handle struct {
	*os.File
	opened time.Time
}

func newDiskVolume(dir string) *diskVolume {
	return &diskVolume{dir: dir, handles: map[access]handle{}}
}

func (d *diskVolume) path(file fileID) string { return filepath.Join(d.dir, file.name()) }

// open avoids os.OpenFile, which makes five more system calls that only a pipe or a socket
// needs.
func (d *diskVolume) open(a access) (*os.File, error) {
	for path := d.path(a.file); ; {
		fd, err := unix.Open(path, a.flags|unix.O_CLOEXEC, fileMode)
		if err == nil {
			return os.NewFile(uintptr(fd), path), nil
		} else if !errors.Is(err, unix.EINTR) {
			return nil, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
}

func (d *diskVolume) write(file fileID, offset int, data []byte) error {
	if offset > 0 {
		return d.use(access{file, os.O_WRONLY}, true, func(f *os.File) error {
			_, err := f.WriteAt(data, int64(offset))
			return err
		})
	}
	f, err := d.open(access{file, os.O_WRONLY | os.O_CREATE})
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Close())
}

func (d *diskVolume) sync(files ...fileID) error {
	if len(files) == 0 {
		return nil
	}
	for _, file := range files {
		if err := syncPath(d.path(file)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return syncPath(d.dir)
}

func (d *diskVolume) read(from value, offset int, p []byte) error {
	return d.use(access{from.File, os.O_RDONLY}, from.Length <= maxShared, func(f *os.File) error {
		_, err := f.ReadAt(p, int64(from.Offset+offset))
		return err
	})
}

// use calls do with a file, and keeps that open if it is shared.
func (d *diskVolume) use(a access, shared bool, do func(*os.File) error) error {
	if shared {
		f, err := d.handle(a)
		if err == nil {
			err = do(f)
		}
		if !errors.Is(err, fs.ErrClosed) { // otherwise the cached handle has just been closed, so open the file again
			return err
		}
	}
	f, err := d.open(a)
	if err != nil {
		return err
	}
	return errors.Join(do(f), f.Close())
}

// handle returns a cached open file. It opens the file while holding the lock, so that a
// concurrent remove cannot miss the new handle.
func (d *diskVolume) handle(a access) (*os.File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if h, ok := d.handles[a]; ok && time.Since(h.opened) < handleLife {
		return h.File, nil
	}
	d.drop(a)
	for other := range d.handles {
		if len(d.handles) < maxHandles {
			break
		}
		d.drop(other)
	}
	f, err := d.open(a)
	if err == nil {
		d.handles[a] = handle{f, time.Now()}
	}
	return f, err
}

func (d *diskVolume) drop(a access) {
	if h, ok := d.handles[a]; ok {
		_ = h.Close() // a write that has failed since shows in sync
		delete(d.handles, a)
	}
}

func (d *diskVolume) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for a := range d.handles {
		d.drop(a)
	}
}

func (d *diskVolume) readAll(file fileID) ([]byte, error) { return os.ReadFile(d.path(file)) }

func (d *diskVolume) remove(file fileID) error {
	err := os.Remove(d.path(file))
	d.mu.Lock()
	defer d.mu.Unlock()
	d.drop(access{file, os.O_RDONLY})
	d.drop(access{file, os.O_WRONLY})
	return err
}

func (d *diskVolume) list() (files []fileID, err error) {
	entries, err := os.ReadDir(d.dir)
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

func (*memoryVolume) sync(...fileID) error { return nil }
func (*memoryVolume) close()               {}

func (m *memoryVolume) read(from value, offset int, p []byte) error {
	data, err := m.readAll(from.File)
	if err == nil && copy(p, data[min(from.Offset+offset, len(data)):]) < len(p) {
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
