package feed

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
)

// ErrBadCursor says that a text is not a cursor.
var ErrBadCursor = errors.New("not a cursor; use the cursor field of a change")

// position says how far one shard's log has been read: all entries up to Seq, and the first
// records of the next entry.
type position struct {
	journal.LSN
	records int
}

// Cursor is a position in a bucket's feed. It is not safe for concurrent use.
type Cursor struct {
	bucket    meta.BucketID
	positions []position
	// newest is the latest log entry from which the cursor has read a change. A backup that
	// lacks any change that the cursor has read also lacks this entry, so checking it detects a
	// store that was put back from such a backup.
	newest shard.LogPoint
}

// Bucket returns the bucket that the cursor belongs to, whatever its name.
func (c *Cursor) Bucket() meta.BucketID { return c.bucket }

func (c *Cursor) at(shard journal.ShardID) *position {
	if i := slices.IndexFunc(c.positions, func(p position) bool { return p.Shard == shard }); i >= 0 {
		return &c.positions[i]
	}
	return nil
}

func (c *Cursor) drop(shard journal.ShardID) {
	c.positions = slices.DeleteFunc(c.positions, func(p position) bool { return p.Shard == shard })
}

// A cursor's text is the following in base 64. All numbers except the CRC are varints.
//
//	| 2 | bucket | shard, seq, time of newest | shard, seq, records | ... | CRC32C |
//
// A cursor of format 1 does not have newest.
const cursorFormat = 2

func (c *Cursor) String() string {
	raw := []byte{cursorFormat}
	for _, n := range [...]uint64{uint64(c.bucket), uint64(c.newest.LSN.Shard), c.newest.LSN.Seq, uint64(c.newest.Time)} {
		raw = binary.AppendUvarint(raw, n)
	}
	for _, p := range c.positions {
		for _, n := range [...]uint64{uint64(p.Shard), p.Seq, uint64(p.records)} {
			raw = binary.AppendUvarint(raw, n)
		}
	}
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(raw, codec.CRC(0, raw)))
}

// Parse is the inverse of String.
func Parse(text string) (*Cursor, error) {
	bad := fmt.Errorf("%q is %w", text, ErrBadCursor)
	raw, err := base64.RawURLEncoding.DecodeString(text)
	n := len(raw) - crc32.Size
	if err != nil || n < 1 || raw[0] != 1 && raw[0] != cursorFormat || codec.CRC(0, raw[:n]) != binary.BigEndian.Uint32(raw[n:]) {
		return nil, bad
	}
	var numbers []uint64
	for r := bytes.NewReader(raw[1:n]); r.Len() > 0; {
		number, err := binary.ReadUvarint(r)
		if err != nil {
			return nil, bad
		}
		numbers = append(numbers, number)
	}
	if raw[0] == 1 && len(numbers) > 0 {
		numbers = slices.Insert(numbers, 1, 0, 0, 0)
	}
	if len(numbers) < 7 || len(numbers)%3 != 1 {
		return nil, bad
	}
	c := &Cursor{bucket: meta.BucketID(numbers[0])}
	c.newest = shard.LogPoint{LSN: journal.LSN{Shard: journal.ShardID(numbers[1]), Seq: numbers[2]}, Time: meta.Time(numbers[3])}
	for p := range slices.Chunk(numbers[4:], 3) {
		c.positions = append(c.positions, position{journal.LSN{Shard: journal.ShardID(p[0]), Seq: p[1]}, int(uint32(p[2]))})
	}
	return c, nil
}
