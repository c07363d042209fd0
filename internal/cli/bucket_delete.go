package cli

import (
	"context"
)

// DeleteBucketOptions are the arguments and flags of `varve bucket delete`.
type DeleteBucketOptions struct {
	Name             string
	Force            bool
	BypassGovernance bool
	Yes              bool
}

// DeleteBucket deletes a bucket, which must be empty unless Force is set.
func DeleteBucket(ctx context.Context, s *Session, opts DeleteBucketOptions) error {
	b, err := s.bucket(ctx, opts.Name)
	if err != nil {
		return err
	}
	if opts.Force {
		if err := s.confirm(ctx, opts.Yes, "Delete %s and every version in it, for good?", b.Name); err != nil {
			return err
		}
		if err := s.removeAll(ctx, b, removal{versions: true, bypassGovernance: opts.BypassGovernance}); err != nil {
			return err
		}
	}
	if err := s.gw.DeleteBucket(ctx, b); err != nil {
		return about(b.Name, err)
	}
	return s.out.Result(newBucketRecord(b), "Deleted bucket %s", b.Name)
}
