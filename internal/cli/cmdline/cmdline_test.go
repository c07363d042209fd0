package cmdline

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func sample() Program {
	echo := func(c *cli.Context) error {
		_, err := fmt.Fprintf(c.App.Writer, "%s|%s|%v|%q", c.String("store"), c.String("id"), c.Bool("all"), c.Args().Slice())
		return err
	}
	return Program{
		Common: func() []cli.Flag { return []cli.Flag{&cli.StringFlag{Name: "store"}} },
		App: &cli.App{Name: "tool", Commands: []*cli.Command{
			{Name: "object", Subcommands: []*cli.Command{
				{Name: "get", Usage: "fetch one", ArgsUsage: "KEY [FILE]", Action: echo, Flags: []cli.Flag{
					&cli.StringFlag{Name: "id"}, &cli.BoolFlag{Name: "all", Aliases: []string{"a"}},
				}},
				{Name: "mode", ArgsUsage: "KEY on|off", Action: echo},
			}},
		}},
	}
}

func run(t *testing.T, line string) (string, error) {
	var out strings.Builder
	p := sample()
	p.App.Writer = &out
	err := p.Run(t.Context(), strings.Split(line, " "))
	return out.String(), err
}

func TestFlagsGoAnywhere(t *testing.T) {
	for line, want := range map[string]string{
		"--store s object get --id 1 --all k": `s|1|true|["k"]`,
		"object get k --id=1 -a --store s":    `s|1|true|["k"]`,
		"--id 1 -a object --store=s get k":    `s|1|true|["k"]`,
		"object get k --all -":                `||true|["k" "-"]`,
		"--store object object get get help":  `object||false|["get" "help"]`,
		"object get --id --all k":             `|--all|false|["k"]`,
		"object get --id -- k":                `|--|false|["k"]`,
		"object get --id --help k":            `|--help|false|["k"]`,
		"object get -a -- --id -h":            `||true|["--id" "-h"]`,
		"--store a object get k --store b":    `b||false|["k"]`,
	} {
		if got, err := run(t, line); got != want || err != nil {
			t.Errorf("%s: %s, %v; want %s", line, got, err, want)
		}
	}
}

func TestMistakes(t *testing.T) {
	for line, want := range map[string]string{
		"objetc get k":               `unknown command "objetc"; did you mean object?`,
		"object frobnicate":          "unknown command \"frobnicate\"; see `tool object --help`",
		"object":                     "choose one of get, mode; see `tool object --help`",
		"object get":                 "missing KEY; usage: tool object get KEY [FILE] [options]",
		"object get a b c":           `unexpected argument "c"; usage: tool object get KEY [FILE] [options]`,
		"object get k --id":          "--id needs a value; see `tool object get --help`",
		"object get k --stor=secret": `unknown flag "--stor"; did you mean --store?`,
		"object get k --all=perhaps": "invalid boolean value \"perhaps\" for -all: parse error; see `tool object get --help`",
	} {
		out, err := run(t, line)
		if usage, ok := errors.AsType[*UsageError](err); !ok || usage.Error() != want || out != "" {
			t.Errorf("%s: printed %q and failed with %v; want %s", line, out, err, want)
		}
	}
}

func TestHelp(t *testing.T) {
	for line, want := range map[string]string{
		"--help":            "tool COMMAND",
		"help":              "tool COMMAND",
		"object -h":         "fetch one",
		"help object get":   "tool object get KEY [FILE]",
		"object get k -h":   "--store",
		"--help object get": "--id",
	} {
		if got, err := run(t, line); !strings.Contains(got, want) || err != nil {
			t.Errorf("%s: %v, without %q in:\n%s", line, err, want, got)
		}
	}
}

func TestComplete(t *testing.T) {
	for line, want := range map[string]string{
		"":                    "object\n",
		"--store s object ":   "get\nmode\n",
		"object g":            "get\n",
		"object get k --a":    "--all\n",
		"object get --id ":    "",
		"object get -- k ":    "",
		"object mode key o":   "on\noff\n",
		"object mode key on ": "",
	} {
		if got, err := run(t, completeCommand+" "+line); got != want || err != nil {
			t.Errorf("%q: %q, %v; want %q", line, got, err, want)
		}
	}
}
