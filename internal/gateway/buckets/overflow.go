package buckets

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// A row of the embedded store holds less than 1 MiB, and the lifecycle rules alone may take
// that much. A record that the store refuses keeps only its first rules, followed by a note,
// and the rest of the text goes into overflow rows in the same write.
//
// What stays in the record is a valid document. So release 1, which knows nothing of those
// rows, applies some of the rules, and keeps the note when it changes another setting. That
// is safe, because no rule stops another from removing something.
const (
	// maxKept leaves room in the record for all the other settings at their limits.
	maxKept   = 256 << 10
	pieceSize = 512 << 10
	maxPieces = 255

	ruleEnd     = "</Rule>" // stored text has no "<" but in its markup
	documentEnd = "</LifecycleConfiguration>"
	noteStart   = documentEnd + "<!--continued "
	noteFormat  = noteStart + "%02x %08x-->"
	noteLength  = len(noteStart) + len("00 00000000-->")
)

// overflow is what a record says of its overflow rows. The zero value stands for none.
type overflow struct {
	pieces int
	crc    uint32 // of the whole document
}

func overflowRow(id meta.BucketID, piece int) string {
	return fmt.Sprintf("%s%s%02x", overflowPrefix, codec.Ordinal(uint64(id)), piece)
}

func (o overflow) rows(id meta.BucketID) []string {
	rows := make([]string, o.pieces)
	for i := range rows {
		rows[i] = overflowRow(id, i)
	}
	return rows
}

// overflowOf reads the note that a stored document ends in, if it does.
func overflowOf(lifecycle string) (o overflow) {
	note := lifecycle[max(len(lifecycle)-noteLength, 0):]
	if !strings.HasPrefix(note, noteStart) {
		return overflow{}
	}
	if _, err := fmt.Sscanf(note, noteFormat, &o.pieces, &o.crc); err != nil {
		return overflow{}
	}
	return o
}

// split returns the text that the record keeps, and the rows for the rest. It returns no rows
// for a document that it cannot split.
func split(id meta.BucketID, lifecycle string) (kept string, rows []rados.Pair) {
	if len(lifecycle) <= maxKept || len(lifecycle) > maxPieces*pieceSize {
		return lifecycle, nil
	}
	cut := strings.IndexByte(lifecycle[:maxKept], '>') + 1 // after the root's start tag
	if last := strings.LastIndex(lifecycle[:maxKept], ruleEnd); last >= 0 {
		cut = last + len(ruleEnd)
	}
	whole := []byte(lifecycle)
	for piece := range slices.Chunk(whole[cut:], pieceSize) {
		rows = append(rows, rados.Pair{Name: overflowRow(id, len(rows)), Value: piece})
	}
	return lifecycle[:cut] + fmt.Sprintf(noteFormat, len(rows), codec.CRC(0, whole)), rows
}

// joined returns the whole document of a record as it was decoded, and whether rows has all
// of the rest undamaged.
func (r *Record) joined(rows map[string][]byte) (string, bool) {
	whole := []byte(r.Lifecycle[:len(r.Lifecycle)-noteLength])
	for _, row := range r.overflow.rows(r.ID) {
		whole = append(whole, rows[row]...)
	}
	return string(whole), codec.CRC(0, whole) == r.overflow.crc
}

// complete returns r, which was decoded from row, or a later record, with all its lifecycle
// rules. If the overflow rows are damaged, the bucket stays usable with the rules that its
// record holds, and Check reports them.
func (n *Namespace) complete(ctx context.Context, row string, r *Record) (*Record, error) {
	for range maxRaces {
		if r.overflow.pieces == 0 {
			return r, nil
		}
		rows, err := n.rows(ctx, append(r.overflow.rows(r.ID), row)...)
		if err != nil {
			return nil, err
		}
		if bytes.Equal(rows[row], r.stored) {
			if whole, ok := r.joined(rows); ok {
				r.Lifecycle = whole
			}
			return r, nil
		}
		r, err = recordIn(row, badrow.Value(rows, row))
		if err != nil {
			return nil, err
		}
	}
	return nil, meta.ErrBusy
}

func overflowAmong(rows []rados.Pair) map[string][]byte {
	pieces := map[string][]byte{}
	for _, row := range rows {
		if strings.HasPrefix(row.Name, overflowPrefix) {
			pieces[row.Name] = row.Value
		}
	}
	return pieces
}

// checkOverflow returns the damage to the overflow rows of the buckets in use. The listing
// may span writes, so what looks damaged in it is read again.
func (n *Namespace) checkOverflow(ctx context.Context, listing []rados.Pair) (badrow.List, error) {
	pieces := overflowAmong(listing)
	var damage badrow.List
	for _, row := range listing {
		if !strings.HasPrefix(row.Name, idPrefix) || !bytes.Contains(row.Value, []byte(noteStart)) {
			continue
		}
		r := decode(row.Name, row.Value)
		if r == nil || r.overflow.pieces == 0 || r.State == Deleted {
			continue
		}
		if _, ok := r.joined(pieces); ok {
			continue
		}
		r, err := n.complete(ctx, row.Name, r)
		if errors.Is(err, meta.ErrNoSuchBucket) {
			continue
		} else if err != nil {
			return nil, err
		}
		if overflowOf(r.Lifecycle).pieces > 0 {
			damage = append(damage, &badrow.Row{
				Object: names.Buckets, Name: overflowRow(r.ID, 0), Holds: "lifecycle rules of the bucket " + r.Name,
				Remedy: "only the first rules apply until the bucket's lifecycle is set again",
			})
		}
	}
	return damage, nil
}
