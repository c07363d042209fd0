package fsck

import (
	"context"
	"errors"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/users"
)

// policy warns of a stored policy that does not do what it says, such as a Deny that never applies.
func (c *checker) policy(ctx context.Context, id meta.BucketID) error {
	var flaw string
	b, err := c.g.Namespace.ByID(ctx, id)
	if err == nil {
		flaw, err = access.ReviewPolicy(ctx, users.New(c.g.Store, c.g.Runtime), b.Policy)
	}
	switch {
	case errors.Is(err, codec.ErrCorrupt):
		return nil // another check reports it
	case err != nil || flaw == "":
		return err
	}
	return c.found(b.ID, Finding{Kind: Policy, Detail: "warning: the policy would be refused if it were set now: " + flaw})
}
