package main

import (
	"strings"

	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli"
)

func bucketCommand() *urfave.Command {
	return &urfave.Command{
		Name:  "bucket",
		Usage: "manage buckets and their settings",
		Subcommands: []*urfave.Command{
			bucketCreateCommand(),
			bucketListCommand(),
			bucketInfoCommand(),
			bucketDeleteCommand(),
			bucketVersioningCommand(),
			bucketOwnershipCommand(),
			bucketChownCommand(),
			bucketRenameCommand(),
			bucketSplitCommand(),
			bucketLogRetentionCommand(),
			bucketPromoteCommand(),
			documentCommand(cli.PolicyDocument(), "JSON"),
			documentCommand(cli.LifecycleDocument(), xmlOrJSON),
			documentCommand(cli.CORSDocument(), xmlOrJSON),
		},
	}
}

func bucketCreateCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "create",
		Usage:     "make a bucket",
		ArgsUsage: "NAME",
		Flags: []urfave.Flag{
			&urfave.StringFlag{
				Name: "owner", Action: notEmpty("owner"), DefaultText: "the only user, or else " + cli.FirstUser,
				Usage: "the `USER` who owns it",
			},
			switchFlag("versioning", "enable versioning"),
			switchFlag("object-lock", "enable object lock, and with it versioning, for good"),
		},
		Action: withAnyStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.CreateBucket(c.Context, s, cli.CreateBucketOptions{
				Name:       c.Args().Get(0),
				Owner:      c.String("owner"),
				Versioning: c.Bool("versioning"),
				ObjectLock: c.Bool("object-lock"),
			})
		}),
	}
}

func bucketListCommand() *urfave.Command {
	return &urfave.Command{
		Name:    "list",
		Aliases: []string{"ls"},
		Usage:   "list the buckets",
		Action: withAnyStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.ListBuckets(c.Context, s)
		}),
	}
}

func bucketInfoCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "info",
		Usage:     "show a bucket's settings, what it holds, and its index shards",
		ArgsUsage: "NAME",
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.ShowBucket(c.Context, s, c.Args().Get(0))
		}),
	}
}

func bucketDeleteCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "delete",
		Aliases:   []string{"rm"},
		Usage:     "delete an empty bucket",
		ArgsUsage: "NAME",
		Flags:     []urfave.Flag{switchFlag("force", "first remove every version in it, for good"), bypassFlag(), yesFlag()},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.DeleteBucket(c.Context, s, cli.DeleteBucketOptions{
				Name:             c.Args().Get(0),
				Force:            c.Bool("force"),
				BypassGovernance: c.Bool("bypass-governance"),
				Yes:              c.Bool("yes"),
			})
		}),
	}
}

func bucketVersioningCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "versioning",
		Usage:     "enable or suspend a bucket's versioning",
		ArgsUsage: "NAME enable|suspend",
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.SetVersioning(c.Context, s, cli.SetVersioningOptions{Name: c.Args().Get(0), State: c.Args().Get(1)})
		}),
	}
}

func bucketOwnershipCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "ownership",
		Usage:     "show or set who owns the objects that other users write to a bucket",
		ArgsUsage: "NAME [" + strings.Join(cli.Ownerships(), "|") + "]",
		Description: "With ObjectWriter, the default, the writer owns an object, and the bucket's owner and policy have no say over reading it. " +
			"With BucketOwnerPreferred, the writer can hand it over with the ACL bucket-owner-full-control. " +
			"With BucketOwnerEnforced, the bucket's owner owns every object, also the existing ones, and ACLs have no effect.",
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.Ownership(c.Context, s, cli.OwnershipOptions{Name: c.Args().Get(0), Value: optionalArg(c, 1)})
		}),
	}
}

func bucketChownCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "chown",
		Usage:     "give a bucket and its objects to another user",
		ArgsUsage: "NAME USER",
		Description: "USER takes the former owner's place in the ACLs of the bucket and of every version. No version is added, and locks stay. " +
			"It then names what remains, such as a policy that speaks of the former owner, with the command that deals with it. " +
			"After an interruption, run it again.",
		Flags: []urfave.Flag{
			&urfave.StringFlag{Name: "from", Action: notEmpty("from"), Usage: "also hand over the versions of this `USER`, and the grants to that user on versions"},
			switchFlag("abort-uploads", "abort the former owner's open multipart uploads, which cannot be handed over"),
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.Chown(c.Context, s, cli.ChownOptions{
				Name:         c.Args().Get(0),
				User:         c.Args().Get(1),
				From:         c.String("from"),
				AbortUploads: c.Bool("abort-uploads"),
			})
		}),
	}
}

func bucketRenameCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "rename",
		Usage:     "rename a bucket; no data moves",
		ArgsUsage: "OLD NEW",
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.RenameBucket(c.Context, s, cli.RenameBucketOptions{Old: c.Args().Get(0), New: c.Args().Get(1)})
		}),
	}
}

func bucketSplitCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "split",
		Usage:       "split an index shard now",
		ArgsUsage:   "NAME",
		Description: "Shards split by themselves as they grow. Splitting ahead of a bulk load spreads it from the start.",
		Flags: []urfave.Flag{&urfave.StringFlag{
			Name: "at", Action: notEmpty("at"), DefaultText: "the middle of the largest shard",
			Usage: "the first `KEY` of the new shard",
		}},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.SplitBucket(c.Context, s, cli.SplitBucketOptions{Name: c.Args().Get(0), At: c.String("at")})
		}),
	}
}

func bucketLogRetentionCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "log-retention",
		Usage:       "show or set how long a bucket's log of changes is kept",
		ArgsUsage:   "NAME [DURATION]",
		Description: "The log feeds history, changes and replication. DURATION is written like 12h or 30d.",
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.LogRetention(c.Context, s, cli.LogRetentionOptions{Name: c.Args().Get(0), Duration: optionalArg(c, 1)})
		}),
	}
}

func bucketPromoteCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "promote",
		Usage:     "make a replica or a whole backup writable, and end its replication",
		ArgsUsage: "[NAME]",
		Description: "Run it with the replica's store as --store. It cannot be undone: a replicate that is running stops with an error. " +
			"With --all, the store that `varve replicate --all` has filled becomes the live one, with its buckets and users.",
		Flags: []urfave.Flag{
			switchFlag("all", "promote the backup of a whole store"),
			switchFlag("force", "promote it even though its first copy has not ended"),
		},
		Before: func(c *urfave.Context) error { return oneOrAll(c, "NAME") },
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			if c.Bool("all") {
				return cli.PromoteStore(c.Context, s, c.Bool("force"))
			}
			return cli.PromoteBucket(c.Context, s, cli.PromoteBucketOptions{Name: c.Args().Get(0), Force: c.Bool("force")})
		}),
	}
}

const xmlOrJSON = "S3's XML, or JSON as the aws CLI takes it"

// documentCommand returns the get, set and delete commands of a bucket's document.
func documentCommand(d cli.Document, formats string) *urfave.Command {
	return &urfave.Command{
		Name:  d.Command,
		Usage: "show, set or delete a bucket's " + d.Title,
		Subcommands: []*urfave.Command{{
			Name: "get", Usage: "print the " + d.Title, ArgsUsage: "NAME",
			Action: withStore(func(c *urfave.Context, s *cli.Session) error {
				return d.Get(c.Context, s, c.Args().Get(0))
			}),
		}, {
			Name: "set", Usage: "replace the " + d.Title + ", given in " + formats, ArgsUsage: "NAME FILE|-",
			Action: withStore(func(c *urfave.Context, s *cli.Session) error {
				return d.Set(c.Context, s, c.Args().Get(0), c.Args().Get(1))
			}),
		}, {
			Name: "delete", Aliases: []string{"rm"}, Usage: "delete the " + d.Title, ArgsUsage: "NAME",
			Action: withStore(func(c *urfave.Context, s *cli.Session) error {
				return d.Delete(c.Context, s, c.Args().Get(0))
			}),
		}},
	}
}
