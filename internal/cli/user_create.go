package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/users"
)

func userCreateCommand() *cli.Command {
	return &cli.Command{
		Name:      "create",
		Usage:     "make a user, and print its keys",
		ArgsUsage: "NAME",
		Flags: append(keyFlags(),
			&cli.StringFlag{Name: "email", Usage: "the `ADDRESS` by which ACLs may name the user"},
			switchFlag("inherit", "take over what a deleted user of this name still owns or is granted")),
		Before: checkKeyFlags,
		Action: withAnyStore(createUser),
	}
}

func createUser(ctx context.Context, s *session) error {
	if !s.cli.Bool("inherit") {
		if err := s.refuseInheritance(ctx, s.arg(0)); err != nil {
			return err
		}
	}
	user, err := s.users.Create(ctx, users.Spec{
		Name:   s.arg(0),
		Email:  s.cli.String("email"),
		Access: s.cli.String("access-key"),
		Secret: s.cli.String("secret-key"),
	})
	if err != nil {
		return err
	}
	return s.printKey(user.Name, user.Keys[0])
}

// refuseInheritance fails if the name is a deleted user's and still opens
// anything. It lists every version in the store, but only for such a name.
func (s *session) refuseInheritance(ctx context.Context, name string) error {
	if deleted, err := s.users.WasDeleted(ctx, name); !deleted {
		return err
	}
	found := func(what string) error {
		return fmt.Errorf("%s still names the deleted user %s; choose another name, or pass --inherit to give the new user that access", what, name)
	}
	buckets, err := s.gw.Buckets(ctx)
	if err := badrow.IgnoreCopied(err); err != nil {
		return err
	}
	for _, b := range buckets {
		if access.ACLMentions(b.ACL, name) || access.PolicyMentions(b.Policy, name) {
			return found("the ACL or policy of the bucket " + b.Name)
		}
		err := eachPage(ctx, s.gw.ListVersions, b, gateway.ListInput{}, func(page *gateway.Listing[gateway.Entry]) error {
			for _, e := range page.Entries {
				if !e.Marker && access.ACLMentions(e.Attrs.ACL, name) {
					return found("the ACL of a version of " + objectPath(b, e.Key))
				}
			}
			return nil
		})
		if err == nil {
			err = eachPage(ctx, s.gw.ListUploads, b, gateway.ListInput{}, func(page *gateway.Listing[gateway.UploadEntry]) error {
				for _, e := range page.Entries {
					if e.Initiator == name || access.ACLMentions(e.Attrs.ACL, name) {
						return found("an upload to " + objectPath(b, e.Key))
					}
				}
				return nil
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
