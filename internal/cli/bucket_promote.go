package cli

import (
	"context"
	"errors"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/history/replica"
)

// PromoteBucketOptions are the arguments and flags of `varve bucket promote`.
type PromoteBucketOptions struct {
	Name  string
	Force bool
}

// PromoteBucket makes a replica writable.
func PromoteBucket(ctx context.Context, s *Session, opts PromoteBucketOptions) error {
	b, err := s.bucket(ctx, opts.Name)
	if err != nil {
		return err
	}
	_, phase, err := replica.Origin(ctx, s.store, b)
	switch {
	case !b.Replica || opts.Force:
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
