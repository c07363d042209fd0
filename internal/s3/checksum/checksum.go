// Package checksum verifies the checksums that clients send with their bytes,
// and derives the checksum of an object from those of its parts.
//
// A reader that finds a mismatch fails with an S3 error instead of io.EOF, and
// goes on failing. A reader belongs to one goroutine at a time; the rest of
// the package holds no state.
package checksum

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"hash"
	"hash/crc32"
	"hash/crc64"
	"strconv"
	"strings"
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/zeebo/xxh3"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

// Algorithm is a checksum algorithm, as S3 spells it.
type Algorithm string

// The algorithms.
const (
	CRC32     Algorithm = "CRC32"
	CRC32C    Algorithm = "CRC32C"
	CRC64NVME Algorithm = "CRC64NVME"
	SHA1      Algorithm = "SHA1"
	SHA256    Algorithm = "SHA256"
	SHA512    Algorithm = "SHA512"
	MD5       Algorithm = "MD5"
	XXHash64  Algorithm = "XXHASH64"
	XXHash3   Algorithm = "XXHASH3"
	XXHash128 Algorithm = "XXHASH128"
)

// Algorithms lists them all.
var Algorithms = []Algorithm{CRC32, CRC32C, CRC64NVME, SHA1, SHA256, SHA512, MD5, XXHash64, XXHash3, XXHash128}

const headerPrefix = "x-amz-checksum-"

// polynomials holds those of the CRCs, with their bits reversed.
var polynomials = map[Algorithm]uint64{CRC32: crc32.IEEE, CRC32C: crc32.Castagnoli, CRC64NVME: 0x9a6c9329ac4bc9b5}

var nvmeTable = sync.OnceValue(func() *crc64.Table { return crc64.MakeTable(polynomials[CRC64NVME]) })

// ParseAlgorithm takes the name of an algorithm in any case.
func ParseAlgorithm(name string) (Algorithm, error) {
	for _, a := range Algorithms {
		if strings.EqualFold(name, string(a)) {
			return a, nil
		}
	}
	return "", s3err.InvalidRequest.Errorf("The checksum algorithm %.40q is not supported. Use one of %v.", name, Algorithms)
}

// Header returns the name of the header or trailer that carries a's sums.
func (a Algorithm) Header() string { return headerPrefix + strings.ToLower(string(a)) }

// Element returns the name of the XML element that carries a's sums.
func (a Algorithm) Element() string { return "Checksum" + string(a) }

// New returns a hash for a, which must be one of Algorithms.
func (a Algorithm) New() hash.Hash {
	switch a {
	case CRC32:
		return crc32.NewIEEE()
	case CRC32C:
		return crc32.New(crc32.MakeTable(crc32.Castagnoli))
	case CRC64NVME:
		return crc64.New(nvmeTable())
	case SHA1:
		return sha1.New()
	case SHA256:
		return sha256.New()
	case SHA512:
		return sha512.New()
	case MD5:
		return md5.New()
	case XXHash64:
		return xxhash.New()
	case XXHash3:
		return xxh3.New()
	case XXHash128:
		return xxh3.New128()
	}
	panic("unknown checksum algorithm " + a)
}

// decode parses a sum as a client writes it. A malformed sum is reported as a mismatch,
// since no body can have it.
func (a Algorithm) decode(text string) ([]byte, error) {
	sum, err := base64.StdEncoding.DecodeString(text)
	if size := a.New().Size(); err != nil || len(sum) != size {
		return nil, s3err.BadDigest.Errorf("%s is not the base 64 of %d bytes.", a.Header(), size).
			Worded("Value for " + a.Header() + " header is invalid.")
	}
	return sum, nil
}

func (a Algorithm) mismatch() error {
	return s3err.BadDigest.Errorf("The %s that was sent does not match the bytes.", a).
		Worded("The " + string(a) + " you specified did not match the calculated checksum.")
}

// Format returns c as S3 writes it for an object of that many parts.
func Format(c meta.Checksum, parts int) string {
	text := base64.StdEncoding.EncodeToString(c.Sum)
	if c.Composite {
		text += "-" + strconv.Itoa(parts)
	}
	return text
}

// The types of checksum.
const (
	composite  = "COMPOSITE"
	fullObject = "FULL_OBJECT"
)

// Type returns c's type as S3 spells it.
func Type(c meta.Checksum) string {
	if c.Composite {
		return composite
	}
	return fullObject
}
