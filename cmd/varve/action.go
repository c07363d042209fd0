package main

import (
	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli"
)

// env returns the streams and the common flags of the running command.
func env(c *urfave.Context) cli.Env {
	return cli.Env{
		Command:        c.Command.HelpName,
		Stdin:          c.App.Reader,
		Stdout:         c.App.Writer,
		Stderr:         c.App.ErrWriter,
		Store:          c.String("store"),
		HasSecondStore: c.String("to") != "" || c.String("repair-from") != "",
		CephConf:       c.String("ceph-conf"),
		CephUser:       c.String("ceph-user"),
		LogLevel:       c.String("log-level"),
		JSON:           c.Bool("json"),
	}
}

// withStore makes the action of a command that works on an existing store.
func withStore(action func(*urfave.Context, *cli.Session) error) urfave.ActionFunc {
	return func(c *urfave.Context) error {
		return cli.WithStore(c.Context, env(c), func(s *cli.Session) error { return action(c, s) })
	}
}

// withAnyStore makes the action of a command that creates the store if there is none.
func withAnyStore(action func(*urfave.Context, *cli.Session) error) urfave.ActionFunc {
	return func(c *urfave.Context) error {
		return cli.WithAnyStore(c.Context, env(c), func(s *cli.Session) error { return action(c, s) })
	}
}

// optionalArg returns the nth argument, or nil if it was left out. An empty
// argument is usually an unset variable in a script, and must not count as left out.
func optionalArg(c *urfave.Context, n int) *string {
	if n >= c.NArg() {
		return nil
	}
	return new(c.Args().Get(n))
}

// optionalFlag returns the value of a flag, or nil if it was not given.
func optionalFlag(c *urfave.Context, name string) *string {
	if !c.IsSet(name) {
		return nil
	}
	return new(c.String(name))
}
