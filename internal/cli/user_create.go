package cli

import (
	"context"
	"fmt"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/users"
)

// CreateUserOptions are the arguments and flags of `varve user create`.
type CreateUserOptions struct {
	Name                 string
	Email                string
	AccessKey, SecretKey string // both "" for random ones
	Inherit              bool
}

// CreateUser makes a user, and prints its keys.
func CreateUser(ctx context.Context, s *Session, opts CreateUserOptions) error {
	if !opts.Inherit {
		if err := s.refuseInheritance(ctx, opts.Name); err != nil {
			return err
		}
	}
	user, err := s.users.Create(ctx, users.Spec{
		Name:   opts.Name,
		Email:  opts.Email,
		Access: opts.AccessKey,
		Secret: opts.SecretKey,
	})
	if err != nil {
		return err
	}
	return s.printKey(user.Name, user.Keys[0])
}

// refuseInheritance fails if name belonged to a deleted user, and an ACL, a policy
// or an upload still mentions it: the new user would get that access. Finding out
// takes a listing of every version in the store, so it is done only for such a name.
func (s *Session) refuseInheritance(ctx context.Context, name string) error {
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
