package cli

import (
	"context"
	"fmt"

	"example.com/varve/internal/format/badrow"
)

// DeleteUser deletes a user who owns no bucket.
func DeleteUser(ctx context.Context, s *Session, name string) error {
	user, err := s.users.ByName(ctx, name)
	if err != nil {
		return err
	}
	buckets, err := s.gw.Buckets(ctx)
	if err := badrow.IgnoreCopied(err); err != nil {
		return err
	}
	for _, b := range buckets {
		if b.ACL.Owner == user.Name {
			return fmt.Errorf("%s owns the bucket %s; give that away with %s or delete it first, or use %s",
				user.Name, b.Name, s.env.cite("bucket chown", b.Name, "USER"), s.env.cite("user suspend", user.Name))
		}
	}
	if err := s.users.Delete(ctx, user.Name); err != nil {
		return err
	}
	return s.out.Result(newUserRecord(user), "Deleted user %s", user.Name)
}
