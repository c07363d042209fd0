package access

import (
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/memo"
	"example.com/varve/internal/s3/s3err"
)

// MaxPolicySize is S3's limit on a bucket policy, in bytes.
const MaxPolicySize = 20 << 10

// policy is a parsed bucket policy. It is shared and never modified.
type policy struct {
	statements []statement
	public     bool // some statement allows strangers something
	readsTags  bool // some condition or variable is an s3:ExistingObjectTag
}

type statement struct {
	allow bool

	everyone     bool
	users        []string
	notPrincipal bool

	actions map[Action]bool // with wildcards and NotAction worked out

	resources   []resource
	notResource bool

	conditions []condition
}

// resource is an ARN in two halves. The bucket is checked once, when the policy
// is set, so that a policy goes on binding a bucket that has been renamed.
type resource struct {
	bucket string
	rest   template // matches "" for the bucket, and "/key" for an object
}

var (
	noPolicy     = new(policy)
	cachedPolicy = memo.Parser(parsePolicy)
)

func loadPolicy(stored string) (*policy, error) {
	if stored == "" {
		return noPolicy, nil
	}
	return cachedPolicy(stored)
}

// SetPolicy validates doc as a policy for the named bucket, and puts it in s.
func SetPolicy(s *meta.Settings, bucket string, doc []byte) error {
	p, err := parsePolicy(doc)
	if err == nil {
		err = p.checkBucket(bucket)
	}
	if err != nil {
		return s3err.MalformedPolicy.Errorf("The policy is not valid: %v.", err)
	}
	if p.public && block(s).BlockPublicPolicy {
		return s3err.AccessDenied.Errorf("The bucket's public access block forbids public policies.")
	}
	s.Policy = string(doc)
	return nil
}

func (p *policy) evaluate(r *Request, c class) (allowed, denied bool) {
	if len(p.statements) == 0 {
		return false, false
	}
	path := ""
	if c.onObject {
		path = "/" + r.Key
	}
	for i := range p.statements {
		if s := &p.statements[i]; s.applies(r, path) {
			if !s.allow {
				return false, true
			}
			allowed = true
		}
	}
	return allowed, false
}

func (s *statement) applies(r *Request, path string) bool {
	return s.actions[r.Action] &&
		(s.everyone || slices.ContainsFunc(s.users, r.is)) != s.notPrincipal &&
		slices.ContainsFunc(s.resources, func(res resource) bool { return res.rest.matches(r, path) }) != s.notResource &&
		!slices.ContainsFunc(s.conditions, func(c condition) bool { return !s.meets(&c, r) })
}

// meets reports whether r satisfies c. Some keys, such as the ACL header, appear only in
// the first request of a multipart upload. A condition on such a key is enforced there, and
// does not count against the later requests of the user who began the upload. Otherwise a
// policy that demands an ACL would refuse every part.
func (s *statement) meets(c *condition, r *Request) bool {
	if c.atStart && r.Action == PutObject && r.is(r.Initiator) {
		return s.allow
	}
	return c.holds(r)
}

// public follows S3: a statement for everyone is public unless a condition
// confines it to fixed users or networks.
func (s *statement) public() bool {
	return s.allow && s.everyone && !slices.ContainsFunc(s.conditions, func(c condition) bool { return c.confines })
}
