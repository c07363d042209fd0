package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/term"
)

func bucketSplitCommand() *cli.Command {
	return &cli.Command{
		Name:        "split",
		Usage:       "split an index shard now",
		ArgsUsage:   "NAME",
		Description: "Shards split by themselves as they grow. Splitting ahead of a bulk load spreads it from the start.",
		Flags: []cli.Flag{&cli.StringFlag{
			Name: "at", Action: notEmpty("at"), DefaultText: "the middle of the largest shard",
			Usage: "the first `KEY` of the new shard",
		}},
		Action: withStore(splitBucket),
	}
}

type splitRecord struct {
	Name string `json:"name"`
	At   string `json:"at"`
}

func splitBucket(ctx context.Context, s *session) error {
	b, err := s.bucket(ctx, s.arg(0))
	if err != nil {
		return err
	}
	at, err := s.gw.Split(ctx, b, s.cli.String("at"))
	if err != nil {
		return about(b.Name, err)
	}
	return s.out.Result(splitRecord{Name: b.Name, At: at}, "Split the index of %s at %s", b.Name, term.Name(at))
}
