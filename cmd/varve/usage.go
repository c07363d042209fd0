package main

import (
	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli"
)

func usageCommand() *urfave.Command {
	return &urfave.Command{
		Name:      "usage",
		Usage:     "show objects and bytes, current and noncurrent, by bucket and by user",
		ArgsUsage: "[BUCKET]",
		Description: "Everything in a bucket counts for the bucket's owner. The figures are exact, and take one read for each index shard. " +
			"A bucket that cannot be read is left out of the sums, and the exit status is then 1.",
		Flags: []urfave.Flag{&urfave.StringFlag{Name: "user", Action: notEmpty("user"), Usage: "only the buckets of this `USER`"}},
		Action: withStore(func(c *urfave.Context, s *cli.Session) error {
			return cli.Usage(c.Context, s, cli.UsageOptions{Bucket: optionalArg(c, 0), User: c.String("user")})
		}),
	}
}
