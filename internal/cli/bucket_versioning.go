package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"example.com/varve/internal/format/meta"
)

// SetVersioningOptions are the arguments and flags of `varve bucket versioning`.
type SetVersioningOptions struct {
	Name  string
	State string // "enable" or "suspend"
}

// SetVersioning enables or suspends a bucket's versioning.
func SetVersioning(ctx context.Context, s *Session, opts SetVersioningOptions) error {
	// The states are also taken as our commands and the aws command print them.
	state, ok := map[string]meta.Versioning{
		"enable": meta.Enabled, "enabled": meta.Enabled, "suspend": meta.Suspended, "suspended": meta.Suspended,
	}[strings.ToLower(opts.State)]
	if !ok {
		return s.env.usagef("after the bucket comes enable or suspend, not %q", opts.State)
	}
	b, err := s.bucket(ctx, opts.Name)
	if err != nil {
		return err
	}
	err = s.gw.SetVersioning(ctx, b, state)
	if errors.Is(err, meta.ErrBucketState) && b.Lock.Enabled {
		return fmt.Errorf("%s has object lock, so its versioning cannot be suspended", b.Name)
	}
	if err != nil {
		return about(b.Name, err)
	}
	return s.printBucket(ctx, b.Name, "Versioning of %s is %s", b.Name, strings.ToLower(string(state)))
}
