package cli

import (
	"cmp"
	"context"
	"errors"

	"example.com/varve/internal/cli/term"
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
	case phase == replica.Comparing:
		return about(b.Name, errors.New("it is being compared with its source, so only some keys are up to date; let `varve replicate` finish, or pass --force"))
	case phase != replica.Following:
		return about(b.Name, errors.New("its first copy has not ended, so it may lack objects; let `varve replicate` finish, or pass --force"))
	}
	if err := s.gw.Promote(ctx, b); err != nil {
		return about(b.Name, err)
	}
	return s.printBucket(ctx, b.Name, "Bucket %s is writable, and no longer follows its source", b.Name)
}

type promotionRecord struct {
	Kind     string `json:"kind"`
	Promoted int    `json:"promoted"`
	Failed   int    `json:"failed"`
}

// PromoteStore makes the backup of a whole store the live one.
func PromoteStore(ctx context.Context, s *Session, force bool) error {
	record := promotionRecord{Kind: "summary"}
	var failures []replica.Event
	var printErr error
	err := replica.Promote(ctx, s.gw, force, func(e replica.Event) {
		if e.Err != nil {
			failures = append(failures, e)
		} else if e.Action == replica.Promoted {
			record.Promoted++
		}
		printErr = cmp.Or(printErr, s.printBackupEvent(e, ""))
	})
	switch {
	case errors.Is(err, replica.ErrNoBackup):
		return advised{err, "pass the backup as --store, or promote a single replica by its name"}
	case errors.Is(err, replica.ErrIncomplete):
		return advised{err, "nothing was changed; let `varve replicate --all` finish, or pass --force"}
	case err != nil:
		return err
	}
	record.Failed = len(failures)
	err = s.out.Result(record, "%s no longer follows its source; %s made writable", s.spec, term.Count(int64(record.Promoted), "bucket"))
	return cmp.Or(failedCopies(failures, "run this again, or promote what is still a replica by its name"), printErr, err)
}
