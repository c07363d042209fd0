package cli

import (
	"context"
	"fmt"
)

// RenameBucketOptions are the arguments and flags of `varve bucket rename`.
type RenameBucketOptions struct {
	Old, New string
}

// RenameBucket gives a bucket a new name.
func RenameBucket(ctx context.Context, s *Session, opts RenameBucketOptions) error {
	b, err := s.bucket(ctx, opts.Old)
	if err != nil {
		return err
	}
	name, err := bucketName(opts.New)
	if err != nil {
		return err
	}
	if err := s.gw.RenameBucket(ctx, b, name); err != nil {
		return fmt.Errorf("rename %s to %s: %w", b.Name, name, err)
	}
	if b.Policy != "" {
		s.log.Warn().Str("bucket", name).Msgf("the policy still names the old bucket; edit what %s prints, and give it to %s",
			s.env.cite("bucket policy get", name), s.env.cite("bucket policy set", name, "FILE"))
	}
	return s.printBucket(ctx, name, "Renamed bucket %s to %s", b.Name, name)
}
