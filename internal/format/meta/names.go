package meta

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"unicode/utf8"
)

// CheckKey refuses what S3 does not allow as a key.
func CheckKey(key string) error {
	switch {
	case key == "":
		return fmt.Errorf("%w: it is empty", ErrInvalidKey)
	case len(key) > MaxKey:
		return fmt.Errorf("%w: %d bytes, and at most %d are allowed", ErrKeyTooLong, len(key), MaxKey)
	case !utf8.ValidString(key):
		return fmt.Errorf("%w: %q is not UTF-8", ErrInvalidKey, key)
	}
	return nil
}

var bucketLabel = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?$`)

// CheckBucketName refuses what S3 does not allow as the name of a bucket.
func CheckBucketName(name string) error {
	if len(name) < 3 || len(name) > 63 {
		return fmt.Errorf("%w %q: use 3 to 63 characters", ErrInvalidBucketName, name)
	}
	if _, err := netip.ParseAddr(name); err == nil {
		return fmt.Errorf("%w %q: it must not look like an IP address", ErrInvalidBucketName, name)
	}
	for label := range strings.SplitSeq(name, ".") {
		if !bucketLabel.MatchString(label) {
			return fmt.Errorf("%w %q: use lower-case letters and digits, with hyphens or single dots between them",
				ErrInvalidBucketName, name)
		}
	}
	return nil
}
