// Varve is a versioned, S3-compatible object store. This program is both its
// gateway (varve serve) and its command line, which works on the store
// directly and needs no gateway.
//
// This package holds only the tree of commands, with their help and flags. Each
// action copies its flags and arguments into an options value and calls
// internal/cli, whose package comment says how to add a command. Start reading
// at commands. Runs share no state, so the tests run many in one process.
package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"

	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/cli/cmdline"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	// Writing to a closed pipe must return an error instead of killing the process,
	// so that the store is still closed properly.
	signal.Ignore(syscall.SIGPIPE)
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run runs one command line and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	program := newProgram()
	program.App.Reader, program.App.Writer, program.App.ErrWriter = stdin, stdout, stderr
	return cli.Explain(stderr, program.Run(ctx, args))
}

// commands returns the top of the tree, in the order that help shows it.
func commands() []*urfave.Command {
	return []*urfave.Command{
		serveCommand(),
		userCommand(),
		bucketCommand(),
		objectCommand(),
		usageCommand(),
		historyCommand(),
		restoreCommand(),
		changesCommand(),
		replicateCommand(),
		gcCommand(),
		lifecycleCommand(),
		signCommand(),
		scrubCommand(),
		fsckCommand(),
		salvageCommand(),
		upgradeCommand(),
		benchCommand(),
		completionCommand(),
		manCommand(),
	}
}

func newProgram() cmdline.Program {
	return cmdline.Program{Common: commonFlags, App: &urfave.App{
		Name:  "varve",
		Usage: "a versioned, S3-compatible object store on Ceph or in a folder",
		Description: "Commands work on the store directly, with or without a running serve. " +
			"Options may come before or after the arguments, and s3://BUCKET/KEY is accepted for BUCKET/KEY.",
		Commands: commands(),
		Flags: []urfave.Flag{
			switchFlag("version", "show the commit, the format number and whether Ceph is built in"),
		},
		Action: func(c *urfave.Context) error {
			if c.Bool("version") {
				return cli.PrintVersion(env(c))
			}
			return urfave.ShowAppHelp(c)
		},
	}}
}
