package main

import (
	"context"

	"github.com/urfave/cli/v2"
)

func userRotateKeyCommand() *cli.Command {
	return &cli.Command{
		Name:        "rotate-key",
		Usage:       "give a user a new key in place of the old ones, and print it",
		ArgsUsage:   "NAME",
		Description: "To rotate without an outage: use --keep-old, move the clients over, then run remove-key.",
		Flags:       append(keyFlags(), switchFlag("keep-old", "let the old keys go on working")),
		Before:      checkKeyFlags,
		Action:      withStore(rotateKey),
	}
}

func rotateKey(ctx context.Context, s *session) error {
	key, err := s.users.Rotate(ctx, s.arg(0), s.cli.String("access-key"), s.cli.String("secret-key"), s.cli.Bool("keep-old"))
	if err != nil {
		return err
	}
	return s.printKey(s.arg(0), key)
}

func userRemoveKeyCommand() *cli.Command {
	return &cli.Command{
		Name:      "remove-key",
		Usage:     "revoke one of a user's keys, but not the last",
		ArgsUsage: "NAME ACCESS-KEY",
		Action:    withStore(removeKey),
	}
}

func removeKey(ctx context.Context, s *session) error {
	if err := s.users.RemoveKey(ctx, s.arg(0), s.arg(1)); err != nil {
		return err
	}
	user, err := s.users.ByName(ctx, s.arg(0))
	if err != nil {
		return err
	}
	return s.out.Result(newUserRecord(user), "Removed key %s of user %s", s.arg(1), user.Name)
}
