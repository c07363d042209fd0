package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"
)

func bucketRenameCommand() *cli.Command {
	return &cli.Command{
		Name:      "rename",
		Usage:     "rename a bucket; no data moves",
		ArgsUsage: "OLD NEW",
		Action:    withStore(renameBucket),
	}
}

func renameBucket(ctx context.Context, s *session) error {
	b, err := s.bucket(ctx, s.arg(0))
	if err != nil {
		return err
	}
	name, err := bucketName(s.arg(1))
	if err != nil {
		return err
	}
	if err := s.gw.RenameBucket(ctx, b, name); err != nil {
		return fmt.Errorf("rename %s to %s: %w", b.Name, name, err)
	}
	if b.Policy != "" {
		s.log.Warn().Str("bucket", name).Msg("the policy still names the old bucket; edit it with `varve bucket policy get` and `set`")
	}
	return s.printBucket(ctx, name, "Renamed bucket %s to %s", b.Name, name)
}
