package checksum

import (
	"encoding/binary"

	"example.com/varve/internal/format/meta"
)

// crc is arithmetic on polynomials modulo that of a CRC of size bytes. Bits
// are reversed, as in the CRC: the top one is the coefficient of x^0.
type crc struct {
	polynomial uint64
	size       int
}

func (c crc) one() uint64 { return 1 << (8*c.size - 1) }

func (c crc) multiply(a, b uint64) uint64 {
	var product uint64
	for bit := c.one(); bit != 0; bit >>= 1 {
		if a&bit != 0 {
			product ^= b
		}
		b = b>>1 ^ c.polynomial*(b&1) // times x
	}
	return product
}

// shift returns x^(8n), the effect on a CRC of n more bytes.
func (c crc) shift(n int64) uint64 {
	result := c.one()
	for power := c.one() >> 8; n > 0; n >>= 1 {
		if n&1 != 0 {
			result = c.multiply(result, power)
		}
		power = c.multiply(power, power)
	}
	return result
}

// concatenate returns the CRC of the parts' bytes without reading them. Where
// a CRC starts from the value that it is inverted by at the end, as these do,
// crc(A B) = crc(A) x^(8 len(B)) + crc(B).
func (c crc) concatenate(parts []meta.Part) []byte {
	var total uint64
	for _, part := range parts {
		var sum uint64
		for _, b := range part.Checksum.Sum {
			sum = sum<<8 | uint64(b)
		}
		total = c.multiply(total, c.shift(part.Blob.Size)) ^ sum
	}
	return binary.BigEndian.AppendUint64(nil, total)[8-c.size:]
}
