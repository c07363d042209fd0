package embedded

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
	"example.com/varve/rados/internal/check"
)

// Verify's cursor is either tableCursor followed by the number of the last table checked,
// or the key of the last record checked.
const (
	tableCursor   = "t"
	verifyRecords = 1024 // in one call
)

func (f fileID) path() string { return "values/" + f.name() }

// Verify implements rados.Verifier, for all namespaces. It reads each table, and checks
// that each value file is as long as the records require. It cannot check the values'
// contents: the layers above keep the checksums for those.
func (s *Store) Verify(ctx context.Context, cursor string) (*rados.Verification, error) {
	if err := check.Context(ctx); err != nil {
		return nil, err
	}
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.leave()
	switch {
	case s.dir == nil:
		return &rados.Verification{}, nil
	case cursor == "":
		return s.verifyLogs(ctx)
	case strings.HasPrefix(cursor, tableCursor):
		return s.verifyNextTable(cursor[len(tableCursor):])
	}
	return s.verifyValues(cursor)
}

// verifyNextTable reads one table. Those that compactions write meanwhile have
// higher numbers, so it gets to them too.
func (s *Store) verifyNextTable(after string) (*rados.Verification, error) {
	ids := s.watch.relist().ids()
	next := slices.IndexFunc(ids, func(id uint64) bool { return codec.Ordinal(id) > after })
	if next < 0 {
		return &rados.Verification{Next: recordPrefix}, nil
	}
	id := ids[next]
	v := &rados.Verification{Next: tableCursor + codec.Ordinal(id)}
	if info, err := os.Stat(filepath.Join(s.dir.path, tableName(id))); err == nil {
		v.Bytes = info.Size()
	}
	return v, noteTable(v, s.watch.recordFailure(id, verifyTable(s.dir.path, id)))
}

// noteTable adds a damaged table to v, and returns any other error.
func noteTable(v *rados.Verification, err error) error {
	damage, ok := errors.AsType[*tableError](err)
	if !ok {
		return err
	}
	v.Damaged = append(v.Damaged, rados.DamagedFile{Name: damage.name, Detail: damage.cause.Error()})
	return nil
}

func (s *Store) verifyValues(after string) (*rados.Verification, error) {
	v, seen := &rados.Verification{}, 0
	furthest := map[fileID]reach{}
	snap := s.snapshot()
	err := snap.walk(recordPrefix, successor(after), func(key, data []byte) bool {
		v.Bytes += int64(len(key) + len(data))
		if r, err := codec.Decode[record](data); err == nil { // else reads of the object say so
			for _, value := range r.values() {
				if end := int64(value.Offset + value.Length); value.File != 0 && end > furthest[value.File].end {
					furthest[value.File] = reach{string(key), end}
				}
			}
		}
		seen++
		if seen == verifyRecords {
			v.Next = string(key)
		}
		return v.Next == ""
	})
	snap.release()
	if err != nil {
		v.Next = "" // the rest cannot be walked
		return v, noteTable(v, err)
	}
	for file, r := range furthest {
		problem, err := s.shortfall(file, r)
		if err != nil {
			return v, noteTable(v, err)
		} else if problem != "" {
			v.Damaged = append(v.Damaged, rados.DamagedFile{Name: file.path(), Detail: problem})
		}
	}
	slices.SortFunc(v.Damaged, func(a, b rados.DamagedFile) int { return strings.Compare(a.Name, b.Name) })
	return v, nil
}

// reach is how far into a file the record under key points.
type reach struct {
	key string
	end int64
}

// shortfall describes why a file cannot hold a record's value, or returns "" if it can.
func (s *Store) shortfall(file fileID, r reach) (string, error) {
	info, err := os.Stat(filepath.Join(s.dir.path, file.path()))
	switch {
	case err == nil && info.Size() < r.end:
		return fmt.Sprintf("it has been cut short, to %d of at least %d bytes", info.Size(), r.end), nil
	case err == nil:
		return "", nil
	case badSector(err):
		return err.Error(), nil
	case !errors.Is(err, fs.ErrNotExist):
		return "", unavailable(err)
	}
	// The file is missing. A file is removed only after the commit that frees it, and its
	// number is never reused, so this is damage only if the record still points to it now.
	files, err := s.filesOf(r.key)
	if err != nil || !slices.Contains(files, file.path()) {
		return "", err
	}
	return errGone.Error(), nil
}

// Files implements rados.Verifier.
func (s *Store) Files(ctx context.Context, name string) ([]string, error) {
	if err := check.Context(ctx); err != nil {
		return nil, err
	}
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.leave()
	if s.dir == nil {
		return nil, nil
	}
	return s.filesOf(s.root.keys.record(name))
}

func (s *Store) filesOf(key string) (files []string, err error) {
	snap := s.snapshot()
	defer snap.release()
	r, err := fetch[record](snap, key)
	if r == nil || err != nil {
		return nil, err
	}
	for _, v := range r.values() {
		if v.File != 0 && !slices.Contains(files, v.File.path()) {
			files = append(files, v.File.path())
		}
	}
	return files, nil
}
