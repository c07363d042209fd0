package cli

import (
	"fmt"
	"strings"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
)

// splitPath splits [s3://]BUCKET[/KEY]. A key is bytes, so it is never cleaned.
func splitPath(arg string) (bucket, key string) {
	bucket, key, _ = strings.Cut(strings.TrimPrefix(arg, "s3://"), "/")
	return bucket, key
}

// bucketName reads an argument that names a bucket and nothing in it.
func bucketName(arg string) (string, error) {
	name, key := splitPath(arg)
	if key != "" {
		return "", fmt.Errorf("%w %q: give the bucket alone, as in %q", meta.ErrInvalidBucketName, arg, name)
	}
	return name, meta.CheckBucketName(name)
}

// objectPath returns BUCKET/KEY, for messages.
func objectPath(b *meta.Bucket, key string) string { return term.Name(b.Name + "/" + key) }

// asFolder ends a prefix with a slash, so that "logs" does not take in "logs-old/".
func asFolder(prefix string) string {
	if prefix == "" || strings.HasSuffix(prefix, "/") {
		return prefix
	}
	return prefix + "/"
}
