package buckets

import (
	"context"
	"errors"
	"fmt"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/names"
	"example.com/varve/rados"
)

func decode(value []byte) (*Record, error) {
	r, err := codec.Decode[Record](value)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", names.Buckets, err)
	}
	r.stored = value
	return r, nil
}

// row returns nil for a row that is absent.
func (n *Namespace) row(ctx context.Context, row string) ([]byte, error) {
	res, err := n.store.Read(ctx, names.Buckets, &rados.ReadOp{Rows: []string{row}})
	if errors.Is(err, rados.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return res.Rows[row], nil
}

func (n *Namespace) read(ctx context.Context, row string) (*Record, error) {
	value, err := n.row(ctx, row)
	if err != nil {
		return nil, err
	} else if value == nil {
		return nil, meta.ErrNoSuchBucket
	}
	return decode(value)
}

// Records returns all buckets as they are stored, in whatever state.
func (n *Namespace) Records(ctx context.Context) ([]*Record, error) { return n.scan(ctx, "i") }

// Record returns one bucket as it is stored, or meta.ErrNoSuchBucket.
func (n *Namespace) Record(ctx context.Context, id meta.BucketID) (*Record, error) {
	return n.read(ctx, idRow(id))
}

func (n *Namespace) scan(ctx context.Context, prefix string) ([]*Record, error) {
	rows, err := names.Rows(ctx, n.store, names.Buckets, prefix)
	records := make([]*Record, len(rows))
	for i := 0; i < len(rows) && err == nil; i++ {
		records[i], err = decode(rows[i].Value)
	}
	return records, err
}

// List returns the buckets by name.
func (n *Namespace) List(ctx context.Context) ([]*meta.Bucket, error) {
	records, err := n.scan(ctx, "n")
	if err != nil {
		return nil, err
	}
	var found []*meta.Bucket
	for _, r := range records {
		if r.State != Active {
			if r, err = n.settled(ctx, idRow(r.ID)); errors.Is(err, meta.ErrNoSuchBucket) {
				continue
			} else if err != nil {
				return nil, err
			}
		}
		found = append(found, &r.Bucket)
	}
	return found, nil
}
