// Package invariant reports states that the protocol rules out.
//
// A gateway cannot tell a bug from damage that has passed its checksum, and must not write
// on top of either. So a broken invariant is an error that matches codec.ErrCorrupt: the
// request fails, nothing is written, and GC keeps the objects concerned. The simulator
// injects no damage, so there a broken invariant is a bug. It panics, so that no background
// task can swallow the error.
package invariant

import (
	"fmt"
	"sync/atomic"

	"example.com/varve/internal/format/codec"
)

// ErrBroken is the class of the errors that Broken returns.
var ErrBroken = fmt.Errorf("%w, or Varve has a bug: an invariant is broken", codec.ErrCorrupt)

var panicking atomic.Int64

// Broken returns the error for an invariant that does not hold.
func Broken(format string, args ...any) error {
	err := fmt.Errorf("%w: %s", ErrBroken, fmt.Sprintf(format, args...))
	if panicking.Load() > 0 {
		panic(err)
	}
	return err
}

// Panic makes Broken panic, in the whole process, until stop is called.
func Panic() (stop func()) {
	panicking.Add(1)
	return func() { panicking.Add(-1) }
}
