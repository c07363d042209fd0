package index

import (
	"strconv"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
)

// space is a kind of row, and the first byte of its name.
type space string

// A row about a key is named space, escaped key, 0x01, suffix. Such rows sort
// as their keys do, and move with their key in a split or a merge.
//
// The letters of short-lived rows are capitals, which sort first. So when a listing's scan
// runs past its own rows, it meets live ones, and need not step over tombstones.
const (
	keys     space = "k" // keyRow, of a key with versions
	emptied  space = "E" // keyRow, of a key that had some not long ago
	currents space = "c" // meta.Version: all that a plain listing reads
	versions space = "v" // meta.Version, newest first: the suffix is ^Counter
	pending  space = "J" // journal.Journal
	shares   space = "r" // shareRow, of tails that several versions use
	uploads  space = "u" // meta.Upload, by id
	parts    space = "p" // meta.Part, by upload id and number
	garbage  space = "G" // Garbage
)

// The other rows are named space, Seq. They stay with their shard.
const (
	entries  space = "L" // journal.Entry: the log that is not yet in a segment
	segments space = "s" // segmentRow
	dirty    space = "D" // dirtyRow: what a write touched during a split
)

// anchorRow sorts first and stays. BlueStore begins every scan, wherever it is
// to go, by seeking an object's first live row, and would step over the
// tombstones of all the short-lived ones.
const anchorRow = "!"

// maxRow is the size of a value that every backend takes.
const maxRow = 1<<20 - 1<<10

var keyedSpaces = []space{keys, emptied, currents, versions, pending, shares, uploads, parts, garbage}

const (
	separator = "\x01"
	// past sorts after any continuation: UTF-8 has no such byte.
	past = "\xff"
)

// Escaping keeps the order of keys, and frees NUL (scans take C strings) and
// the separator.
var (
	escaper   = strings.NewReplacer("\x00", "\x02\x02", "\x01", "\x02\x03", "\x02", "\x02\x04")
	unescaper = strings.NewReplacer("\x02\x02", "\x00", "\x02\x03", "\x01", "\x02\x04", "\x02")
)

// before sorts just before the rows of key, and after those of lesser keys.
func (s space) before(key string) string { return string(s) + escaper.Replace(key) }

func (s space) row(key, suffix string) string {
	return string(s) + escaper.Replace(key) + separator + suffix
}

func (s space) at(seq uint64) string { return string(s) + codec.Ordinal(seq) }

// seqOf is the inverse of at.
func seqOf(row string) uint64 {
	seq, _ := strconv.ParseUint(row[1:], 16, 64) // a foreign row counts as the oldest
	return seq
}

// keyOf returns the key that a row is about.
func keyOf(row string) string {
	key, _, _ := strings.Cut(row[1:], separator)
	if strings.IndexByte(key, 2) < 0 {
		return key
	}
	return unescaper.Replace(key)
}

func versionRow(key string, counter uint64) string { return versions.row(key, codec.Ordinal(^counter)) }

func partRow(key, upload string, number int) string {
	return parts.row(key, upload+codec.Ordinal(uint64(number))[12:])
}

// keyRow is what a commit needs to know of a key.
type keyRow struct {
	Last     journal.Number `cbor:"1,keyasint"`
	Versions int64          `cbor:"2,keyasint,omitempty"` // markers too
	Latest   *meta.Version  `cbor:"3,keyasint,omitempty"`
	Null     *meta.Version  `cbor:"4,keyasint,omitempty"` // the null version, unless it is Latest
	// NullAt is the counter of the last null version. It outlives that version,
	// so that a listing can resume after it.
	NullAt   uint64          `cbor:"5,keyasint,omitempty"`
	Receipts []shard.Receipt `cbor:"6,keyasint,omitempty"` // oldest first
	Emptied  meta.Time       `cbor:"7,keyasint,omitempty"` // when it lost its last version
}

type shareRow struct {
	Others int64 `cbor:"1,keyasint"` // the versions that use the tails, less one
}

type dirtyRow struct {
	Rows []string `cbor:"1,keyasint"`
}
