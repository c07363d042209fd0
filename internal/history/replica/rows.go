package replica

import (
	"context"
	"errors"
	"slices"
	"strings"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// These are a backup's rows in the jobs object, or how their names start. All but sourceRows
// are in the target. They start like checkpoints, so fsck reports a damaged one and offers to
// remove it. That is safe: without its row, a bucket or a user is only ever left alone.
const (
	pairingRow  = names.CheckpointRows + ".backup"
	promotedRow = names.CheckpointRows + ".promoted"
	bucketRows  = names.CheckpointRows + ".bucket."
	userRows    = names.CheckpointRows + ".user."
	sourceRows  = names.CheckpointRows + ".to."
)

// pairing ties a backup to its source. Both stores hold it, and the source gets each new value
// first. So a source that lacks the backup's value is another store, or has lost its row, or
// has been put back to an earlier time.
type pairing struct {
	ID uint64 `cbor:"1,keyasint"` // of the backup
	// Era is drawn anew whenever the source turns out to lack the backup's value.
	Era uint64 `cbor:"2,keyasint"`
	// Serial rises after a bucket has been seen, and before it is claimed.
	Serial uint64 `cbor:"3,keyasint"`
}

func sourceRow(backup uint64) string { return sourceRows + codec.Ordinal(backup) }

// promotion says that a backup has become a live store.
type promotion struct {
	Time meta.Time `cbor:"1,keyasint"`
}

// bucketClaim says that the copy of a bucket belongs to the backup. It is written before the
// copy is made, and removed after that has been deleted.
type bucketClaim struct {
	From meta.BucketID `cbor:"1,keyasint"`
	Salt uint64        `cbor:"2,keyasint"`
	Name string        `cbor:"3,keyasint"` // in the source, as last seen
	Era  uint64        `cbor:"4,keyasint"` // in which it was last seen
	// SharesSalt says that another bucket of the source has the same salt, as an old bucket
	// and the copy that was brought back in its place do. Each needs a checkpoint of its own.
	SharesSalt bool `cbor:"5,keyasint,omitempty"`
	// Deleted says that the source's bucket is known to be deleted, and the copy may be partly so.
	Deleted bool `cbor:"6,keyasint,omitempty"`
}

func bucketRow(from meta.BucketID) string { return bucketRows + codec.Ordinal(uint64(from)) }

func (c *bucketClaim) checkpointRow() string {
	if c.SharesSalt {
		return names.Checkpoint(c.Salt) + "." + codec.Ordinal(uint64(c.From))
	}
	return names.Checkpoint(c.Salt)
}

// spareName is what the copy is called while it is being made or deleted, and while it is out
// of the way of another that has got its name.
func (c *bucketClaim) spareName() string { return "varve-copy-" + codec.Ordinal(uint64(c.From)) }

// userClaim says that the target's user of a name is a copy, if it was created at that time.
type userClaim struct {
	Created meta.Time `cbor:"1,keyasint"`
}

func damagedRow(row string) *badrow.Row {
	return &badrow.Row{Object: names.Jobs, Name: row, Holds: "part of a backup's state"}
}

// readRow returns a row of the jobs object, or nil if it is absent.
func readRow(ctx context.Context, store rados.Store, row string) ([]byte, error) {
	res, err := store.Read(ctx, names.Jobs, &rados.ReadOp{Rows: []string{row}})
	if errors.Is(err, rados.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return badrow.Value(res.Rows, row), nil
}

// readRecord is readRow for a row that can be written afresh: a damaged one gives a zero T too.
func readRecord[T any](ctx context.Context, store rados.Store, row string) (record T, stored []byte, err error) {
	stored, err = readRow(ctx, store, row)
	if decoded, failure := codec.Decode[T](stored); failure == nil {
		record = *decoded
	}
	return record, stored, err
}

// readClaims returns the readable rows with a prefix, by the rest of their names.
func readClaims[T any](ctx context.Context, store rados.Store, prefix string) (map[string]*T, badrow.List, error) {
	claims := map[string]*T{}
	var damage badrow.List
	for row, err := range names.EachRow(ctx, store, names.Jobs, rados.Scan{Prefix: prefix, Limit: rados.MaxScan}) {
		if err != nil {
			return nil, nil, err
		}
		if claim, err := codec.Decode[T](row.Value); err == nil {
			claims[strings.TrimPrefix(row.Name, prefix)] = claim
		} else {
			damage = append(damage, damagedRow(row.Name))
		}
	}
	return claims, damage, nil
}

// putRows writes rows that may be written twice. A full store takes them, because a full source
// needs its backup all the more.
func putRows(ctx context.Context, store rados.Store, rows ...rados.Pair) error {
	return store.Write(ctx, names.Jobs, &rados.WriteOp{Create: true, SetRows: rows, Frees: true})
}

func removeRows(ctx context.Context, store rados.Store, rows ...string) error {
	return store.Write(ctx, names.Jobs, &rados.WriteOp{RemoveRows: rows, Frees: true})
}

// rowsPerWrite bounds a write of claims.
const rowsPerWrite = 256

// putClaims writes claims, unless the backup has been promoted.
func putClaims(ctx context.Context, store rados.Store, rows ...rados.Pair) error {
	for some := range slices.Chunk(rows, rowsPerWrite) {
		err := store.Write(ctx, names.Jobs, &rados.WriteOp{Guards: []rados.Guard{names.RowIs(promotedRow, nil)}, SetRows: some})
		if errors.Is(err, rados.ErrGuard) {
			return ErrPromoted
		} else if err != nil {
			return err
		}
	}
	return nil
}

// checkUnpromoted fails with ErrPromoted if the store has been promoted, even if the row that
// says so is damaged.
func checkUnpromoted(ctx context.Context, store rados.Store) error {
	if row, err := readRow(ctx, store, promotedRow); row == nil {
		return err
	}
	return ErrPromoted
}
