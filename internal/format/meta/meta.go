// Package meta is the vocabulary that all layers share: versions, buckets,
// uploads, and the errors that callers test for.
//
// Its types are stored, so a field's CBOR number must never be changed or reused. Start
// reading at Version and Bucket. The package does no I/O. Values that a gateway returns may
// be shared: treat them as read-only.
package meta

import (
	"time"

	"example.com/varve/internal/format/codec"
)

// Format is the newest stored format that this build reads and writes.
const Format = codec.Format

// S3's limits.
const (
	MaxKey        = 1024
	MaxParts      = 10_000
	MinPartSize   = 5 << 20
	MaxPartSize   = 5 << 30
	MaxObjectSize = MaxParts * MaxPartSize
)

// Time is an instant in nanoseconds since 1970. Zero means "never". It is for
// people and for cleaning up; it never orders changes.
type Time int64

// TimeOf converts t, clamped to the years that a Time can hold (1678 to 2262).
func TimeOf(t time.Time) Time {
	if t.IsZero() {
		return 0
	}
	return Time(t.Sub(time.Unix(0, 0))) // Sub saturates
}

// Std returns t in UTC, or the zero time.Time for "never".
func (t Time) Std() time.Time {
	if t == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(t)).UTC()
}

// Sub returns how long after u comes t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Field is a named text: a header, a piece of user metadata or a tag.
type Field struct {
	_     struct{} `cbor:",toarray"`
	Name  string
	Value string
}
