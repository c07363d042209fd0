package cli

import (
	"cmp"
	"context"
	"strings"

	"example.com/varve/internal/format/badrow"
)

// ListUsers prints the users whose records can be read, and then fails if any cannot.
func ListUsers(ctx context.Context, s *Session) error {
	all, damage := s.users.List(ctx)
	if err := badrow.Ignore(damage); err != nil {
		return err
	}
	table := s.out.Table("NAME", "STATE", "ACCESS KEYS", "EMAIL")
	for _, user := range all {
		record := newUserRecord(user)
		keys := strings.Join(record.AccessKeys, ",")
		if err := table.Row(record, user.Name, userState(user), keys, cmp.Or(user.Email, "-")); err != nil {
			return err
		}
	}
	return cmp.Or(table.Flush(), damage)
}
