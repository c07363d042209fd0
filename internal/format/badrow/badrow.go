// Package badrow describes the rows of the store-wide objects that do not decode.
//
// Those objects hold everybody's users, buckets, leases and jobs, so one damaged row must
// not make a whole listing useless. A listing returns the rows that it could read, and a
// List of the others as its error. A caller that treats this like any error fails, which is
// safe. A caller that can do without the damaged rows calls Ignore.
//
// The package has no state.
package badrow

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// Row is one damaged row. It is a codec.ErrCorrupt.
type Row struct {
	Object, Name string
	// Holds says what the row should hold, as in "the record of a user".
	Holds string
	// Copied says that another row has the same record, and was used instead.
	Copied bool
	// Repair is a write to Object that repairs the row, or nil if there is no safe one. It
	// is guarded on every row that it was derived from, so it may be sent at any later time.
	Repair *rados.WriteOp
	// Remedy says what Repair does or, without one, what the operator can do.
	Remedy string
}

func (r *Row) Error() string {
	return fmt.Sprintf("%v: the row %q of %s (%s) is unreadable", codec.ErrCorrupt, r.Name, r.Object, r.Holds)
}

func (*Row) Unwrap() error { return codec.ErrCorrupt }

// Replace returns the write that gives a row another value, or with nil removes
// it, provided that it is unchanged and that the other guards hold.
func Replace(row rados.Pair, value []byte, guards ...rados.Guard) *rados.WriteOp {
	op := &rados.WriteOp{Guards: append([]rados.Guard{names.RowIs(row.Name, row.Value)}, guards...)}
	if value == nil {
		op.RemoveRows = []string{row.Name}
	} else {
		op.SetRows = []rados.Pair{{Name: row.Name, Value: value}}
	}
	return op
}

// Value returns a row among those read, and nil only if it is absent. A row that
// has been cut to nothing is damaged, and must not pass for an absent one.
func Value(rows map[string][]byte, name string) []byte {
	value, ok := rows[name]
	if ok && value == nil {
		return []byte{}
	}
	return value
}

// List is the damaged rows that a listing met.
type List []*Row

// Err returns l as an error, or nil if it is empty.
func (l List) Err() error {
	if len(l) == 0 {
		return nil
	}
	return l
}

func (l List) Error() string {
	const most = 8
	var lines []string
	for _, r := range l[:min(len(l), most)] {
		lines = append(lines, r.Error())
	}
	if len(l) > most {
		lines = append(lines, fmt.Sprintf("and so are %d more", len(l)-most))
	}
	return strings.Join(lines, "\n")
}

func (List) Unwrap() error { return codec.ErrCorrupt }

// Ignore takes the error of a listing, and returns nil if it only reports rows.
func Ignore(err error) error {
	if errors.As(err, new(List)) {
		return nil
	}
	return err
}

// IgnoreCopied is Ignore for a caller that needs the whole listing: it returns
// nil only if copies have made up for all the damaged rows.
func IgnoreCopied(err error) error {
	var list List
	if !errors.As(err, &list) {
		return err
	}
	return slices.DeleteFunc(slices.Clone(list), func(r *Row) bool { return r.Copied }).Err()
}
