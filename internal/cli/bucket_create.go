package cli

import (
	"context"
	"slices"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/users"
)

// CreateBucketOptions are the arguments and flags of `varve bucket create`.
type CreateBucketOptions struct {
	Name       string
	Owner      string // "" for the only user, or else FirstUser
	Versioning bool
	ObjectLock bool
}

// CreateBucket makes a bucket.
func CreateBucket(ctx context.Context, s *Session, opts CreateBucketOptions) error {
	name, err := bucketName(opts.Name)
	if err != nil {
		return err
	}
	owner, exists, err := s.chooseOwner(ctx, opts.Owner)
	if err != nil {
		return err
	}
	b, err := s.gw.CreateBucket(ctx, name, meta.Settings{
		ACL:  meta.ACL{Owner: owner},
		Lock: meta.ObjectLock{Enabled: opts.ObjectLock},
	})
	if err == nil && opts.Versioning {
		err = s.gw.SetVersioning(ctx, b, meta.Enabled)
	}
	if err != nil {
		return about(name, err)
	}
	if !exists {
		s.log.Warn().Msgf("no S3 client can use %s yet, because its owner %s does not exist: give it to a user with `%s`, or run `%s`",
			name, owner, s.env.commandLine("bucket chown", []string{name, "USER"}), s.env.commandLine("user create", []string{owner}))
		owner += " (who does not exist yet: see " + s.env.cite("bucket chown", name, "USER") + ", or " + s.env.cite("user create", owner) + ")"
	}
	return s.printBucket(ctx, name, "Created bucket %s, owned by %s", name, owner)
}

// chooseOwner returns the owner of a new bucket, and whether that user exists.
// It may name FirstUser before there is one, so that the keys which the first
// serve prints give access to buckets that were made earlier.
func (s *Session) chooseOwner(ctx context.Context, given string) (name string, exists bool, err error) {
	if given != "" {
		_, err := s.users.ByName(ctx, given)
		return given, true, err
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
	return FirstUser, slices.ContainsFunc(all, func(u *users.User) bool { return u.Name == FirstUser }), nil
}
