//go:build ceph

package ceph

// #include <rados/librados.h>
import "C"

import (
	"context"
	"fmt"
	"sort"
	"strconv"
	"syscall"

	"example.com/varve/rados"
	"example.com/varve/rados/internal/check"
)

// Ceph lists objects in the order of a 32-bit hash. Its cursors cannot be serialised, but
// one can be made for any hash. So a page includes every object that has its last hash, and
// our cursor is the next hash.
const (
	hashes  = 1 << 32
	maxPage = 4096
)

// List implements rados.Store. librados can only list synchronously, so this
// holds a thread, and ctx does not interrupt it.
func (s *Store) List(ctx context.Context, cursor string, limit int) (names []string, next string, err error) {
	if err := check.List(ctx, limit); err != nil {
		return nil, "", err
	}
	var first uint64
	if cursor != "" {
		first, err = strconv.ParseUint(cursor, 16, 32)
		if err != nil {
			return nil, "", fmt.Errorf("%w: %q is not a cursor", rados.ErrInvalid, cursor)
		}
	}
	err = s.useToRead(ctx, func(c *connection) (err error) {
		l := &lister{store: s, io: c.io}
		names, next, err = l.page(int(first), limit)
		return err
	})
	return names, next, err
}

// page lists about limit names from the hash first on.
func (l *lister) page(first, limit int) (names []string, next string, err error) {
	defer l.free()
	l.begin, l.end = l.own(C.rados_object_list_begin(l.io)), l.own(C.rados_object_list_end(l.io))

	at, err := l.list(l.startOf(first), l.end, min(limit, maxPage))
	if err != nil || !l.before(at, l.end) {
		return l.names, "", err
	}
	after := sort.Search(hashes, func(hash int) bool { return l.before(at, l.startOf(hash)) })
	for stop := l.startOf(after); l.before(at, stop); {
		at, err = l.list(at, stop, maxPage)
		if err != nil {
			return nil, "", err
		}
	}
	if after < hashes {
		next = strconv.FormatInt(int64(after), 16)
	}
	return l.names, next, nil
}

// lister gathers one page, and owns the cursors that it takes.
type lister struct {
	store      *Store
	io         C.rados_ioctx_t
	begin, end C.rados_object_list_cursor
	cursors    []C.rados_object_list_cursor
	names      []string
}

func (l *lister) own(cursor C.rados_object_list_cursor) C.rados_object_list_cursor {
	l.cursors = append(l.cursors, cursor)
	return cursor
}

// blank returns a cursor for librados to overwrite: it allocates none for results.
func (l *lister) blank() C.rados_object_list_cursor { return l.own(C.rados_object_list_begin(l.io)) }

func (l *lister) free() {
	for _, cursor := range l.cursors {
		C.rados_object_list_cursor_free(l.io, cursor)
	}
}

func (l *lister) before(a, b C.rados_object_list_cursor) bool {
	return C.rados_object_list_cursor_cmp(l.io, a, b) < 0
}

func (l *lister) startOf(hash int) C.rados_object_list_cursor {
	if hash == hashes {
		return l.end
	}
	start, finish := l.blank(), l.blank()
	C.rados_object_list_slice(l.io, l.begin, l.end, C.size_t(hash), hashes, &start, &finish)
	return start
}

// list adds up to limit names from [start, stop), and returns where it got to.
func (l *lister) list(start, stop C.rados_object_list_cursor, limit int) (C.rados_object_list_cursor, error) {
	items, next := make([]C.rados_object_list_item, limit), l.blank()
	n := C.rados_object_list(l.io, start, stop, C.size_t(limit), nil, 0, &items[0], &next)
	if n < 0 {
		return nil, l.store.classify(syscall.Errno(-n), rados.ErrUnavailable)
	}
	defer C.rados_object_list_free(C.size_t(n), &items[0])
	for _, item := range items[:n] {
		l.names = append(l.names, C.GoStringN(item.oid, C.int(item.oid_length)))
	}
	return next, nil
}
