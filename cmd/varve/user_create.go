package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/users"
)

func userCreateCommand() *cli.Command {
	return &cli.Command{
		Name:      "create",
		Usage:     "make a user, and print its keys",
		ArgsUsage: "NAME",
		Flags:     append(keyFlags(), &cli.StringFlag{Name: "email", Usage: "the `ADDRESS` by which ACLs may name the user"}),
		Before:    checkKeyFlags,
		Action:    withStore(createUser),
	}
}

func createUser(ctx context.Context, s *session) error {
	user, err := s.users.Create(ctx, users.Spec{
		Name:   s.arg(0),
		Email:  s.cli.String("email"),
		Access: s.cli.String("access-key"),
		Secret: s.cli.String("secret-key"),
	})
	if err != nil {
		return err
	}
	return s.printKey(user.Name, user.Keys[0])
}
