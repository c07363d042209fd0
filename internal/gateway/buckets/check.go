package buckets

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"example.com/varve/index"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/shard"
	"example.com/varve/rados"
)

func (n *Namespace) allRows(ctx context.Context) ([]rados.Pair, error) {
	if err := n.checkWhole(ctx); err != nil {
		return nil, err
	}
	return names.Rows(ctx, n.store, names.Buckets, "")
}

// Check returns the damaged rows of the namespace, with their repairs.
func (n *Namespace) Check(ctx context.Context) (badrow.List, error) {
	rows, err := n.allRows(ctx)
	if err != nil {
		return nil, err
	}
	return n.check(ctx, rows)
}

// Sound returns the buckets as they are stored, in whatever state, and all the damaged rows.
// It leaves out a bucket whose id row is unreadable.
func (n *Namespace) Sound(ctx context.Context) ([]*Record, badrow.List, error) {
	rows, err := n.allRows(ctx)
	if err != nil {
		return nil, nil, err
	}
	var records []*Record
	for _, row := range rows {
		if !strings.HasPrefix(row.Name, idPrefix) {
			continue
		}
		if r := decode(row.Name, row.Value); r != nil {
			records = append(records, r)
		}
	}
	damage, err := n.check(ctx, rows)
	return records, damage, err
}

func (n *Namespace) check(ctx context.Context, rows []rados.Pair) (badrow.List, error) {
	unreadable := func(prefix string, row rados.Pair) bool {
		return strings.HasPrefix(row.Name, prefix) && decode(row.Name, row.Value) == nil
	}
	namesSound := !slices.ContainsFunc(rows, func(row rados.Pair) bool { return unreadable(namePrefix, row) })

	damage, err := n.checkOverflow(ctx, rows)
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		if strings.HasPrefix(row.Name, releasedPrefix) {
			if bad := n.checkReleased(row); bad != nil {
				damage = append(damage, bad)
			}
		}
		if !unreadable(namePrefix, row) && !unreadable(idPrefix, row) {
			continue
		}
		bad := damagedRecord(row.Name)
		bad.Remedy = "it has no readable copy, so the bucket's name and data are left alone"
		if r, other := copyOf(row.Name, rows); r != nil {
			bad.Copied, bad.Remedy = true, "its copy can take its place"
			bad.Repair = badrow.Replace(row, other.Value, names.RowIs(other.Name, other.Value))
		} else if namesSound {
			if err := n.planDeleted(ctx, row, bad); err != nil {
				return nil, err
			}
		}
		damage = append(damage, bad)
	}
	return damage, nil
}

// planDeleted gives a repair to the damaged id row of a bucket that no name leads to.
// That alone does not show that it was deleted, so its shards have to show it too.
func (n *Namespace) planDeleted(ctx context.Context, row rados.Pair, bad *badrow.Row) error {
	number, _ := strconv.ParseUint(strings.TrimPrefix(row.Name, idPrefix), 16, 64) // a bad one fails the comparison
	id := meta.BucketID(number)
	if idRow(id) != row.Name {
		return nil
	}
	chain, err := n.index.Shards(ctx, id)
	switch {
	case errors.Is(err, index.ErrMissing): // GC removes them from the right
	case errors.Is(err, codec.ErrCorrupt):
		return nil
	case err != nil:
		return err
	}
	if slices.ContainsFunc(chain, func(h *shard.Header) bool { return !h.Rules.Sealed && h.Seq != 0 }) {
		return nil
	}
	deleted := &Record{Bucket: meta.Bucket{ID: id}, State: Deleted, Revision: 1, Changed: n.now()}
	bad.Repair = badrow.Replace(row, codec.Encode(deleted))
	bad.Remedy = "the bucket has no name and no shard in use, so it can be recorded as deleted"
	return nil
}

// checkReleased returns nil if the row that says when a name was given up is sound. Otherwise
// the repair records the present time, which is safe whatever the true one was.
func (n *Namespace) checkReleased(row rados.Pair) *badrow.Row {
	if _, err := codec.Decode[meta.Time](row.Value); err == nil {
		return nil
	}
	return &badrow.Row{
		Object: names.Buckets, Name: row.Name, Holds: "when a name was given up",
		Repair: badrow.Replace(row, codec.Encode(new(n.now()))), Remedy: "the present time can take its place",
	}
}
