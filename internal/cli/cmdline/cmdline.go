// Package cmdline makes a tree of urfave/cli commands behave as people expect:
// flags go anywhere, arguments are counted, and a mistake is explained in one
// line. Start reading at [Program.Run].
//
// The tree is the only description of the command line. A command's ArgsUsage
// says how many arguments it takes: one for each word, optional if in
// brackets. Help, completion and the man page come from the same tree.
//
// Running changes the tree, so build one for each run. Runs of different trees
// share nothing and may be concurrent.
package cmdline

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// UsageError is a mistake in the command line itself.
type UsageError struct {
	Problem string
	Advice  string
}

func (e *UsageError) Error() string { return e.Problem + "; " + e.Advice }

// Usagef returns a UsageError that points to the help of the running command.
func Usagef(c *cli.Context, format string, args ...any) error {
	return SeeHelp(c.Command.HelpName, fmt.Sprintf(format, args...))
}

// SeeHelp returns a UsageError that points to the help of the command with that full name.
func SeeHelp(command, problem string) error {
	return &UsageError{Problem: problem, Advice: "see `" + command + " --help`"}
}

// Program is an application whose commands all accept some common flags.
type Program struct {
	App *cli.App
	// Common returns the flags that every command has. It is called for each.
	Common func() []cli.Flag
}

// Run runs the command that args name. They exclude the program's own name.
func (p Program) Run(ctx context.Context, args []string) error {
	root := p.prepare()
	if len(args) > 0 && args[0] == completeCommand {
		return complete(p.App.Writer, root, args[1:])
	}
	line := scan(root, args)
	if err := line.check(); err != nil {
		return err
	}
	return p.App.RunContext(ctx, line.arranged())
}

// prepare completes the tree, and returns a command that stands for its root.
func (p Program) prepare() *cli.Command {
	app := p.App
	root := &cli.Command{Name: app.Name, Flags: app.Flags, Subcommands: app.Commands}
	walk(root, app.Name, func(cmd *cli.Command, name string) {
		// The library's own help flag and command are global, and running writes to them.
		cmd.HideHelp = true
		cmd.Flags = slices.Concat(cmd.Flags, p.Common(),
			[]cli.Flag{&cli.BoolFlag{Name: "help", Aliases: []string{"h"}, Usage: "show help", DisableDefaultText: true}})
		cmd.OnUsageError = func(_ *cli.Context, err error, _ bool) error { return SeeHelp(name, err.Error()) }
		cmd.UsageText = synopsis(cmd, name)
	})
	app.HelpName, app.UsageText = app.Name, root.UsageText
	app.Flags, app.OnUsageError = root.Flags, root.OnUsageError
	app.HideHelp, app.HideVersion = true, true
	app.ExitErrHandler = func(*cli.Context, error) {} // the caller decides how to exit
	return root
}

// walk visits cmd and all below it, each with its full name.
func walk(cmd *cli.Command, name string, visit func(cmd *cli.Command, name string)) {
	visit(cmd, name)
	for _, sub := range cmd.Subcommands {
		walk(sub, name+" "+sub.Name, visit)
	}
}

func synopsis(cmd *cli.Command, name string) string {
	if len(cmd.Subcommands) > 0 {
		return name + " COMMAND [options]"
	}
	return strings.TrimSpace(name+" "+cmd.ArgsUsage) + " [options]"
}
