package embedded

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"

	"example.com/varve/internal/format/codec"
)

// Depending on its size, a value is stored in its record, in a file shared with other
// values, or in a file of its own. Files are only appended to, and are removed when no
// record points to them. A shared file names the record that owns each value, so that
// Compact can move the last live values out of it:
//
//	+--------+----------------+--------+-------+----
//	| length | key of record  | length | value | ...     lengths are uvarints
//	+--------+----------------+--------+-------+----
const (
	maxInline      = 256 // Badger rewrites a record many times over, as it merges its levels
	maxShared      = 256 << 10
	sharedFileSize = 8 << 20
)

// fileID numbers value files, from 1. One that a commit has used is never reused.
type fileID uint64

// values keeps the value files.
type values struct {
	volume volume

	mu      sync.Mutex
	last    fileID
	writing map[fileID]bool // files that are in use although they may have no usage yet

	syncing   sync.Mutex
	syncError error // the first error of syncShared
}

// missingError says that a value's file is gone, cut short or on a bad sector.
type missingError struct{ file fileID }

func (e *missingError) Error() string {
	return fmt.Sprintf("%v: the file values/%s is missing, too short or unreadable", codec.ErrCorrupt, e.file.name())
}

func (*missingError) Unwrap() error { return codec.ErrCorrupt }

func (vs *values) load(v value, offset int, p []byte) error {
	if v.File == 0 {
		copy(p, v.Inline[offset:])
		return nil
	}
	err := vs.volume.read(v, offset, p)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) || badSector(err) {
		return &missingError{v.File}
	} else if err != nil {
		return unavailable(err)
	}
	return nil
}

// allocate returns a new file's number. The caller must later call finish for it.
func (vs *values) allocate() fileID {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	vs.last++
	vs.writing[vs.last] = true
	return vs.last
}

func (vs *values) lastAllocated() fileID {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	return vs.last
}

// create writes a whole file durably. If it succeeds, the caller must later call finish for
// the file.
func (vs *values) create(data []byte) (fileID, error) {
	file := vs.allocate()
	err := vs.write(file, 0, data)
	if err == nil {
		err = vs.volume.sync(file)
	}
	if err != nil {
		vs.finish(file, false)
		return 0, unavailable(err)
	}
	return file, nil
}

// write appends to a file that has offset bytes.
func (vs *values) write(file fileID, offset int, data []byte) error {
	if offset == 0 {
		_ = vs.volume.remove(file) // a crash may have left an orphan with this number
	}
	return vs.volume.write(file, offset, data)
}

// syncShared syncs shared files. Once it has failed, it always fails: the kernel reports a
// lost write to one caller only, so the next sync would wrongly succeed.
func (vs *values) syncShared(files ...fileID) error {
	vs.syncing.Lock()
	defer vs.syncing.Unlock()
	if vs.syncError == nil {
		vs.syncError = vs.volume.sync(files...)
	}
	return vs.syncError
}

// finish ends the writing of a file, and removes it unless keep is set.
func (vs *values) finish(file fileID, keep bool) {
	if !keep {
		_ = vs.volume.remove(file) // if this fails, removeOrphans finds the file later
	}
	vs.mu.Lock()
	defer vs.mu.Unlock()
	delete(vs.writing, file)
}

// sharedFile is the file that commits append to. The zero value has none yet.
type sharedFile struct {
	file    fileID
	size    int    // on disk
	pending []byte // what the commit under way adds
}

func (f *sharedFile) add(owner string, data []byte) value {
	f.pending = appendFrame(appendFrame(f.pending, owner), data)
	return value{File: f.file, Offset: f.size + len(f.pending) - len(data), Length: len(data)}
}

// flush writes the pending values.
func (vs *values) flush(f *sharedFile) error {
	if len(f.pending) == 0 {
		return nil
	}
	if err := vs.write(f.file, f.size, f.pending); err != nil {
		return unavailable(err)
	}
	f.size, f.pending = f.size+len(f.pending), f.pending[:0]
	return nil
}

// seal ends the appending to f, and drops what is pending.
func (vs *values) seal(f *sharedFile) {
	if f.file != 0 {
		vs.finish(f.file, f.size > 0)
	}
	*f = sharedFile{}
}

func appendFrame[T string | []byte](to []byte, data T) []byte {
	return append(binary.AppendUvarint(to, uint64(len(data))), data...)
}

// cutFrame splits off the first frame. If it is torn, both results are nil.
func cutFrame(data []byte) (frame, rest []byte) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n) {
		return nil, nil
	}
	return data[n:][:size], data[n:][size:]
}
