package main

import (
	"io"

	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
)

func completionCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "completion",
		Usage:     "print the script that completes commands in a shell",
		ArgsUsage: "bash|zsh|fish",
		Description: "In bash: source <(varve completion bash)\n" +
			"In zsh, after compinit: source <(varve completion zsh)\n" +
			"In fish: varve completion fish | source",
		Action: func(c *urfave.Context) error {
			script, ok := cmdline.CompletionScript(c.App.Name, c.Args().First())
			if !ok {
				return cmdline.Usagef(c, "the shell is bash, zsh or fish, not %q", c.Args().First())
			}
			_, err := io.WriteString(c.App.Writer, script)
			return err
		},
	}
}
