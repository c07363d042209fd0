package main

import (
	"strings"

	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
)

// commonFlags returns the flags that every command has.
func commonFlags() []urfave.Flag {
	return []urfave.Flag{
		&urfave.StringFlag{
			Name: "store", EnvVars: envVar("store"), Action: notEmpty("store"), DefaultText: "your data directory",
			Usage: "the `STORE`: a folder, or ceph://POOL[/NAMESPACE]",
		},
		&urfave.StringFlag{
			Name: "ceph-conf", EnvVars: envVar("ceph-conf"), DefaultText: "as Ceph's tools find it",
			Usage: "Ceph's configuration `FILE`",
		},
		&urfave.StringFlag{
			Name: "ceph-user", EnvVars: envVar("ceph-user"), DefaultText: "admin",
			Usage: "the cephx user's `NAME`",
		},
		&urfave.StringFlag{
			Name: "log-level", EnvVars: envVar("log-level"), Value: "info",
			Usage: "log from this `LEVEL` up: debug, info, warn or error",
		},
		&urfave.BoolFlag{
			Name: "json", EnvVars: envVar("json"), DisableDefaultText: true,
			Usage: "print one JSON object on each line",
		},
	}
}

// envVar returns the variable that stands for a flag: VARVE_TLS_KEY for tls-key.
func envVar(flag string) []string {
	return []string{"VARVE_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))}
}

func switchFlag(name, usage string, aliases ...string) *urfave.BoolFlag {
	return &urfave.BoolFlag{Name: name, Aliases: aliases, Usage: usage, DisableDefaultText: true}
}

func yesFlag() urfave.Flag { return switchFlag("yes", "do not ask first", "y") }

func versionIDFlag() urfave.Flag {
	return &urfave.StringFlag{
		Name: "version-id", Action: notEmpty("version-id"),
		Usage: "the version with this `ID`, instead of the current one",
	}
}

func atFlag() urfave.Flag {
	return &urfave.StringFlag{Name: "at", Usage: "as it was at this `TIME`: RFC 3339, a local date or time, or an age such as 2h"}
}

func bypassFlag() urfave.Flag {
	return switchFlag("bypass-governance", "override retention in governance mode")
}

// notEmpty refuses a flag that is given but empty. That is usually an unset
// variable in a script, and the default would then be the wrong thing.
func notEmpty(flag string) func(*urfave.Context, string) error {
	return func(c *urfave.Context, value string) error {
		if value == "" {
			return cmdline.Usagef(c, "--%s is empty", flag)
		}
		return nil
	}
}

// exclusive refuses flag together with any of the others.
func exclusive(c *urfave.Context, flag string, others ...string) error {
	for _, other := range others {
		if c.IsSet(flag) && c.IsSet(other) {
			return cmdline.Usagef(c, "--%s and --%s cannot be combined", flag, other)
		}
	}
	return nil
}
