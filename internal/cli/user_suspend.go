package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/users"
)

func userSuspendCommand(name, usage string, suspended bool) *cli.Command {
	return &cli.Command{
		Name:      name,
		Usage:     usage,
		ArgsUsage: "NAME",
		Action: withStore(func(ctx context.Context, s *session) error {
			if err := s.users.SetSuspended(ctx, s.arg(0), suspended); err != nil {
				return err
			}
			user, err := s.users.ByName(ctx, s.arg(0))
			if err != nil {
				return err
			}
			return s.out.Result(newUserRecord(user), "User %s is %s", user.Name, userState(user))
		}),
	}
}

func userState(user *users.User) string {
	if user.Suspended {
		return "suspended"
	}
	return "active"
}
