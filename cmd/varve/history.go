package main

import (
	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/cli/cmdline"
)

func historyCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "history",
		Usage:     "show the recent bursts of changes under a prefix, each with the restore that undoes it",
		ArgsUsage: "BUCKET[/PREFIX]",
		Description: "A burst is a run of one user's puts, deletes, removals or updates without a pause. The newest comes first. " +
			"For each single change of a key, see `varve object history`.",
		Flags: []urfave.Flag{
			&urfave.StringFlag{Name: "since", Usage: "read the log from this `TIME` on", DefaultText: "all that it has kept"},
			&urfave.StringFlag{Name: "gap", Value: cli.DefaultBurstGap, Usage: "a pause of this `DURATION` ends a burst"},
			&urfave.Int64Flag{Name: "min-changes", Value: 1, Usage: "leave out bursts of fewer than `N` changes"},
			&urfave.IntFlag{Name: "limit", Value: cli.DefaultBurstLimit, Usage: "show the newest `N` bursts"},
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.ShowBursts(c.Context, s, cli.BurstOptions{
				Path:       c.Args().Get(0),
				Since:      optionalFlag(c, "since"),
				Gap:        c.String("gap"),
				MinChanges: c.Int64("min-changes"),
				Limit:      c.Int("limit"),
			})
		}),
	}
}

func restoreCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "restore",
		Usage:     "make a bucket or a prefix look as it did at a time",
		ArgsUsage: "BUCKET[/PREFIX]",
		Description: "It adds versions and delete markers and removes nothing, so another restore undoes it. " +
			"A key that is written meanwhile, or whose version is gone for good, is left alone, and the exit status is then 1. " +
			"After an interruption, run it again with the same absolute time.",
		Flags: []urfave.Flag{atFlag(), switchFlag("dry-run", "show the plan and change nothing", "n"), yesFlag()},
		Before: func(c *urfave.Context) error {
			if !c.IsSet("at") {
				return cmdline.Usagef(c, "say which time to go back to, as in --at 2h or --at 2026-03-01T14:30:00Z")
			}
			return nil
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.Restore(c.Context, s, cli.RestoreOptions{
				Path:   c.Args().Get(0),
				At:     c.String("at"),
				DryRun: c.Bool("dry-run"),
				Yes:    c.Bool("yes"),
			})
		}),
	}
}

func changesCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "changes",
		Usage:     "print a bucket's changes as JSON lines",
		ArgsUsage: "BUCKET",
		Description: "There are no gaps, and each key's changes come in order. " +
			"Each line has a cursor; pass the last one that was dealt with to --since.",
		Flags: []urfave.Flag{
			&urfave.StringFlag{
				Name: "since", Action: notEmpty("since"), DefaultText: "the oldest change that the log has kept",
				Usage: "start after this `CURSOR`, or with now, at the next change",
			},
			switchFlag("follow", "wait for more changes", "f"),
			intervalFlag(),
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.PrintChanges(c.Context, s, cli.PrintChangesOptions{
				Bucket:  c.Args().Get(0),
				Since:   c.String("since"),
				Polling: polling(c),
			})
		}),
	}
}

func replicateCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "replicate",
		Usage:     "keep a read-only copy of a bucket, or of the whole store, in another store",
		ArgsUsage: "[BUCKET]",
		Description: "The copy has the same name, settings, versions and version ids. The first run copies everything, " +
			"and later ones replay the log. It can be stopped at any moment, and goes on from there. " +
			"With --all, it copies every bucket and user, and follows them as they are made, renamed and deleted. " +
			"If some of them fail, the others go on, and the exit status is 1.",
		Flags: []urfave.Flag{
			&urfave.StringFlag{Name: "to", Usage: "the `STORE` of the copy: a folder, or ceph://POOL[/NAMESPACE]"},
			switchFlag("all", "copy every bucket and user"),
			switchFlag("follow", "keep the copy up to date until stopped", "f"),
			intervalFlag(),
		},
		Before: func(c *urfave.Context) error {
			if c.String("to") == "" {
				return cmdline.Usagef(c, "say where the copy goes, as in --to /srv/backup")
			}
			return oneOrAll(c, "BUCKET")
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			if c.Bool("all") {
				return cli.ReplicateAll(c.Context, s, cli.ReplicateAllOptions{To: c.String("to"), Polling: polling(c)})
			}
			return cli.Replicate(c.Context, s, cli.ReplicateOptions{Bucket: c.Args().Get(0), To: c.String("to"), Polling: polling(c)})
		}),
	}
}

// oneOrAll checks that a command has either its argument or --all.
func oneOrAll(c *urfave.Context, arg string) error {
	switch {
	case c.Bool("all") && c.NArg() > 0:
		return cmdline.Usagef(c, "give either %s or --all", arg)
	case !c.Bool("all") && c.NArg() == 0:
		return cmdline.Usagef(c, "missing %s, or --all for the whole store", arg)
	}
	return nil
}

func intervalFlag() urfave.Flag {
	return &urfave.StringFlag{Name: "interval", Value: "500ms", Usage: "with --follow, look for changes after each `DURATION`"}
}

func polling(c *urfave.Context) cli.Polling {
	return cli.Polling{Follow: c.Bool("follow"), Interval: c.String("interval")}
}
