package access

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

const maxGrants = 100

// The canned ACLs that depend on who owns the bucket, and the default one.
const (
	private                = "private"
	bucketOwnerRead        = "bucket-owner-read"
	bucketOwnerFullControl = "bucket-owner-full-control"
)

// cannedGrants holds what each canned ACL grants besides the owner's full control. A grant
// with neither user nor group stands for the bucket's owner.
var cannedGrants = map[string][]meta.Grant{
	private:                nil,
	"aws-exec-read":        nil, // for a service that does not exist here
	"public-read":          {{Group: meta.AllUsers, Permission: meta.Read}},
	"public-read-write":    {{Group: meta.AllUsers, Permission: meta.Read}, {Group: meta.AllUsers, Permission: meta.Write}},
	"authenticated-read":   {{Group: meta.AuthenticatedUsers, Permission: meta.Read}},
	"log-delivery-write":   {{Group: meta.LogDelivery, Permission: meta.Write}, {Group: meta.LogDelivery, Permission: meta.ReadACP}},
	bucketOwnerRead:        {{Permission: meta.Read}},
	bucketOwnerFullControl: {{Permission: meta.FullControl}},
}

// ACLChange is the ACL that a request asks for. The zero value asks for none.
type ACLChange struct {
	canned   string
	explicit bool // grants is the whole ACL, even if empty
	grants   []meta.Grant
	owner    string // the owner that the document names
}

func (c *ACLChange) given() bool { return c.canned != "" || c.explicit }

// ParseACL reads the ACL of a PutBucketAcl or PutObjectAcl request from its
// headers or its body.
func ParseACL(ctx context.Context, dir Directory, h http.Header, body []byte) (*ACLChange, error) {
	c, err := parseACLHeaders(ctx, dir, h)
	switch {
	case err != nil:
		return nil, err
	case c.given() && len(body) > 0:
		return nil, s3err.UnexpectedContent.Errorf("Give the ACL in headers or in the body, not in both.")
	case c.given():
		return c, nil
	case len(body) == 0:
		return nil, s3err.MissingSecurityHeader.Errorf("Give the ACL in x-amz-acl, in x-amz-grant-* headers or in the body.")
	}
	return parseACLDocument(ctx, dir, body)
}

// acl returns the ACL that c gives to something owned by owner, in a bucket owned by
// bucketOwner.
func (c *ACLChange) acl(owner, bucketOwner string) meta.ACL {
	if c.explicit {
		return meta.ACL{Owner: owner, Explicit: true, Grants: c.grants}
	}
	var grants []meta.Grant
	for _, g := range cannedGrants[c.canned] {
		if g.Group == 0 {
			g.User = bucketOwner
			if owner == bucketOwner || bucketOwner == "" {
				continue
			}
		}
		grants = append(grants, g)
	}
	if grants == nil {
		return meta.ACL{Owner: owner}
	}
	return meta.ACL{Owner: owner, Explicit: true, Grants: append(grants, ownerGrant(owner)...)}
}

// ownerGrant is the default ACL. A bucket made on the command line may have no owner.
func ownerGrant(owner string) []meta.Grant {
	if owner == "" {
		return nil
	}
	return []meta.Grant{{User: owner, Permission: meta.FullControl}}
}

// NewBucket returns the ACL and ownership that a CreateBucket request asks for.
func NewBucket(ctx context.Context, dir Directory, h http.Header, owner string) (meta.Settings, error) {
	c, err := parseACLHeaders(ctx, dir, h)
	if err != nil {
		return meta.Settings{}, err
	}
	s := meta.Settings{ACL: c.acl(owner, owner)}
	if ownership := h.Get("X-Amz-Object-Ownership"); ownership != "" {
		err = setOwnership(&s, ownership, s3err.InvalidArgument)
	}
	return s, err
}

// NewObjectACL returns the ACL of a version or upload that user writes to b.
// What an anonymous caller writes belongs to the bucket's owner.
func NewObjectACL(ctx context.Context, dir Directory, h http.Header, b *meta.Bucket, user string) (meta.ACL, error) {
	c, err := parseACLHeaders(ctx, dir, h)
	if err != nil {
		return meta.ACL{}, err
	}
	bucketOwner := b.ACL.Owner
	handsOver := c.canned == bucketOwnerFullControl || c.explicit && slices.Equal(c.grants, ownerGrant(bucketOwner))
	switch {
	case b.Ownership == bucketOwnerEnforced && c.given() && !handsOver:
		return meta.ACL{}, s3err.AccessControlListNotSupported
	case b.Ownership == bucketOwnerEnforced, b.Ownership == bucketOwnerPreferred && handsOver:
		return meta.ACL{Owner: bucketOwner}, nil
	}
	acl := c.acl(cmp.Or(user, bucketOwner), bucketOwner)
	return acl, checkBlock(&b.Settings, acl)
}

// ApplyToBucket replaces the bucket's ACL.
func (c *ACLChange) ApplyToBucket(s *meta.Settings) error { return c.ApplyToObject(s, &s.ACL) }

// ApplyToObject replaces acl, which is that of a version in a bucket with the
// settings s. The owner never changes.
func (c *ACLChange) ApplyToObject(s *meta.Settings, acl *meta.ACL) error {
	owner := cmp.Or(acl.Owner, s.ACL.Owner)
	switch {
	case s.Ownership == bucketOwnerEnforced:
		return s3err.AccessControlListNotSupported
	case c.owner != "" && c.owner != owner:
		return s3err.AccessDenied.Errorf("An ACL cannot change the owner.")
	}
	next := c.acl(owner, s.ACL.Owner)
	if err := checkBlock(s, next); err != nil {
		return err
	}
	*acl = next
	return nil
}

// ObjectACL returns the ACL in force for a version that was stored with acl.
func ObjectACL(s *meta.Settings, acl meta.ACL) meta.ACL {
	if s.Ownership == bucketOwnerEnforced {
		return meta.ACL{Owner: s.ACL.Owner}
	}
	acl.Owner = cmp.Or(acl.Owner, s.ACL.Owner)
	return acl
}
