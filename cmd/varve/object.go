package main

import (
	"cmp"
	"mime"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/term"
)

func objectCommand() *urfave.Command {
	return &urfave.Command{
		Name:  "object",
		Usage: "store, fetch, list and remove objects and their versions",
		Subcommands: []*urfave.Command{
			objectPutCommand(),
			objectGetCommand(),
			objectStatCommand(),
			objectInspectCommand(),
			objectRemoveCommand(),
			objectListCommand(),
			objectListVersionsCommand(),
			objectHistoryCommand(),
		},
	}
}

func objectPutCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "put",
		Usage:       "store a file, standard input or a folder",
		ArgsUsage:   "BUCKET/KEY FILE|-",
		Description: "If KEY is left out or ends in a slash, the file's name is added to it.",
		Flags: []urfave.Flag{
			switchFlag("recursive", "store every file in the folder FILE under BUCKET[/PREFIX]", "r"),
			&urfave.StringFlag{
				Name: "content-type", Action: checkContentType, DefaultText: "by the key's extension",
				Usage: "the media `TYPE`",
			},
			&urfave.StringFlag{Name: "mtime", Usage: "the `TIME` of last modification", DefaultText: "now"},
			switchFlag("preserve-mtime", "take the time of last modification from the file"),
			switchFlag("append", "add to the end of the object, in an unversioned bucket"),
		},
		Before: func(c *urfave.Context) error {
			return cmp.Or(exclusive(c, "mtime", "preserve-mtime"), exclusive(c, "append", "recursive"))
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.PutObject(c.Context, s, cli.PutObjectOptions{
				Path:          c.Args().Get(0),
				File:          c.Args().Get(1),
				Recursive:     c.Bool("recursive"),
				ContentType:   c.String("content-type"),
				Mtime:         optionalFlag(c, "mtime"),
				PreserveMtime: c.Bool("preserve-mtime"),
				Append:        c.Bool("append"),
			})
		}),
	}
}

func checkContentType(c *urfave.Context, value string) error {
	if _, _, err := mime.ParseMediaType(value); err != nil || !strings.Contains(value, "/") || term.Line(value) != value {
		return cmdline.Usagef(c, "--content-type takes a media type like text/plain, not %q", value)
	}
	return nil
}

func objectGetCommand() *urfave.Command {
	return &urfave.Command{
		Name:        "get",
		Usage:       "fetch an object, or a folder of them",
		ArgsUsage:   "BUCKET/KEY [FILE]",
		Description: "Without FILE, or with -, the bytes go to standard output. A file appears only once it is whole.",
		Flags: []urfave.Flag{
			versionIDFlag(),
			atFlag(),
			switchFlag("recursive", "fetch every object in BUCKET[/PREFIX] into the folder FILE", "r"),
		},
		Before: func(c *urfave.Context) error { return exclusive(c, "version-id", "recursive", "at") },
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.GetObject(c.Context, s, cli.GetObjectOptions{
				Path:      c.Args().Get(0),
				File:      optionalArg(c, 1),
				Selection: selection(c),
				Recursive: c.Bool("recursive"),
			})
		}),
	}
}

func objectStatCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "stat",
		Usage:     "show what is known about a version",
		ArgsUsage: "BUCKET/KEY",
		Description: "If there is no such version to read, the exit status is 1, " +
			"and it shows the newest upload to the key, or the version with that id as Deleted, if there is one.",
		Flags: []urfave.Flag{
			versionIDFlag(), atFlag(),
			&urfave.StringFlag{Name: "upload-id", Action: notEmpty("upload-id"), Usage: "the open multipart upload with this `ID`"},
		},
		Before: func(c *urfave.Context) error {
			return cmp.Or(exclusive(c, "version-id", "at", "upload-id"), exclusive(c, "at", "upload-id"))
		},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.StatObject(c.Context, s, cli.StatObjectOptions{
				Path:      c.Args().Get(0),
				Selection: selection(c),
				UploadID:  c.String("upload-id"),
			})
		}),
	}
}

func selection(c *urfave.Context) cli.Selection {
	return cli.Selection{VersionID: c.String("version-id"), At: optionalFlag(c, "at")}
}

func objectInspectCommand() *urfave.Command {
	return &urfave.Command{
		Name:  "inspect",
		Usage: "show how a key is stored: its head, its index rows and journal, and its instances",
		Description: "It finishes nothing and repairs nothing, and shows damage instead of failing on it. " +
			"The three are read one after another, so beside a writer they may disagree.",
		ArgsUsage: "BUCKET/KEY",
		Flags:     []urfave.Flag{&urfave.IntFlag{Name: "limit", Value: 100, Usage: "show the newest `N` versions, and as many of each other row"}},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.InspectObject(c.Context, s, cli.InspectObjectOptions{Path: c.Args().Get(0), Limit: c.Int("limit")})
		}),
	}
}

func objectRemoveCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "rm",
		Aliases:   []string{"delete"},
		Usage:     "delete an object, or remove one of its versions for good",
		ArgsUsage: "BUCKET/KEY",
		Description: "In a versioned bucket, deleting adds a delete marker and loses nothing. " +
			"Removing that marker, or the current version, brings back the version before it.",
		Flags: []urfave.Flag{
			versionIDFlag(),
			switchFlag("recursive", "delete every object in the folder BUCKET[/PREFIX]", "r"),
			bypassFlag(),
			yesFlag(),
		},
		Before: func(c *urfave.Context) error { return exclusive(c, "recursive", "version-id") },
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.RemoveObject(c.Context, s, cli.RemoveObjectOptions{
				Path:             c.Args().Get(0),
				VersionID:        c.String("version-id"),
				Recursive:        c.Bool("recursive"),
				BypassGovernance: c.Bool("bypass-governance"),
				Yes:              c.Bool("yes"),
			})
		}),
	}
}

func objectListCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "list",
		Aliases:   []string{"ls"},
		Usage:     "list the current objects",
		ArgsUsage: "BUCKET[/PREFIX]",
		Flags:     []urfave.Flag{delimiterFlag(), atFlag()},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.ListObjects(c.Context, s, cli.ListObjectsOptions{
				Path:      c.Args().Get(0),
				Delimiter: c.String("delimiter"),
				At:        optionalFlag(c, "at"),
			})
		}),
	}
}

func objectListVersionsCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "list-versions",
		Usage:     "list all versions and delete markers, each key's newest first",
		ArgsUsage: "BUCKET[/PREFIX]",
		Flags:     []urfave.Flag{delimiterFlag()},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.ListVersions(c.Context, s, cli.ListVersionsOptions{Path: c.Args().Get(0), Delimiter: c.String("delimiter")})
		}),
	}
}

func delimiterFlag() urfave.Flag {
	return &urfave.StringFlag{Name: "delimiter", Usage: "fold keys into folders at this `TEXT`, usually /"}
}

func objectHistoryCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "history",
		Usage:     "show who changed a key, how and when, newest first",
		ArgsUsage: "BUCKET/KEY",
		Description: "It reaches as far back as the bucket's log, also for a key that has been removed for good. " +
			"For a bucket, or a folder that ends in a slash and is not itself a key, it does what `varve history` does.",
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.ShowHistory(c.Context, s, c.Args().Get(0))
		}),
	}
}
