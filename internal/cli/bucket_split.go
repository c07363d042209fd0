package cli

import (
	"context"

	"example.com/varve/internal/cli/term"
)

type splitRecord struct {
	Name string `json:"name"`
	At   string `json:"at"`
}

// SplitBucketOptions are the arguments and flags of `varve bucket split`.
type SplitBucketOptions struct {
	Name string
	At   string // the first key of the new shard, or "" for the middle of the largest
}

// SplitBucket splits one of a bucket's shards.
func SplitBucket(ctx context.Context, s *Session, opts SplitBucketOptions) error {
	b, err := s.bucket(ctx, opts.Name)
	if err != nil {
		return err
	}
	at, err := s.gw.Split(ctx, b, opts.At)
	if err != nil {
		return about(b.Name, err)
	}
	return s.out.Result(splitRecord{Name: b.Name, At: at}, "Split the index of %s at %s", b.Name, term.Name(at))
}
