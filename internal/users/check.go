package users

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

func damagedUser(r row) *badrow.Row {
	return &badrow.Row{Object: names.Users, Name: string(r), Holds: "a user's record"}
}

// decode returns the user in value. It returns nil if value is unreadable, or if r is not one
// of that user's rows.
func decode(r row, value []byte) *User {
	user, err := codec.Decode[User](value)
	if err != nil || r != deletedRow(user.Name) && !slices.Contains(user.rows(), r) {
		return nil
	}
	return user
}

// copyOf looks among others for a readable copy of the user whose row r is. It returns the user
// and the row that holds the copy, or a nil user.
func copyOf(r row, others []rados.Pair) (*User, rados.Pair) {
	for _, other := range others {
		user := decode(row(other.Name), other.Value)
		if user != nil && row(other.Name) != deletedRow(user.Name) && slices.Contains(user.rows(), r) {
			return user, other
		}
	}
	return nil, rados.Pair{}
}

// decodeLog decodes the log row. stored is nil before the store's first change.
//
// A damaged log is replaced by an empty one, since a change only needs a value to guard on. The
// new log's count is far from any earlier count, for two reasons. A change that looks for its
// token then concludes that the outcome is unknown, and not that it failed. And CreateFirst
// does not mistake the store for one that never had a user.
func decodeLog(stored []byte) (log changeLog, sound bool) {
	if stored == nil {
		return log, true
	}
	if err := codec.DecodeInto(stored, &log); err == nil {
		return log, true
	}
	return changeLog{Count: 1<<62 + uint64(codec.CRC(0, stored))<<24}, false
}

// List returns all users, sorted by name. If the error is a badrow.List, the result still has
// every user for whom at least one row is readable.
func (d *Directory) List(ctx context.Context) ([]*User, error) {
	rows, err := names.Rows(ctx, d.store, names.Users, namePrefix)
	if err != nil {
		return nil, fmt.Errorf("listing users: %w", err)
	}
	all := make([]*User, 0, len(rows))
	var copies []rados.Pair
	var damage badrow.List
	for _, r := range rows {
		user := decode(row(r.Name), r.Value)
		if user == nil {
			if damage == nil {
				copies, err = names.Rows(ctx, d.store, names.Users, "")
				if err != nil {
					return nil, fmt.Errorf("listing users: %w", err)
				}
			}
			bad := damagedUser(row(r.Name))
			user, _ = copyOf(row(r.Name), copies)
			bad.Copied = user != nil
			damage = append(damage, bad)
		}
		if user != nil {
			all = append(all, user)
		}
	}
	return all, damage.Err()
}

// Check returns the damaged rows, with their repairs, which are to be made in order.
func (d *Directory) Check(ctx context.Context) (badrow.List, error) {
	// Read the log first. Every change writes it, so a repair that is guarded on this value
	// fails if any user has changed since.
	first, err := d.read(ctx, logRow)
	if err != nil {
		return nil, err
	}
	log := rados.Pair{Name: logRow, Value: badrow.Value(first, logRow)}
	unchanged := names.RowIs(logRow, log.Value)
	rows, err := names.Rows(ctx, d.store, names.Users, "")
	if err != nil {
		return nil, fmt.Errorf("listing users: %w", err)
	}

	var damage badrow.List
	for _, r := range rows {
		name, deleted := strings.CutPrefix(r.Name, string(deletedRow("")))
		if !deleted && strings.IndexAny(r.Name, "nke") != 0 || decode(row(r.Name), r.Value) != nil {
			continue
		}
		bad := damagedUser(row(r.Name))
		switch user, other := copyOf(row(r.Name), rows); {
		case deleted:
			bad.Repair, bad.Remedy = badrow.Replace(r, codec.Encode(&User{Name: name}), unchanged), "it only says that the user was deleted, and can be written again"
		case user != nil:
			bad.Copied = true
			bad.Repair, bad.Remedy = badrow.Replace(r, other.Value, unchanged), "its copy can take its place"
		default:
			bad.Remedy = "it has no readable copy, so it stays taken"
		}
		damage = append(damage, bad)
	}

	fresh, sound := decodeLog(log.Value)
	if len(rows) > 0 && !slices.ContainsFunc(rows, func(r rados.Pair) bool { return r.Name == logRow }) {
		fresh, sound = decodeLog([]byte{}) // every change writes the log, so it has been lost
	}
	if !sound {
		damage = append(damage, &badrow.Row{
			Object: names.Users, Name: logRow, Holds: "the order of changes",
			Repair: badrow.Replace(log, codec.Encode(&fresh)), Remedy: "it can start afresh",
		})
	}
	return damage, nil
}
