// Package rados is Varve's object layer: atomic compound operations on one
// object, with the semantics of Ceph's RADOS.
//
// An object has data, extended attributes (xattrs), a sorted map of rows (its
// omap) and a version. One operation is atomic and, once acknowledged,
// durable. Operations on one object are linearizable; nothing spans two.
//
// A Store is safe for concurrent use. It keeps no reference to an operation after the call
// returns, and what it returns belongs to the caller.
//
// Start with [Store], [WriteOp] and [ReadOp]. The subpackage ceph implements Store on a
// Ceph pool, and embedded implements it on a local directory.
package rados

import (
	"context"
	"errors"
)

// Store is a pool of objects.
type Store interface {
	// Read runs op on the named object. A missing object is ErrNotFound.
	Read(ctx context.Context, name string, op *ReadOp) (*Result, error)

	// Write applies all of op or none of it, and may do so more than once.
	//
	// librados sends a write again by itself after a reset connection, and an OSD
	// recognises the repeat only among the last few thousand writes of its
	// placement group. So before Write returns, op may be executed several times,
	// with other writes in between, and the caller gets the last answer:
	//
	//   - A write may take effect and still fail with ErrGuard, ErrExists,
	//     ErrNotFound, ErrNewer or ErrOlder, because of what it did itself.
	//   - A write without guards, or whose guards hold again, may apply twice. The
	//     second time it may undo a later write, or bring a removed object back.
	//     It may also apply once and then fail with ErrNoSpace.
	//
	// After ErrUnknown, any of this may also happen after Write has returned.
	Write(ctx context.Context, name string, op *WriteOp) error

	// List returns about limit object names, in no set order. The first cursor
	// is "", and so is the one returned with the last page. An object that
	// exists throughout a listing appears in it. So may one that has been removed,
	// for as long as a pool snapshot holds it.
	List(ctx context.Context, cursor string, limit int) (names []string, next string, err error)

	// Close releases the store. Later calls fail with ErrUnavailable.
	Close() error
}

// Compactor is a Store that gives disk space back only when asked.
type Compactor interface {
	// Compact returns the space of removed objects to the file system.
	Compact(ctx context.Context) error
}

// Verifier is a Store that keeps its data in files that nothing else checks, as Ceph's
// scrub does for a pool.
type Verifier interface {
	// Verify checks the next few megabytes of the files. The first cursor is "". Damage is
	// reported in the result, not as an error, and several calls may name the same file.
	Verify(ctx context.Context, cursor string) (*Verification, error)

	// Files names the files that hold an object's data and xattrs, so that a report of
	// damage to the object can point to them.
	Files(ctx context.Context, name string) ([]string, error)
}

// Verification is the result of one call of Verify.
type Verification struct {
	Damaged []DamagedFile
	Bytes   int64  // that the call has read
	Next    string // the cursor to go on from, or "" at the end
}

// DamagedFile is a file, named within the store's directory, and what is wrong with it.
type DamagedFile struct{ Name, Detail string }

// The classes of failure. Test for them with errors.Is.
var (
	ErrNotFound    = errors.New("no such object")                    // ENOENT
	ErrExists      = errors.New("object exists")                     // EEXIST
	ErrGuard       = errors.New("guard failed")                      // ECANCELED
	ErrNewer       = errors.New("object is newer than asserted")     // ERANGE
	ErrOlder       = errors.New("object is older than asserted")     // EOVERFLOW
	ErrInvalid     = errors.New("invalid operation")                 // EINVAL
	ErrNameTooLong = errors.New("name too long")                     // ENAMETOOLONG
	ErrTooLarge    = errors.New("write or object too large")         // EMSGSIZE, EFBIG
	ErrNoSpace     = errors.New("the store is full")                 // ENOSPC, EDQUOT
	ErrUnavailable = errors.New("the store is unavailable")          // nothing was applied
	ErrUnknown     = errors.New("the outcome of a write is unknown") // it may have landed, or land later
)

// Limits that every backend enforces.
const (
	MaxObjectName = 2048
	MaxXattrName  = 100
	MaxWrite      = 90 << 20
	MaxObject     = 128 << 20
	MaxScan       = 1024 // rows that one Scan returns
)
