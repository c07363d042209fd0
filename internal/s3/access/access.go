// Package access decides who may do what: ACLs, ownership controls, bucket
// policies and the public access block.
//
// Start reading at Decide, which makes every decision and denies whatever is not explicitly
// allowed. Each user is an account of its own, like the root user of an AWS account. A
// policy or ACL that is not understood in full is refused when it is set.
//
// Only the functions that take a Directory do I/O. All are safe for concurrent use.
package access

import (
	"net/http"
	"slices"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/s3err"
)

// Request is a question of permission.
type Request struct {
	auth.Identity
	Action Action
	Bucket *meta.Bucket
	// Key is the object's. With ListBucket it asks whether the caller may learn
	// that this key is missing.
	Key       string
	VersionID string
	// Object is the version or upload addressed; nil if there is none.
	Object    *meta.Attrs
	Initiator string // of the upload addressed

	// IfMatch is the condition of a deletion. DeleteObjects has it in its body.
	IfMatch string

	// What the request would set.
	Tags      []meta.Field
	Retention meta.Retention
	LegalHold meta.LegalHold

	HTTP *http.Request // for conditions; may be nil
	Now  time.Time
}

// Decide returns nil if the request is allowed, and otherwise AccessDenied.
func Decide(r *Request) error {
	c, known := classes[r.Action]
	if !known || c.reserved && !r.is(r.Bucket.ACL.Owner) {
		return s3err.AccessDenied
	}
	if c.reserved {
		return nil
	}
	p, err := loadPolicy(r.Bucket.Policy)
	if err != nil {
		// Perhaps a newer release stored the policy. We cannot tell what it denies, so deny
		// everything.
		return s3err.AccessDenied.Errorf("The bucket's policy cannot be read here. Its owner can replace it.")
	}
	allowed, denied := p.evaluate(r, c)
	if denied {
		return s3err.AccessDenied.Errorf("The bucket's policy denies this request.")
	}
	var object meta.ACL
	if r.Object != nil {
		object = r.Object.ACL
	}
	object = ObjectACL(&r.Bucket.Settings, object)
	if c.object == 0 || object.Owner == r.Bucket.ACL.Owner {
		restricted := p.public && block(&r.Bucket.Settings).RestrictPublicBuckets
		if r.is(r.Bucket.ACL.Owner) || allowed && !restricted {
			return nil
		}
	}
	if r.granted(r.Bucket.ACL, c.bucket) || r.granted(object, c.object) ||
		c.objectOwner && r.is(object.Owner) || c.initiator && r.initiated() {
		return nil
	}
	return s3err.AccessDenied
}

// is reports whether the caller is user. It is false for an anonymous caller, even if user
// is "" because there is no owner.
func (r *Request) is(user string) bool { return r.User != "" && r.User == user }

// initiated reports whether the caller began the upload. Anonymous callers cannot be told
// apart, so any of them counts as the initiator of an anonymous upload while they are
// allowed to write.
func (r *Request) initiated() bool {
	if r.User != "" || r.Initiator != "" {
		return r.is(r.Initiator)
	}
	put := *r
	put.Action = PutObject
	return Decide(&put) == nil
}

func (r *Request) granted(acl meta.ACL, right meta.Permission) bool {
	if r.Bucket.Ownership == bucketOwnerEnforced {
		return false
	}
	ignorePublic := block(&r.Bucket.Settings).IgnorePublicACLs
	return slices.ContainsFunc(acl.Grants, func(g meta.Grant) bool {
		everyone := g.Group == meta.AllUsers || g.Group == meta.AuthenticatedUsers && r.User != ""
		return g.Permission&right != 0 && (r.is(g.User) || everyone && !ignorePublic)
	})
}

// NeedsObject reports whether b's policy looks at the tags of objects, so that
// even a write cannot be decided without the version that it addresses.
func NeedsObject(b *meta.Bucket) bool {
	p, err := loadPolicy(b.Policy)
	return err == nil && p.readsTags
}
