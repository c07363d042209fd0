package main

import (
	"cmp"
	"context"
	"strings"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/format/badrow"
)

func userListCommand() *cli.Command {
	return &cli.Command{Name: "list", Aliases: []string{"ls"}, Usage: "list the users", Action: withAnyStore(listUsers)}
}

func listUsers(ctx context.Context, s *session) error {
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
