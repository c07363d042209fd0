// Package codec is the encoding of every stored record:
//
//	+----------------------------------+--------------------+
//	| CBOR map with small integer keys | CRC32C, big-endian |
//	+----------------------------------+--------------------+
//
// A reader skips keys that it does not know, so fields can be added. A record that an
// older release must neither use nor rewrite begins with a byte that holds its format. Strings
// are stored as byte strings, because keys and headers are bytes. Everything
// is safe for concurrent use.
package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

// ErrCorrupt is the class of all errors about damaged or missing stored data.
var ErrCorrupt = errors.New("stored data is damaged")

// Format is the newest stored format that this build reads and writes.
const Format = 2

// ErrNewer is the class of errors about what a later release has stored. That is no damage.
var ErrNewer = errors.New("upgrade Varve")

// Newer returns the error for a format that this build does not know.
func Newer(format int) error {
	return fmt.Errorf("the store has format %d, and this Varve knows formats up to %d: %w", format, Format, ErrNewer)
}

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	encoder = must(cbor.EncOptions{String: cbor.StringToByteString}.EncMode())
	decoder = must(cbor.DecOptions{ByteStringToString: cbor.ByteStringToStringAllowed}.DecMode())
)

// must is for failures that only a programming error can cause.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// CRC continues the CRC32C crc over data.
func CRC(crc uint32, data []byte) uint32 { return crc32.Update(crc, castagnoli, data) }

// Encode returns the stored form of a record. Records hold no maps, so equal
// records encode alike and a stored value can serve as a guard.
func Encode[T any](record *T) []byte { return EncodeAs(1, record) }

// EncodeAs is Encode for a struct that releases before that format fail to decode.
func EncodeAs[T any](format int, record *T) []byte {
	data := must(encoder.Marshal(record))
	if format > 1 {
		data = slices.Insert(data, 0, byte(format))
	}
	return binary.BigEndian.AppendUint32(data, CRC(0, data))
}

// FormatOf returns the format that a record was encoded as, if it passes its checksum.
func FormatOf(data []byte) int {
	// In CBOR, such a byte is a whole number, so nothing can follow it in a plain record.
	const smallNumbers = 24
	if len(data) > 1+crc32.Size && data[0] < smallNumbers {
		return int(data[0])
	}
	return 1
}

// Decode is the inverse of Encode. It fails with ErrCorrupt or ErrNewer.
func Decode[T any](data []byte) (*T, error) {
	record := new(T)
	return record, DecodeInto(data, record)
}

// DecodeInto is Decode into a zero record that the caller provides.
func DecodeInto[T any](data []byte, record *T) error {
	n := len(data) - crc32.Size
	if n < 0 || CRC(0, data[:n]) != binary.BigEndian.Uint32(data[n:]) {
		return fmt.Errorf("%w: a record (%T) fails its checksum", ErrCorrupt, record)
	}
	if format := FormatOf(data); format > Format {
		return Newer(format)
	} else if format > 1 {
		data, n = data[1:], n-1
	}
	if quick, ok := any(record).(Quick); ok {
		fields := Fields{rest: string(data[:n])}
		quick.DecodeQuickly(&fields)
		if !fields.declined && fields.rest == "" {
			return nil
		}
		var zero T
		*record = zero
	}
	if err := decoder.Unmarshal(data[:n], record); err != nil {
		return fmt.Errorf("%w: a record (%T) does not parse: %w", ErrCorrupt, record, err)
	}
	return nil
}

// Ordinal writes n as 16 hex digits, so that numbers compare as bytes do.
func Ordinal(n uint64) string {
	var digits [16]byte
	for i := range digits {
		digits[i] = "0123456789abcdef"[n>>(60-4*i)&15]
	}
	return string(digits[:])
}
