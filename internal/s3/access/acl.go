package access

import (
	"cmp"
	"context"
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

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
	grants   []grant
	owner    string // the owner that the document names
}

func (c *ACLChange) given() bool { return c.canned != "" || c.explicit }

// ParseACL reads the ACL of a PutBucketAcl or PutObjectAcl request from its
// options or its body.
func ParseACL(ctx context.Context, dir Directory, asked option.ACL, body []byte) (*ACLChange, error) {
	c, err := ResolveACL(ctx, dir, asked)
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
	var grants []meta.Grant
	if c.explicit {
		for _, g := range c.grants {
			grants = append(grants, g.Grant)
		}
		return meta.ACL{Owner: owner, Explicit: true, Grants: grants}
	}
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

// NewBucket returns the settings of a bucket that owner creates with this ACL. The ownership
// may be empty.
func (c *ACLChange) NewBucket(owner, ownership string) (s meta.Settings, err error) {
	s.ACL = c.acl(owner, owner)
	if ownership != "" {
		err = setOwnership(&s, ownership, s3err.InvalidArgument)
	}
	return s, err
}

// NewObject returns the ACL of a version or upload that user writes to b.
// What an anonymous caller writes belongs to the bucket's owner.
func (c *ACLChange) NewObject(b *meta.Bucket, user string) (meta.ACL, error) {
	bucketOwner := b.ACL.Owner
	// For the bucket's owner, "private" means the same. Many tools send it by default.
	handsOver := c.canned == bucketOwnerFullControl || c.canned == private && user == bucketOwner ||
		c.explicit && slices.Equal(c.acl("", "").Grants, ownerGrant(bucketOwner))
	switch {
	case b.Ownership == bucketOwnerEnforced && c.given() && !handsOver:
		return meta.ACL{}, s3err.AccessControlListNotSupported
	case b.Ownership == bucketOwnerEnforced, b.Ownership == bucketOwnerPreferred && handsOver:
		return meta.ACL{Owner: bucketOwner}, nil
	}
	acl := c.acl(cmp.Or(user, bucketOwner), bucketOwner)
	return acl, checkBlock(&b.Settings, acl)
}

// Shares reports whether a version's ACL grants something to others than its owner and b's.
func Shares(b *meta.Bucket, acl meta.ACL) bool {
	return slices.ContainsFunc(acl.Grants, func(g meta.Grant) bool { return g.Group != 0 || g.User != acl.Owner && g.User != b.ACL.Owner })
}

// SameACL reports whether two ACLs have the same owner and grants, in any order.
func SameACL(a, b meta.ACL) bool {
	within := func(inner, outer meta.ACL) bool {
		return !slices.ContainsFunc(grantsOf(inner), func(g meta.Grant) bool { return !slices.Contains(grantsOf(outer), g) })
	}
	return a.Owner == b.Owner && within(a, b) && within(b, a)
}

func grantsOf(acl meta.ACL) []meta.Grant {
	if !acl.Explicit {
		return ownerGrant(acl.Owner)
	}
	return acl.Grants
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
