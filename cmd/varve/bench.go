package main

import (
	urfave "github.com/urfave/cli/v2"

	"example.com/varve/internal/cli"
	"example.com/varve/internal/cli/bench"
)

func benchCommand() *urfave.Command {
	return &urfave.Command{
		Name:  "bench",
		Usage: "measure any S3 server, and check what it returns",
		Description: "Makes a bucket of its own, times PUT, GET, both listings and DELETE, and removes the bucket. " +
			"An error, a wrong byte or a wrong listing ends the run.",
		Flags: []urfave.Flag{
			&urfave.StringSliceFlag{Name: "endpoint", Usage: "the server's `URL`; repeat it to spread the clients over several gateways"},
			&urfave.StringFlag{Name: "access-key", EnvVars: []string{"AWS_ACCESS_KEY_ID"}, Usage: "the access `KEY`"},
			&urfave.StringFlag{Name: "secret-key", EnvVars: []string{"AWS_SECRET_ACCESS_KEY"}, Usage: "the secret `KEY`"},
			&urfave.StringFlag{Name: "region", EnvVars: []string{"AWS_REGION"}, Value: "us-east-1", Usage: "the `REGION` to sign for"},
			&urfave.IntFlag{Name: "objects", Value: 2000, Usage: "write `N` objects"},
			&urfave.StringFlag{Name: "size", Value: "4KiB", Usage: "the `SIZE` of each object"},
			&urfave.IntFlag{Name: "clients", Value: 32, Usage: "make `N` requests at once"},
			&urfave.StringFlag{Name: "keys", Value: string(bench.Scattered), Usage: "the `PATTERN` of keys: scattered, ascending or one"},
			switchFlag("unversioned", "leave the bucket's versioning off"),
			switchFlag("keep", "keep the bucket, and leave DELETE out"),
		},
		Action: func(c *urfave.Context) error {
			return cli.Bench(c.Context, env(c), cli.BenchOptions{
				Endpoints:   c.StringSlice("endpoint"),
				AccessKey:   c.String("access-key"),
				SecretKey:   c.String("secret-key"),
				Region:      c.String("region"),
				Objects:     c.Int("objects"),
				Size:        c.String("size"),
				Clients:     c.Int("clients"),
				Keys:        bench.Keys(c.String("keys")),
				Unversioned: c.Bool("unversioned"),
				Keep:        c.Bool("keep"),
			})
		},
	}
}
