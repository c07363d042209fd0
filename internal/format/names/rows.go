package names

import (
	"context"
	"errors"

	"example.com/varve/rados"
)

// Rows returns all the rows of the named object that start with prefix, and
// none if there is no such object. It is for sets known to be small.
func Rows(ctx context.Context, store rados.Store, name, prefix string) ([]rados.Pair, error) {
	var rows []rados.Pair
	scan := rados.Scan{Prefix: prefix, Limit: rados.MaxScan}
	for {
		res, err := store.Read(ctx, name, &rados.ReadOp{Scans: []rados.Scan{scan}})
		if errors.Is(err, rados.ErrNotFound) {
			return rows, nil
		} else if err != nil {
			return nil, err
		}
		page := res.Pages[0]
		rows = append(rows, page.Rows...)
		if !page.More || len(page.Rows) == 0 {
			return rows, nil
		}
		scan.After = rows[len(rows)-1].Name
	}
}

// RowIs guards on a row holding value; nil means that it is absent.
func RowIs(row string, value []byte) rados.Guard {
	return rados.Guard{Kind: rados.CmpOmap, Name: row, Cmp: rados.EQ, Value: value}
}
