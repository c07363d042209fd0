package main

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/format/meta"
)

func bucketCommand() *cli.Command {
	return &cli.Command{
		Name:  "bucket",
		Usage: "manage buckets and their settings",
		Subcommands: []*cli.Command{
			bucketCreateCommand(),
			bucketListCommand(),
			bucketInfoCommand(),
			bucketDeleteCommand(),
			bucketVersioningCommand(),
			bucketRenameCommand(),
			bucketSplitCommand(),
			bucketLogRetentionCommand(),
			bucketPromoteCommand(),
			policyDocument().commands(),
			lifecycleDocument().commands(),
			corsDocument().commands(),
		},
	}
}

type bucketRecord struct {
	Name                string    `json:"name"`
	Owner               string    `json:"owner"`
	Created             time.Time `json:"created"`
	Versioning          string    `json:"versioning"`
	ObjectLock          bool      `json:"object_lock"`
	Replica             bool      `json:"replica"`
	LogRetentionSeconds int64     `json:"log_retention_seconds"`
}

func newBucketRecord(b *meta.Bucket) bucketRecord {
	return bucketRecord{
		Name:                b.Name,
		Owner:               b.ACL.Owner,
		Created:             b.Created.Std(),
		Versioning:          cmp.Or(strings.ToLower(string(b.Versioning)), "unversioned"),
		ObjectLock:          b.Lock.Enabled,
		Replica:             b.Replica,
		LogRetentionSeconds: int64(b.Retention() / time.Second),
	}
}

// printBucket reports a change, with the bucket as it now is.
func (s *session) printBucket(ctx context.Context, name, format string, args ...any) error {
	b, err := s.bucket(ctx, name)
	if err != nil {
		return err
	}
	return s.out.Result(newBucketRecord(b), format, args...)
}
