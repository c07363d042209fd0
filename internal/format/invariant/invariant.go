// Package invariant reports states that the protocol rules out.
//
// A gateway cannot tell a bug from damage that has passed its checksum, and must build
// on neither. So a broken invariant is an error of class codec.ErrCorrupt: it fails the
// request, nothing is written, and GC keeps what it concerns. The simulator has no
// damage, so there it is a panic, which no background task can swallow.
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
