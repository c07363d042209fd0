package cli

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
)

// S3's values of object ownership. A bucket without one behaves as objectWriter.
const (
	objectWriter         = "ObjectWriter"
	bucketOwnerPreferred = "BucketOwnerPreferred"
	bucketOwnerEnforced  = "BucketOwnerEnforced"
)

var ownershipEffects = map[string]string{
	objectWriter:         "an object belongs to the user who wrote it",
	bucketOwnerPreferred: "an object belongs to the bucket's owner if it is written with the ACL bucket-owner-full-control",
	bucketOwnerEnforced:  "every object belongs to the bucket's owner, and ACLs have no effect",
}

var errBucketHasGrants = errors.New("its ACL has grants to others than its owner, which " + bucketOwnerEnforced + " does not allow")

// Ownerships returns the values that Ownership takes.
func Ownerships() []string { return []string{objectWriter, bucketOwnerPreferred, bucketOwnerEnforced} }

func ownershipOf(b *meta.Bucket) string { return cmp.Or(b.Ownership, objectWriter) }

// OwnershipOptions are the arguments of `varve bucket ownership`.
type OwnershipOptions struct {
	Name  string
	Value *string
}

// Ownership prints a bucket's object ownership, after setting it if a Value is given.
func Ownership(ctx context.Context, s *Session, opts OwnershipOptions) error {
	b, err := s.bucket(ctx, opts.Name)
	if err != nil {
		return err
	}
	value := ownershipOf(b)
	if opts.Value != nil {
		known := Ownerships()
		i := slices.IndexFunc(known, func(v string) bool { return strings.EqualFold(v, *opts.Value) })
		if i < 0 {
			return s.env.usagef("object ownership is one of %s, not %q", strings.Join(known, ", "), *opts.Value)
		}
		value = known[i]
		if err := s.setOwnership(ctx, b, value); err != nil {
			return about(b.Name, err)
		}
	}
	return s.printBucket(ctx, b.Name, "Object ownership of %s is %s: %s", b.Name, value, ownershipEffects[value])
}

func (s *Session) setOwnership(ctx context.Context, b *meta.Bucket, value string) error {
	return s.gw.Configure(ctx, b, func(settings *meta.Settings) error {
		err := access.SetOwnership(settings, value)
		if refusal, ok := s3err.From(err); ok && refusal.Code == s3err.InvalidBucketACLWithObjectOwnership {
			return advised{errBucketHasGrants, "move the grants to a policy, and as " + settings.ACL.Owner +
				" run `aws s3api put-bucket-acl --bucket " + b.Name + " --acl private`"}
		}
		return err
	})
}
