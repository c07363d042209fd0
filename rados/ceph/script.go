//go:build ceph

package ceph

// #include "call.h"
import "C"

import (
	"encoding/binary"
	"slices"
	"sync"

	"example.com/varve/rados"
	"example.com/varve/rados/internal/check"
)

// script is an operation in the form that call.h describes.
type script []byte

// scripts recycles the buffers of writes, most of which carry a head's copy of a version.
var scripts = sync.Pool{New: func() any { return new(script) }}

func (s *script) numbers(list ...uint64) {
	for _, n := range list {
		*s = binary.NativeEndian.AppendUint64(*s, n)
	}
}

func addString[T string | []byte](s *script, text T) {
	s.numbers(uint64(len(text)))
	*s = append(append(*s, text...), 0)
}

func (s *script) pair(name string, value []byte) {
	addString(s, name)
	addString(s, value)
}

func (s *script) names(step uint64, names []string) {
	if len(names) > 0 {
		s.numbers(step, uint64(len(names)))
		for _, name := range names {
			addString(s, name)
		}
	}
}

// newScript starts a script. If mustExist, a missing object fails it even
// without guards.
func newScript(buffer script, object string, guards []rados.Guard, mustExist bool, size int) script {
	s := slices.Grow(buffer[:0], size+len(object)+256)
	addString(&s, object)
	if mustExist || len(guards) > 0 && guards[0].Kind != rados.AssertExists && !refusesEmpty(guards) {
		s.numbers(C.STEP_ASSERT_EXISTS)
	}
	for _, guard := range guards {
		switch guard.Kind {
		case rados.AssertExists:
			s.numbers(C.STEP_ASSERT_EXISTS)
		case rados.AssertVersion:
			s.numbers(C.STEP_ASSERT_VERSION, guard.Version)
		case rados.CmpXattr:
			s.numbers(C.STEP_CMP_XATTR, uint64(guard.Cmp))
			s.pair(guard.Name, guard.Value)
		case rados.CmpOmap:
			s.numbers(C.STEP_CMP_ROW, uint64(guard.Cmp))
			s.pair(guard.Name, guard.Value)
		}
	}
	return s
}

// refusesEmpty reports whether guards are sure to fail on an object without xattrs or rows.
//
// Other guards need assert_exists before them. While a pool snapshot holds a removed object,
// a write's comparisons take it for an empty one, and assert_version takes any missing object
// for an old one. These do not, which matters because it would make their writes 7% slower.
func refusesEmpty(guards []rados.Guard) bool {
	if len(guards) == 0 || guards[0].Kind != rados.CmpXattr && guards[0].Kind != rados.CmpOmap {
		return false
	}
	first := guards[0]
	return first.Cmp == rados.EQ && len(first.Value) > 0 || first.Cmp == rados.NE && len(first.Value) == 0
}

func writeScript(buffer script, object string, op *rados.WriteOp) script {
	const perEntry = 32
	size := check.Size(op) - len(op.Data) + perEntry*(len(op.SetRows)+len(op.RemoveRows))
	s := newScript(buffer, object, op.Guards, !check.Creates(op) && len(op.Guards) == 0, size)
	if op.Exclusive {
		s.numbers(C.STEP_CREATE, 1)
	} else if op.Create || len(op.SetRows) > 0 && len(op.RemoveXattrs) > 0 { // rmxattr comes before the rows create it
		s.numbers(C.STEP_CREATE, 0)
	}
	if op.Data != nil {
		s.numbers(C.STEP_WRITE)
	}
	for _, xattr := range op.SetXattrs {
		s.numbers(C.STEP_SET_XATTR)
		s.pair(xattr.Name, xattr.Value)
	}
	for _, name := range op.RemoveXattrs {
		s.numbers(C.STEP_REMOVE_XATTR)
		addString(&s, name)
	}
	if len(op.SetRows) > 0 {
		s.numbers(C.STEP_SET_ROWS, uint64(len(op.SetRows)))
		for _, row := range op.SetRows {
			s.pair(row.Name, row.Value)
		}
	}
	s.names(C.STEP_REMOVE_ROWS, op.RemoveRows)
	if op.Remove {
		s.numbers(C.STEP_REMOVE)
	}
	return s
}

// readScript also returns how many sections the reply will have.
func readScript(object string, op *rados.ReadOp) (s script, sections int) {
	sections = len(op.Scans) + min(len(op.Rows), 1)
	if op.Xattrs {
		sections++
	}
	s = newScript(nil, object, op.Guards, len(op.Guards)+op.Length+sections == 0, 0)
	if op.Length > 0 { // to librados, zero means everything
		s.numbers(C.STEP_READ, uint64(op.Offset), uint64(min(op.Length, rados.MaxObject)))
	}
	if op.Xattrs {
		s.numbers(C.STEP_GET_XATTRS)
	}
	s.names(C.STEP_GET_ROWS, op.Rows)
	for _, scan := range op.Scans {
		s.numbers(C.STEP_SCAN, uint64(min(scan.Limit, rados.MaxScan)))
		addString(&s, scan.After)
		addString(&s, scan.Prefix)
	}
	return s, sections
}

// reply is the part of a call's reply that has not been decoded yet.
type reply []byte

func (r *reply) number() uint64 {
	n := binary.NativeEndian.Uint64(*r)
	*r = (*r)[8:]
	return n
}

func (r *reply) bytes() []byte {
	size := r.number()
	text := slices.Clip((*r)[:size])
	*r = (*r)[size+1:]
	return text
}

func (r *reply) page() rados.Page {
	page := rados.Page{More: r.number() != 0}
	page.Rows = make([]rados.Pair, r.number())
	for i := range page.Rows {
		page.Rows[i] = rados.Pair{Name: string(r.bytes()), Value: r.bytes()}
	}
	return page
}

func (r *reply) byName() map[string][]byte {
	pairs := r.page().Rows
	values := make(map[string][]byte, len(pairs))
	for _, pair := range pairs {
		values[pair.Name] = pair.Value
	}
	return values
}

// fill puts the sections that op asked for into res, whose values point into r.
func (r *reply) fill(res *rados.Result, op *rados.ReadOp) {
	if op.Xattrs {
		res.Xattrs = r.byName()
	}
	if len(op.Rows) > 0 {
		res.Rows = r.byName()
	}
	for range op.Scans {
		res.Pages = append(res.Pages, r.page())
	}
}
