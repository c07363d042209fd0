package main

import (
	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/maintenance/gc"
)

func gcCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "gc",
		Usage:       "give back the space of deleted versions and unfinished writes",
		Description: "serve does this by itself. Any grace is safe beside writers, but a short one can cut off the download of a deleted version.",
		Flags: []urfave.Flag{
			&urfave.StringFlag{Name: "grace", Value: cli.FormatDuration(gc.DefaultGrace), Usage: "keep what was deleted within this `DURATION`"},
			switchFlag("full", "also list the whole pool, for objects that no record leads to"),
			switchFlag("dry-run", "list what would be reclaimed, and change nothing"),
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.GC(c.Context, s, cli.GCOptions{Grace: c.String("grace"), Full: c.Bool("full"), DryRun: c.Bool("dry-run")})
		}),
	}
}

func lifecycleCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "lifecycle",
		Usage:       "apply the buckets' lifecycle rules now",
		Description: "serve does this by itself. Set the rules through S3, or with `varve bucket lifecycle set`.",
		ArgsUsage:   "[BUCKET]",
		Flags: []urfave.Flag{
			serveFlag("lifecycle-day", "1d", "the `DURATION` of a day in the rules; shorten it for tests only"),
			switchFlag("dry-run", "list what is due, and change nothing"),
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.Lifecycle(c.Context, s, cli.LifecycleOptions{
				Bucket: optionalArg(c, 0),
				Day:    c.String("lifecycle-day"),
				DryRun: c.Bool("dry-run"),
			})
		}),
	}
}

func signCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "sign",
		Usage:       "give new versions the SHA-256 that scrub checks them against",
		Description: "serve does this by itself. A version that is damaged is named and left unsigned.",
		ArgsUsage:   "[BUCKET]",
		Flags: []urfave.Flag{
			switchFlag("full", "look at every version, and not only at those since the last pass"),
			switchFlag("dry-run", "count what would be signed, and change nothing"),
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.Sign(c.Context, s, cli.SignOptions{
				Bucket: optionalArg(c, 0),
				Full:   c.Bool("full"),
				DryRun: c.Bool("dry-run"),
			})
		}),
	}
}

func scrubCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "scrub",
		Usage:       "read every version back, and name those that are damaged",
		Description: "Without BUCKET, it also verifies the files of a store in a folder. The exit status is 1 if any damage is left.",
		ArgsUsage:   "[BUCKET]",
		Flags: []urfave.Flag{
			&urfave.StringFlag{
				Name: "repair-from", Action: notEmpty("repair-from"),
				Usage: "mend damaged versions from this `STORE`, which has a replica or the source of their bucket",
			},
			switchFlag("dry-run", "verify what the other store has, and change nothing"),
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.Scrub(c.Context, s, cli.ScrubOptions{
				Bucket:     optionalArg(c, 0),
				RepairFrom: c.String("repair-from"),
				DryRun:     c.Bool("dry-run"),
			})
		}),
	}
}

func fsckCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "fsck",
		Usage:       "check that the index, the heads, the instances and the pool agree",
		Description: "It is safe beside writers. The exit status is 1 if any problem is left. To check the bytes themselves, use scrub.",
		Flags: []urfave.Flag{
			switchFlag("repair", "restore records from their copies, rebuild the index from the heads and heads from the index, and remove what is proven to be garbage"),
			switchFlag("dry-run", "say what --repair would do, and change nothing"),
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.Fsck(c.Context, s, cli.FsckOptions{Repair: c.Bool("repair"), DryRun: c.Bool("dry-run")})
		}),
	}
}

func upgradeCommand() *urfave.Command {
	return &urfave.Command{
		Name:  "upgrade",
		Usage: "take the store to the newest format, while gateways go on serving",
		Description: "Replace all gateways of older releases first: they cannot use the store afterwards, and there is no way back. " +
			"No object's bytes are rewritten. If it is cut off, run it again.",
		Flags:  []urfave.Flag{switchFlag("yes", "do not ask")},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error { return cli.Upgrade(c.Context, s, c.Bool("yes")) }),
	}
}

func salvageCommand() *urfave.Command {
	return &urfave.Command{
		Name:  "salvage",
		Usage: "copy whatever can be read of a damaged store in a folder to a new one, and list what is lost",
		Description: "The damaged store is left as it is, and must not be in use. " +
			"The exit status is 1 if anything is or may be lost; the new store is then usable all the same.",
		Flags: []urfave.Flag{
			&urfave.StringFlag{Name: "to", Usage: "the `DIR` of the new store, which must be missing or empty"},
		},
		Action: func(c *urfave.Context) error {
			return cli.Salvage(c.Context, env(c), cli.SalvageOptions{To: c.String("to")})
		},
	}
}
