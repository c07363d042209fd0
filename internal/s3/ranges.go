package s3

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/s3err"
)

// span is a stretch of a version's bytes.
type span struct{ offset, length int64 }

func (s span) contentRange(size int64) string {
	return fmt.Sprintf("bytes %d-%d/%d", s.offset, s.offset+s.length-1, size)
}

// rangeError says that a range has no byte of the object.
type rangeError struct {
	requested string
	size      int64
}

func (e *rangeError) Error() string        { return e.Unwrap().Error() }
func (e *rangeError) contentRange() string { return fmt.Sprintf("bytes */%d", e.size) }

func (e *rangeError) Unwrap() error {
	return s3err.InvalidRange.With("RangeRequested", e.requested).With("ActualObjectSize", strconv.FormatInt(e.size, 10))
}

// splitRange parses "bytes=FIRST-LAST", and gives -1 for a side that is empty.
func splitRange(header string) (first, last int64, ok bool) {
	spec, ok := strings.CutPrefix(header, "bytes=")
	from, to, dashed := strings.Cut(spec, "-")
	first, firstOK := parseBound(from)
	last, lastOK := parseBound(to)
	return first, last, ok && dashed && firstOK && lastOK && spec != "-" && (last < 0 || first <= last)
}

func parseBound(text string) (int64, bool) {
	if text == "" {
		return -1, true
	}
	if n, err := strconv.ParseUint(text, 10, 63); err == nil {
		return int64(n), true
	}
	return math.MaxInt64, strings.Trim(text, "0123456789") == "" // too large is still a number
}

// parseRange returns what a Range header selects. As in S3, a header that is
// malformed or has several ranges selects the whole, and partial is false.
func parseRange(header string, size int64) (s span, partial bool, err error) {
	first, last, ok := splitRange(header)
	switch {
	case !ok, first < 0 && last > 0 && size == 0: // any suffix of nothing is the whole
		return span{0, size}, false, nil
	case first < 0: // a suffix
		first, last = size-min(last, size), size-1
	case last < 0 || last >= size:
		last = size - 1
	}
	if first >= size {
		return span{}, false, &rangeError{header, size}
	}
	return span{first, last - first + 1}, true, nil
}

// parseCopyRange is parseRange for the source of a part. Here S3 refuses a range that is
// malformed, open-ended or too long.
func parseCopyRange(header string, size int64) (span, error) {
	if header == "" {
		return span{0, size}, nil
	}
	first, last, ok := splitRange(header)
	if !ok || first < 0 || last < 0 {
		return span{}, s3err.Argument("x-amz-copy-source-range", header, "must have the form bytes=first-last")
	}
	if last >= size {
		return span{}, &rangeError{header, size}
	}
	return span{first, last - first + 1}, nil
}

// findPart returns where the nth part of an object lies, and its checksum. An
// object that was not uploaded in parts is its own first part.
func findPart(object *gateway.Object, n int) (span, meta.Checksum, error) {
	if object.Parts == 0 && n == 1 {
		return span{0, object.Size}, object.Checksum, nil
	}
	if object.Parts == 0 || n > len(object.PartList) {
		return span{}, meta.Checksum{}, s3err.InvalidPart.Errorf("The object has no part %d.", n)
	}
	var offset int64
	for _, part := range object.PartList[:n-1] {
		offset += part.Blob.Size
	}
	part := object.PartList[n-1]
	return span{offset, part.Blob.Size}, part.Checksum, nil
}
