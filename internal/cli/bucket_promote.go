package main

import (
	"context"
	"errors"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/history/replica"
)

func bucketPromoteCommand() *cli.Command {
	return &cli.Command{
		Name:        "promote",
		Usage:       "make a replica writable, and end its replication",
		ArgsUsage:   "NAME",
		Description: "Run it with the replica's store as --store. It cannot be undone: a replicate that is running stops with an error.",
		Flags:       []cli.Flag{switchFlag("force", "promote it even though its first copy has not ended")},
		Action:      withStore(promoteBucket),
	}
}

func promoteBucket(ctx context.Context, s *session) error {
	b, err := s.bucket(ctx, s.arg(0))
	if err != nil {
		return err
	}
	_, phase, err := replica.Origin(ctx, s.store, b)
	switch {
	case !b.Replica || s.cli.Bool("force"):
	case errors.Is(err, codec.ErrCorrupt):
		return advised{err, "nothing else says whether its first copy has ended; pass --force to promote it all the same"}
	case err != nil:
		return err
	case phase != replica.Following:
		return about(b.Name, errors.New("its first copy has not ended, so it may lack objects; let `varve replicate` finish, or pass --force"))
	}
	if err := s.gw.Promote(ctx, b); err != nil {
		return about(b.Name, err)
	}
	return s.printBucket(ctx, b.Name, "Bucket %s is writable, and no longer follows its source", b.Name)
}
