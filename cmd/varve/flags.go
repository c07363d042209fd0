package main

import (
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
)

// commonFlags returns the flags that every command has.
func commonFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{
			Name: "store", EnvVars: envVar("store"), Action: notEmpty("store"), DefaultText: "your data directory",
			Usage: "the `STORE`: a folder, or ceph://POOL[/NAMESPACE]",
		},
		&cli.StringFlag{
			Name: "ceph-conf", EnvVars: envVar("ceph-conf"), DefaultText: "as Ceph's tools find it",
			Usage: "Ceph's configuration `FILE`",
		},
		&cli.StringFlag{
			Name: "ceph-user", EnvVars: envVar("ceph-user"), DefaultText: "admin",
			Usage: "the cephx user's `NAME`",
		},
		&cli.StringFlag{
			Name: "log-level", EnvVars: envVar("log-level"), Value: "info",
			Usage: "log from this `LEVEL` up: debug, info, warn or error",
		},
		&cli.BoolFlag{
			Name: "json", EnvVars: envVar("json"), DisableDefaultText: true,
			Usage: "print one JSON object on each line",
		},
	}
}

// envVar returns the variable that stands for a flag: VARVE_TLS_KEY for tls-key.
func envVar(flag string) []string {
	return []string{"VARVE_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))}
}

func switchFlag(name, usage string, aliases ...string) *cli.BoolFlag {
	return &cli.BoolFlag{Name: name, Aliases: aliases, Usage: usage, DisableDefaultText: true}
}

func yesFlag() cli.Flag { return switchFlag("yes", "do not ask first", "y") }

func versionIDFlag() cli.Flag {
	return &cli.StringFlag{
		Name: "version-id", Action: notEmpty("version-id"),
		Usage: "the version with this `ID`, instead of the current one",
	}
}

func bypassFlag() cli.Flag {
	return switchFlag("bypass-governance", "override retention in governance mode")
}

// notEmpty refuses a flag that is given but empty. That is usually an unset
// variable in a script, and the default would then be the wrong thing.
func notEmpty(flag string) func(*cli.Context, string) error {
	return func(c *cli.Context, value string) error {
		if value == "" {
			return cmdline.Usagef(c, "--%s is empty", flag)
		}
		return nil
	}
}

// exclusive refuses flag together with any of the others.
func exclusive(c *cli.Context, flag string, others ...string) error {
	for _, other := range others {
		if c.IsSet(flag) && c.IsSet(other) {
			return cmdline.Usagef(c, "--%s and --%s cannot be combined", flag, other)
		}
	}
	return nil
}

// durationFlag reads a string flag as parseDuration does.
func durationFlag(c *cli.Context, flag string, least time.Duration) (time.Duration, error) {
	d, err := parseDuration(c.String(flag))
	if err != nil {
		return 0, cmdline.Usagef(c, "--%s: %v", flag, err)
	}
	if d < least {
		return 0, cmdline.Usagef(c, "--%s must be at least %s", flag, formatDuration(least))
	}
	return d, nil
}
