package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/format/meta"
)

func bucketVersioningCommand() *cli.Command {
	return &cli.Command{
		Name:      "versioning",
		Usage:     "enable or suspend a bucket's versioning",
		ArgsUsage: "NAME enable|suspend",
		Action:    withStore(setVersioning),
	}
}

func setVersioning(ctx context.Context, s *session) error {
	state, ok := map[string]meta.Versioning{"enable": meta.Enabled, "suspend": meta.Suspended}[s.arg(1)]
	if !ok {
		return cmdline.Usagef(s.cli, "after the bucket comes enable or suspend, not %q", s.arg(1))
	}
	b, err := s.bucket(ctx, s.arg(0))
	if err != nil {
		return err
	}
	err = s.gw.SetVersioning(ctx, b, state)
	if errors.Is(err, meta.ErrBucketState) && b.Lock.Enabled {
		return fmt.Errorf("%s has object lock, so its versioning cannot be suspended", b.Name)
	}
	if err != nil {
		return about(b.Name, err)
	}
	return s.printBucket(ctx, b.Name, "Versioning of %s is %s", b.Name, strings.ToLower(string(state)))
}
