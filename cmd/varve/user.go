package main

import (
	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/cli/cmdline"
)

func userCommand() *urfave.Command {
	return &urfave.Command{
		Name:  "user",
		Usage: "manage the users of the S3 endpoint and their keys",
		Subcommands: []*urfave.Command{
			userCreateCommand(),
			userListCommand(),
			userDeleteCommand(),
			userRotateKeyCommand(),
			userRemoveKeyCommand(),
			userSuspendCommand("suspend", "refuse a user's requests, and keep the data", true),
			userSuspendCommand("resume", "lift a suspension", false),
		},
	}
}

func userCreateCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "create",
		Usage:     "make a user, and print its keys",
		ArgsUsage: "NAME",
		Flags: append(keyFlags(),
			&urfave.StringFlag{Name: "email", Usage: "the `ADDRESS` by which ACLs may name the user"},
			switchFlag("inherit", "take over what a deleted user of this name still owns or is granted")),
		Before: checkKeyFlags,
		Action: withAnyStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.CreateUser(c.Context, s, cli.CreateUserOptions{
				Name:      c.Args().Get(0),
				Email:     c.String("email"),
				AccessKey: c.String("access-key"),
				SecretKey: c.String("secret-key"),
				Inherit:   c.Bool("inherit"),
			})
		}),
	}
}

func userListCommand() *urfave.Command {
	return &urfave.Command{
		Name:    "list",
		Aliases: []string{"ls"},
		Usage:   "list the users",
		Action: withAnyStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.ListUsers(c.Context, s)
		}),
	}
}

func userDeleteCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "delete",
		Aliases:   []string{"rm"},
		Usage:     "delete a user who owns no bucket",
		ArgsUsage: "NAME",
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.DeleteUser(c.Context, s, c.Args().Get(0))
		}),
	}
}

func userRotateKeyCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "rotate-key",
		Usage:       "give a user a new key in place of the old ones, and print it",
		ArgsUsage:   "NAME",
		Description: "To rotate without an outage: use --keep-old, move the clients over, then run remove-key.",
		Flags:       append(keyFlags(), switchFlag("keep-old", "let the old keys go on working")),
		Before:      checkKeyFlags,
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.RotateKey(c.Context, s, cli.RotateKeyOptions{
				Name:      c.Args().Get(0),
				AccessKey: c.String("access-key"),
				SecretKey: c.String("secret-key"),
				KeepOld:   c.Bool("keep-old"),
			})
		}),
	}
}

func userRemoveKeyCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "remove-key",
		Usage:     "revoke one of a user's keys, but not the last",
		ArgsUsage: "NAME ACCESS-KEY",
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.RemoveKey(c.Context, s, cli.RemoveKeyOptions{Name: c.Args().Get(0), AccessKey: c.Args().Get(1)})
		}),
	}
}

func userSuspendCommand(name, usage string, suspended bool) *urfave.Command {
	return &urfave.Command{
		Name:      name,
		Usage:     usage,
		ArgsUsage: "NAME",
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.SetSuspended(c.Context, s, c.Args().Get(0), suspended)
		}),
	}
}

func keyFlags() []urfave.Flag {
	return []urfave.Flag{
		&urfave.StringFlag{Name: "access-key", Usage: "the access `KEY`", DefaultText: "random", Action: notEmpty("access-key")},
		&urfave.StringFlag{Name: "secret-key", Usage: "the secret `KEY`", DefaultText: "random", Action: notEmpty("secret-key")},
	}
}

func checkKeyFlags(c *urfave.Context) error {
	if c.IsSet("access-key") != c.IsSet("secret-key") {
		return cmdline.Usagef(c, "give both --access-key and --secret-key, or neither for random ones")
	}
	return nil
}
