package main

import (
	"io"

	urfave "github.com/urfave/cli/v2"
)

func manCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "man",
		Usage:       "print the man page",
		Description: "To read it: varve man | man -l -",
		Action: func(c *urfave.Context) error {
			_, err := io.WriteString(c.App.Writer, newProgram().Manual())
			return err
		},
	}
}
