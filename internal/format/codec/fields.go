package codec

import "encoding/binary"

// Quick is a record that is read so often that reflection is too slow for it.
type Quick interface {
	// DecodeQuickly reads the record's usual forms. For any other it calls
	// Decline, and the record is zeroed and decoded as all others are.
	DecodeQuickly(*Fields)
}

// Fields reads the part of CBOR that Encode writes. Once it has declined, it
// returns zeros.
type Fields struct {
	rest     string // one copy of the record, which its strings share
	declined bool
}

// CBOR's major types.
const (
	majorUint   = 0
	majorBytes  = 2
	majorArray  = 4
	majorMap    = 5
	majorSimple = 7

	simpleTrue = 21
)

// Decline gives up on the record.
func (f *Fields) Decline() { f.rest, f.declined = "", true }

// head reads the start of an item of a major type, and returns its argument.
func (f *Fields) head(major byte) uint64 {
	if f.rest == "" || f.rest[0]>>5 != major {
		f.Decline()
		return 0
	}
	info, rest := f.rest[0]&31, f.rest[1:]
	if info < 24 {
		f.rest = rest
		return uint64(info)
	}
	size := 1 << (info - 24)
	if size > 8 || size > len(rest) || major == majorSimple {
		f.Decline()
		return 0
	}
	var number [8]byte
	copy(number[8-size:], rest)
	f.rest = rest[size:]
	return binary.BigEndian.Uint64(number[:])
}

// Uint reads a number of at most limit.
func (f *Fields) Uint(limit uint64) uint64 {
	n := f.head(majorUint)
	if n > limit {
		f.Decline()
		return 0
	}
	return n
}

// True reads a flag. Records leave out those that are false.
func (f *Fields) True() bool {
	if f.head(majorSimple) != simpleTrue {
		f.Decline()
	}
	return !f.declined
}

// Text reads a string.
func (f *Fields) Text() string {
	n := f.head(majorBytes)
	if n > uint64(len(f.rest)) {
		f.Decline()
		return ""
	}
	text := f.rest[:n]
	f.rest = f.rest[n:]
	return text
}

// Array reads the start of an array of n items.
func (f *Fields) Array(n uint64) {
	if f.head(majorArray) != n {
		f.Decline()
	}
}

// Length reads the start of an array, and returns how many items it has.
func (f *Fields) Length() int {
	n := f.head(majorArray)
	if n > uint64(len(f.rest)) { // each item takes a byte at least
		f.Decline()
		return 0
	}
	return int(n)
}

// Struct yields the numbers of a struct's fields, which must ascend. The caller
// reads each field's value, or declines.
func (f *Fields) Struct(yield func(field uint64) bool) {
	var last uint64
	for n := f.head(majorMap); n > 0 && !f.declined; n-- {
		if field := f.head(majorUint); field <= last || !yield(field) {
			f.Decline()
		} else {
			last = field
		}
	}
}
