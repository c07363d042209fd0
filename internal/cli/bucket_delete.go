package main

import (
	"context"

	"github.com/urfave/cli/v2"
)

func bucketDeleteCommand() *cli.Command {
	return &cli.Command{
		Name:      "delete",
		Aliases:   []string{"rm"},
		Usage:     "delete an empty bucket",
		ArgsUsage: "NAME",
		Flags:     []cli.Flag{switchFlag("force", "first remove every version in it, for good"), bypassFlag(), yesFlag()},
		Action:    withStore(deleteBucket),
	}
}

func deleteBucket(ctx context.Context, s *session) error {
	b, err := s.bucket(ctx, s.arg(0))
	if err != nil {
		return err
	}
	if s.cli.Bool("force") {
		if err := s.confirm(ctx, "Delete %s and every version in it, for good?", b.Name); err != nil {
			return err
		}
		if err := s.removeAll(ctx, b, "", true, nil); err != nil {
			return err
		}
	}
	if err := s.gw.DeleteBucket(ctx, b); err != nil {
		return about(b.Name, err)
	}
	return s.out.Result(newBucketRecord(b), "Deleted bucket %s", b.Name)
}
