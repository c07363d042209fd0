// Package access decides who may do what: ACLs, ownership controls, bucket
// policies and the public access block.
//
// Start reading at Request.Authorize, which makes every decision and denies whatever is not
// explicitly allowed. The table in package operation says which action it asks for, and which
// condition keys the request supplies. Each user is an account of its own, like the root user
// of an AWS account. A policy or ACL that is not understood in full is refused when it is set,
// and so is a Deny that could never apply (review.go).
//
// Only the functions that take a Directory do I/O. All are safe for concurrent use.
package access

import (
	"slices"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/peer"
	"example.com/varve/internal/s3/s3err"
)

// Caller is what all decisions about one S3 request have in common.
type Caller struct {
	auth.Identity
	Client  peer.Client
	Op      *operation.Operation
	Options *option.Options
	Now     time.Time

	constants constants
}

// Request is what a caller wants to do to one bucket, key or version.
type Request struct {
	*Caller
	Bucket         *meta.Bucket
	Key, VersionID string
	// Object is the version or upload addressed; nil if there is none.
	Object    *meta.Attrs
	Initiator string // of the upload addressed

	// These can stand in a body, or come from an upload or from the source of a copy. So the
	// operation sets them to what it is going to use.
	IfMatch   option.ETags
	Tags      []meta.Field
	Retention meta.Retention
	LegalHold meta.LegalHold
	ACL       *ACLChange
	Ownership string

	// Unknown are the keys whose values have not been read yet. The answer is then whether
	// the request can still turn out to be allowed, and another decision has to follow.
	Unknown operation.Keys
}

// question is one of the permissions that a request needs.
type question struct {
	Request
	need   operation.Need
	action operation.Action

	anyObject bool // the version or upload has not been looked up
	anyKey    bool
}

// Authorize returns nil if the caller has what the operation needs for that purpose, and
// otherwise AccessDenied. That is the same whatever the cause, which could tell what a
// version is like.
func (r Request) Authorize(purpose operation.Purpose) error {
	return question{Request: r}.ask(purpose)
}

// Screen refuses a request that cannot be allowed, whatever its body holds and whatever the
// version that it addresses is like. It is the whole decision only for an operation on a
// bucket that supplies no keys but those of a listing.
func (r Request) Screen() error {
	r.Unknown = operation.AllKeys &^ operation.ListingKeys
	q := question{Request: r, anyObject: true, anyKey: r.Op.Is(operation.Batch)}
	err := q.ask(operation.Always)
	if err != nil && q.anyKey {
		q.VersionID = meta.NullID // the body may name versions, which takes another action
		return q.ask(operation.Always)
	}
	return err
}

func (q question) ask(purpose operation.Purpose) error {
	var err error = s3err.AccessDenied // if the table has no such need
	for _, need := range q.Op.Needs {
		if need.For == purpose {
			err = q.decide(need)
			if err != nil {
				break
			}
		}
	}
	return err
}

func (q question) decide(need operation.Need) error {
	q.need, q.action = need, need.Action
	if q.VersionID != "" && need.Keys&operation.VersionKey != 0 {
		q.action = need.Action.OnVersion()
	}
	c, owner := q.class(), q.is(q.Bucket.ACL.Owner)
	switch {
	case c.reserved && owner:
		return nil
	case c.reserved:
		return s3err.AccessDenied
	case need.Settled != 0 && q.Object != nil && q.User != q.Initiator && !owner:
		// Its bytes would get the ACL that somebody else chose, and its ETag would tell of theirs.
		return s3err.AccessDenied
	}
	p, err := loadPolicy(q.Bucket.Policy)
	if err != nil {
		// Perhaps a newer release stored the policy. We cannot tell what it denies, so deny
		// everything.
		return s3err.AccessDenied.Errorf("The bucket's policy cannot be read here. Its owner can replace it.")
	}
	said := silent
	if p != noPolicy {
		said = p.evaluate(q)
	}
	if said == allows && p.public && block(&q.Bucket.Settings).RestrictPublicBuckets {
		said = silent
	}
	if said == denies || !q.permitted(c, owner || said == allows) {
		return s3err.AccessDenied
	}
	return nil
}

// permitted decides what no policy denies. byBucket says that the caller owns the bucket, or
// that its policy allows the action.
func (q *question) permitted(c class, byBucket bool) bool {
	var object meta.ACL
	if q.Object != nil {
		object = q.Object.ACL
	}
	object = ObjectACL(&q.Bucket.Settings, object)
	switch {
	case byBucket && (c.object == 0 || object.Owner == q.Bucket.ACL.Owner), q.granted(q.Bucket.ACL, c.bucket):
		return true
	case q.anyObject:
		return c.initiator || q.Bucket.Ownership != bucketOwnerEnforced && (c.object != 0 || c.objectOwner && q.User != "")
	}
	return q.granted(object, c.object) || c.objectOwner && q.is(object.Owner) || c.initiator && q.initiated()
}

// is reports whether the caller is user. It is false for an anonymous caller, even if user
// is "" because there is no owner.
func (c *Caller) is(user string) bool { return c.User != "" && c.User == user }

// initiated reports whether the caller began the upload. Anonymous callers cannot be told
// apart, so any of them counts as the initiator of an anonymous upload while they are
// allowed to write.
func (q *question) initiated() bool {
	if q.User != "" || q.Initiator != "" {
		return q.is(q.Initiator)
	}
	return q.MayWrite()
}

// MayWrite reports whether the caller can write the key in some way.
func (r Request) MayWrite() bool {
	r.Object, r.Unknown = nil, operation.AllKeys
	return question{Request: r}.decide(operation.Need{Action: operation.PutObject, On: operation.Object, Keys: operation.AllKeys}) == nil
}

func (q *question) granted(acl meta.ACL, right meta.Permission) bool {
	if q.Bucket.Ownership == bucketOwnerEnforced {
		return false
	}
	ignorePublic := block(&q.Bucket.Settings).IgnorePublicACLs
	return slices.ContainsFunc(acl.Grants, func(g meta.Grant) bool {
		everyone := g.Group == meta.AllUsers || g.Group == meta.AuthenticatedUsers && q.User != ""
		return g.Permission&right != 0 && (q.is(g.User) || everyone && !ignorePublic)
	})
}

// NeedsObject reports whether b's policy looks at the tags of objects, so that
// even a deletion cannot be decided without the version that it addresses.
func NeedsObject(b *meta.Bucket) bool {
	p, err := loadPolicy(b.Policy)
	return err == nil && p.reads&operation.ExistingTags != 0
}
