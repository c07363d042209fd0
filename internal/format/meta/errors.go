package meta

import "errors"

// Something is not there.
var (
	ErrNoSuchBucket  = errors.New("no such bucket")
	ErrNoSuchKey     = errors.New("no such key")
	ErrNoSuchVersion = errors.New("no such version")
	ErrNoSuchUpload  = errors.New("no such upload")
)

// The request conflicts with what is stored. Nothing was changed.
var (
	ErrBucketExists   = errors.New("the bucket already exists")
	ErrBucketNotEmpty = errors.New("the bucket is not empty")
	ErrBucketState    = errors.New("the bucket's state does not allow this")
	ErrReplica        = errors.New("the bucket is a read-only replica")
	ErrPrecondition   = errors.New("a precondition does not hold")
	ErrLocked         = errors.New("the version is protected by object lock")
	ErrAppendOffset   = errors.New("the write offset is not the object's size")
)

// The request is wrong in itself.
var (
	ErrInvalidBucketName = errors.New("invalid bucket name")
	ErrInvalidKey        = errors.New("invalid key")
	ErrKeyTooLong        = errors.New("the key is too long")
	ErrInvalidVersionID  = errors.New("invalid version id")
	ErrBadDigest         = errors.New("the body does not match its digest")
	ErrInvalidPart       = errors.New("a part is missing, or is not the one named")
	ErrInvalidPartOrder  = errors.New("the parts are not in ascending order")
	ErrPartTooSmall      = errors.New("a part other than the last is too small")
	ErrTooManyParts      = errors.New("too many parts")
	ErrObjectTooLarge    = errors.New("the object is too large")
)

// ErrBusy says that a request lost too many races, or was fenced. Nothing was
// changed, and trying again is safe.
var ErrBusy = errors.New("the store is busy; try again")

// MarkerError says that the version addressed is a delete marker. It is an
// ErrNoSuchKey.
type MarkerError struct {
	VersionID string
	Modified  Time
}

func (e *MarkerError) Error() string {
	return "no such key: version " + e.VersionID + " is a delete marker"
}
func (e *MarkerError) Unwrap() error { return ErrNoSuchKey }
