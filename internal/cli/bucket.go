package cli

import (
	"cmp"
	"context"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
)

type bucketRecord struct {
	Name                string    `json:"name"`
	Owner               string    `json:"owner"`
	Ownership           string    `json:"ownership"`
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
		Ownership:           ownershipOf(b),
		Created:             b.Created.Std(),
		Versioning:          cmp.Or(strings.ToLower(string(b.Versioning)), "unversioned"),
		ObjectLock:          b.Lock.Enabled,
		Replica:             b.Replica,
		LogRetentionSeconds: int64(b.Retention() / time.Second),
	}
}

// printBucket reports a change to a bucket. It reads the bucket again, so that
// the JSON record shows the result.
func (s *Session) printBucket(ctx context.Context, name, format string, args ...any) error {
	b, err := s.bucket(ctx, name)
	if err != nil {
		return err
	}
	return s.out.Result(newBucketRecord(b), format, args...)
}
