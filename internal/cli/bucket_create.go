package main

import (
	"context"
	"slices"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/users"
)

func bucketCreateCommand() *cli.Command {
	return &cli.Command{
		Name:      "create",
		Usage:     "make a bucket",
		ArgsUsage: "NAME",
		Flags: []cli.Flag{
			&cli.StringFlag{
				Name: "owner", Action: notEmpty("owner"), DefaultText: "the only user, or else " + firstUser,
				Usage: "the `USER` who owns it",
			},
			switchFlag("versioning", "enable versioning"),
			switchFlag("object-lock", "enable object lock, and with it versioning, for good"),
		},
		Action: withAnyStore(createBucket),
	}
}

func createBucket(ctx context.Context, s *session) error {
	name, err := bucketName(s.arg(0))
	if err != nil {
		return err
	}
	owner, exists, err := s.chooseOwner(ctx)
	if err != nil {
		return err
	}
	b, err := s.gw.CreateBucket(ctx, name, meta.Settings{
		ACL:  meta.ACL{Owner: owner},
		Lock: meta.ObjectLock{Enabled: s.cli.Bool("object-lock")},
	})
	if err == nil && s.cli.Bool("versioning") {
		err = s.gw.SetVersioning(ctx, b, meta.Enabled)
	}
	if err != nil {
		return about(name, err)
	}
	if !exists {
		owner += " (who does not exist yet: `varve user create " + owner + "` gives S3 clients access)"
	}
	return s.printBucket(ctx, name, "Created bucket %s, owned by %s", name, owner)
}

// chooseOwner may name firstUser before that user exists, so that a bucket
// made before the first serve belongs to the keys that it prints.
func (s *session) chooseOwner(ctx context.Context) (name string, exists bool, err error) {
	if name := s.cli.String("owner"); name != "" {
		_, err := s.users.ByName(ctx, name)
		return name, true, err
	}
	all, err := s.users.List(ctx)
	if err := badrow.Ignore(err); err != nil {
		return "", false, err
	}
	if err := badrow.IgnoreCopied(err); err != nil {
		return "", false, advised{err, "name the bucket's owner with --owner"}
	}
	if len(all) == 1 {
		return all[0].Name, true, nil
	}
	return firstUser, slices.ContainsFunc(all, func(u *users.User) bool { return u.Name == firstUser }), nil
}
