package embedded

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
)

// The commit log makes a commit durable with one sync. It has two files, and each new
// generation overwrites the older one, because a file that does not grow syncs in half the
// time. A store that was closed cleanly has neither file.
//
//	file    +------+--------+--------+-------+--------+--------+-------+----
//	        | salt | length | CRC32C | entry | length | CRC32C | entry | ...
//	        +------+--------+--------+-------+--------+--------+-------+----
//	entry   header, values, then pairs of key and change; each preceded by its length
//	change  nothing to delete the key, or else a byte 1 and the new value
//
// Salt, length and CRC have four bytes each, big-endian. Each CRC is seeded with the salt,
// which is random for each generation. So bytes left in the file by an earlier generation
// cannot be mistaken for an entry, even if a client chose those bytes.
const (
	logFiles    = 2
	saltSize    = 4
	entryPrefix = 8
)

// entry is one commit.
type entry struct {
	entryHeader
	values  []byte            // what it adds to a shared file, unless that has been synced
	changes map[string][]byte // a nil value deletes
}

type entryHeader struct {
	Commit   uint64 `cbor:"1,keyasint"` // one more than the last
	LastFile fileID `cbor:"2,keyasint,omitempty"`
	File     fileID `cbor:"3,keyasint,omitempty"` // where values belong
	Offset   int    `cbor:"4,keyasint,omitempty"`
}

func (e *entry) size() int {
	size := len(e.values)
	for key, data := range e.changes {
		size += changeSize(key, data)
	}
	return size
}

func (e *entry) appendTo(out []byte) []byte {
	out = appendFrame(appendFrame(out, codec.Encode(&e.entryHeader)), e.values)
	for key, data := range e.changes {
		out = appendFrame(out, key)
		if data == nil {
			out = append(out, 0)
		} else {
			out = append(append(binary.AppendUvarint(out, uint64(1+len(data))), 1), data...)
		}
	}
	return out
}

func decodeEntry(data []byte) (*entry, error) {
	e := &entry{changes: map[string][]byte{}}
	header, data := cutFrame(data)
	e.values, data = cutFrame(data)
	for len(data) > 0 {
		var key, change []byte
		key, data = cutFrame(data)
		change, data = cutFrame(data)
		if len(change) == 0 {
			e.changes[string(key)] = nil
		} else {
			e.changes[string(key)] = change[1:]
		}
	}
	return e, codec.DecodeInto(header, &e.entryHeader)
}

// commitLog is used only by the leader. A store in memory has a nil one, which keeps
// nothing.
type commitLog struct {
	dir  string
	sync func(*os.File) error

	current int      // which file is being written
	file    *os.File // nil until this generation's first entry
	offset  int
	salt    uint32
	buffer  []byte
}

func newCommitLog(dir string) *commitLog {
	return &commitLog{dir: dir, sync: func(f *os.File) error { return unix.Fdatasync(int(f.Fd())) }}
}

func logName(number int) string { return fmt.Sprint("commits.", number) }

func (l *commitLog) path(number int) string { return filepath.Join(l.dir, logName(number)) }

// append makes e durable. After an error that matches rados.ErrUnknown, a restart may or
// may not find e. After any other error it will not.
func (l *commitLog) append(e *entry) error {
	if l == nil {
		return nil
	}
	if err := l.open(); err != nil {
		return unavailable(err)
	}
	out := l.buffer[:0]
	if l.offset == 0 {
		out = binary.BigEndian.AppendUint32(out, l.salt)
	}
	start := len(out)
	out = e.appendTo(append(out, make([]byte, entryPrefix)...))
	body := out[start+entryPrefix:]
	binary.BigEndian.PutUint32(out[start:], uint32(len(body)))
	binary.BigEndian.PutUint32(out[start+4:], codec.CRC(l.salt, body))
	if cap(out) <= 2*maxBatchBytes {
		l.buffer = out
	}
	if _, err := l.file.WriteAt(out, int64(l.offset)); err != nil {
		return unavailable(err) // the entry is torn, and the next takes its place
	}
	if err := l.sync(l.file); err != nil {
		return fmt.Errorf("%w: %w", rados.ErrUnknown, err)
	}
	l.offset += len(out)
	return nil
}

func (l *commitLog) open() error {
	if l.file != nil {
		return nil
	}
	f, err := os.OpenFile(l.path(l.current), os.O_WRONLY|os.O_CREATE, fileMode)
	if err != nil {
		return err
	}
	if err := syncPath(l.dir); err != nil {
		return errors.Join(err, f.Close())
	}
	var salt [saltSize]byte
	_, _ = rand.Read(salt[:]) // it cannot fail
	l.file, l.offset, l.salt = f, 0, binary.BigEndian.Uint32(salt[:])
	return nil
}

// swap switches to the other file, which will be overwritten. Badger must already have that
// file's commits.
func (l *commitLog) swap() {
	if l != nil && l.file != nil {
		_ = l.file.Close() // all that counts has been synced
		l.file, l.current = nil, (l.current+1)%logFiles
	}
}

// remove gives the files' space back. Badger must have all their commits.
func (l *commitLog) remove() {
	if l != nil {
		l.swap()
		for number := range logFiles {
			_ = os.Remove(l.path(number)) // a restart skips what Badger has
		}
	}
}

// read returns the sound entries of both files, in no set order.
func (l *commitLog) read() (entries []*entry, err error) {
	for number := 0; l != nil && number < logFiles; number++ {
		data, err := os.ReadFile(l.path(number))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		// A commit that was written but not synced is about to become visible, so it must be
		// made durable first.
		syncErr := syncPath(l.path(number))
		if err := errors.Join(err, syncErr); err != nil {
			return nil, fileFailure(logName(number), err)
		}
		for body := range soundEntries(data) {
			e, err := decodeEntry(body)
			if err != nil {
				return nil, err
			}
			entries = append(entries, e)
		}
	}
	return entries, nil
}

// soundEntries yields the entries of a file that pass their CRC. It continues after one
// that fails, because a gap in the commit numbers then shows that the file is damaged, and
// not merely torn at its end.
func soundEntries(file []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := file[min(saltSize, len(file)):]; len(rest) > entryPrefix; {
			length, crc := int(binary.BigEndian.Uint32(rest)), binary.BigEndian.Uint32(rest[4:])
			rest = rest[entryPrefix:]
			if length == 0 || length > len(rest) {
				return
			}
			if codec.CRC(binary.BigEndian.Uint32(file), rest[:length]) == crc {
				if !yield(rest[:length]) {
					return
				}
			}
			rest = rest[length:]
		}
	}
}
