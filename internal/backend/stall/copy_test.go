package stall

import (
	"fmt"
	"testing"
	"time"

	"example.com/varve/rados"
)

func TestLargeRowsDoNotPushOutSmallOnes(t *testing.T) {
	c := newRowCopy("", time.Minute)
	read := func(name string, size int) *rados.ReadOp {
		op := &rados.ReadOp{Rows: []string{name}}
		c.noteRead(op, &rados.Result{Version: 1, Rows: map[string][]byte{name: make([]byte, size)}}, 0, 0)
		return op
	}
	small := read("small", 500)
	for i := range 40 {
		read(fmt.Sprint(i), 1<<20)
	}
	if c.answer(small, 0) == nil {
		t.Error("the small row has gone")
	}
}

func TestTheCopyIsBounded(t *testing.T) {
	c := newRowCopy("", time.Minute)
	for i := range 1000 {
		c.noteRead(&rados.ReadOp{Rows: []string{fmt.Sprint("absent", i)}}, &rados.Result{Version: 1}, 0, 0)
	}
	if len(c.rows) != 0 {
		t.Errorf("names that do not exist take %d rows", len(c.rows))
	}
	for i := range 40 {
		op := &rados.ReadOp{Rows: []string{fmt.Sprint(i)}}
		c.noteRead(op, &rados.Result{Version: 1, Rows: map[string][]byte{op.Rows[0]: make([]byte, 1<<20)}}, 0, 0)
		size := 0
		for _, r := range c.rows {
			size += len(r.value)
		}
		if size > maxSize || c.answer(op, 0) == nil {
			t.Fatalf("after %d rows the copy has %d bytes, or lacks the last", i+1, size)
		}
	}
}
