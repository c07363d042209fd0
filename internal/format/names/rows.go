package names

import (
	"context"
	"errors"
	"iter"

	"example.com/varve/rados"
)

// Rows returns all the rows of the named object that start with prefix, and
// none if there is no such object. It is for sets known to be small.
func Rows(ctx context.Context, store rados.Store, name, prefix string) ([]rados.Pair, error) {
	var rows []rados.Pair
	for row, err := range EachRow(ctx, store, name, rados.Scan{Prefix: prefix, Limit: rados.MaxScan}) {
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}

// EachRow yields the rows that scan and its following pages select. An error ends it.
func EachRow(ctx context.Context, store rados.Store, name string, scan rados.Scan) iter.Seq2[rados.Pair, error] {
	return func(yield func(rados.Pair, error) bool) {
		for scan := scan; ; {
			res, err := store.Read(ctx, name, &rados.ReadOp{Scans: []rados.Scan{scan}})
			if err != nil {
				if !errors.Is(err, rados.ErrNotFound) {
					yield(rados.Pair{}, err)
				}
				return
			}
			page := res.Pages[0]
			for _, row := range page.Rows {
				if !yield(row, nil) {
					return
				}
				scan.After = row.Name
			}
			if !page.More || len(page.Rows) == 0 {
				return
			}
		}
	}
}

// RowIs guards on a row holding value; nil means that it is absent.
func RowIs(row string, value []byte) rados.Guard {
	return rados.Guard{Kind: rados.CmpOmap, Name: row, Cmp: rados.EQ, Value: value}
}
