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
	// sync passes over files that have been removed.
	sync(files ...fileID) error
	read(from value, offset int, p []byte) error
	readAll(file fileID) ([]byte, error)
	remove(file fileID) error
	list() ([]fileID, error)
	close()
}

func (f fileID) name() string { return fmt.Sprintf("%012x", uint64(f)) }

// Opening a shared file costs more than reading a value from it, so a few stay
// open. Not for long, or a file that was lost or replaced would go unnoticed.
const (
	maxHandles = 128
	handleLife = time.Second
)

// diskVolume is a directory.
type diskVolume struct {
	dir string

	mu      sync.Mutex
	handles map[fileID]handle
}

type handle struct {
	*os.File
	opened time.Time
}

func newDiskVolume(dir string) *diskVolume {
	return &diskVolume{dir: dir, handles: map[fileID]handle{}}
}

func (d *diskVolume) path(file fileID) string { return filepath.Join(d.dir, file.name()) }

// open spares os.OpenFile's five further system calls, which only a pipe or a socket needs.
func (d *diskVolume) open(file fileID, flags int) (*os.File, error) {
	for path := d.path(file); ; {
		fd, err := unix.Open(path, flags|unix.O_CLOEXEC, fileMode)
		if err == nil {
			return os.NewFile(uintptr(fd), path), nil
		} else if !errors.Is(err, unix.EINTR) {
			return nil, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
}

func (d *diskVolume) write(file fileID, offset int, data []byte) error {
	flags := os.O_WRONLY
	if offset == 0 {
		flags |= os.O_CREATE
	}
	f, err := d.open(file, flags)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, int64(offset))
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
	if from.Length <= maxShared {
		f, err := d.handle(from.File)
		if err == nil {
			_, err = f.ReadAt(p, int64(from.Offset+offset))
		}
		if !errors.Is(err, fs.ErrClosed) { // else it has just been dropped
			return err
		}
	}
	f, err := d.open(from.File, os.O_RDONLY)
	if err != nil {
		return err
	}
	_, err = f.ReadAt(p, int64(from.Offset+offset))
	return errors.Join(err, f.Close())
}

// handle opens under the lock, so that remove cannot miss what it has opened.
func (d *diskVolume) handle(file fileID) (*os.File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if h, ok := d.handles[file]; ok && time.Since(h.opened) < handleLife {
		return h.File, nil
	}
	d.drop(file)
	for other := range d.handles {
		if len(d.handles) < maxHandles {
			break
		}
		d.drop(other)
	}
	f, err := d.open(file, os.O_RDONLY)
	if err == nil {
		d.handles[file] = handle{f, time.Now()}
	}
	return f, err
}

func (d *diskVolume) drop(file fileID) {
	if h, ok := d.handles[file]; ok {
		_ = h.Close() // it was only read
		delete(d.handles, file)
	}
}

func (d *diskVolume) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for file := range d.handles {
		d.drop(file)
	}
}

func (d *diskVolume) readAll(file fileID) ([]byte, error) { return os.ReadFile(d.path(file)) }

func (d *diskVolume) remove(file fileID) error {
	err := os.Remove(d.path(file))
	d.mu.Lock()
	defer d.mu.Unlock()
	d.drop(file)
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
