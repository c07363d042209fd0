package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/format/badrow"
)

func userDeleteCommand() *cli.Command {
	return &cli.Command{
		Name:      "delete",
		Aliases:   []string{"rm"},
		Usage:     "delete a user who owns no bucket",
		ArgsUsage: "NAME",
		Action:    withStore(deleteUser),
	}
}

func deleteUser(ctx context.Context, s *session) error {
	user, err := s.users.ByName(ctx, s.arg(0))
	if err != nil {
		return err
	}
	buckets, err := s.gw.Buckets(ctx)
	if err := badrow.IgnoreCopied(err); err != nil {
		return err
	}
	for _, b := range buckets {
		if b.ACL.Owner == user.Name {
			return fmt.Errorf("%s owns the bucket %s; delete that first, or use `varve user suspend`", user.Name, b.Name)
		}
	}
	if err := s.users.Delete(ctx, user.Name); err != nil {
		return err
	}
	return s.out.Result(newUserRecord(user), "Deleted user %s", user.Name)
}
