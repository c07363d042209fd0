// Package codec is the encoding of every stored record:
//
//	+----------------------------------+--------------------+
//	| CBOR map with small integer keys | CRC32C, big-endian |
//	+----------------------------------+--------------------+
//
// A reader skips keys that it does not know, so fields can be added. Strings
// are stored as byte strings, because keys and headers are bytes. Everything
// is safe for concurrent use.
package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/fxamacker/cbor/v2"
)

// ErrCorrupt is the class of all errors about damaged or missing stored data.
var ErrCorrupt = errors.New("stored data is damaged")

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
func Encode[T any](record *T) []byte {
	data := must(encoder.Marshal(record))
	return binary.BigEndian.AppendUint32(data, CRC(0, data))
}

// Decode is the inverse of Encode. It fails with ErrCorrupt.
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
