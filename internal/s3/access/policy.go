package access

import (
	"slices"

	"example.com/varve/internal/s3/memo"
	"example.com/varve/internal/s3/operation"
)

// policy is a parsed bucket policy. It is shared and never modified.
type policy struct {
	statements []statement
	public     bool           // some statement allows strangers something
	reads      operation.Keys // the families of all its keys and variables
	cost       int            // of all its patterns
}

type statement struct {
	allow bool

	everyone     bool
	users        []string
	notPrincipal bool

	actions map[operation.Action]bool // with wildcards and NotAction worked out
	named   []naming

	resources   []resource
	notResource bool

	conditions []condition

	// doubt says why a part of the statement can never match, if one cannot.
	doubt error
}

// naming is an entry of a statement's Action, or its whole NotAction.
type naming struct {
	text    string
	actions []operation.Action // those that some operation needs
}

// resource is an ARN in two halves. The bucket is checked once, when the policy
// is set, so that a policy goes on binding a bucket that has been renamed.
type resource struct {
	bucket string
	rest   pattern        // matches "" for the bucket, and "/key" for an object
	reads  operation.Keys // the families of its variables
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

// effect is what a policy says to a question.
type effect uint8

const (
	silent effect = iota
	allows
	denies
)

func (p *policy) evaluate(q question) effect {
	path, said := "", silent
	if q.need.On == operation.Object {
		path = "/" + q.Key
	}
	for i := range p.statements {
		if s := &p.statements[i]; s.applies(&q, path) {
			if !s.allow {
				return denies
			}
			said = allows
		}
	}
	return said
}

// applies decides whatever is not known yet in the caller's favour.
func (s *statement) applies(q *question, path string) bool {
	if !s.actions[q.action] || (s.everyone || slices.ContainsFunc(s.users, q.is)) == s.notPrincipal || !s.covers(q, path) {
		return false
	}
	for i := range s.conditions {
		if !s.meets(&s.conditions[i], q) {
			return false
		}
	}
	return true
}

func (s *statement) covers(q *question, path string) bool {
	if q.anyKey {
		return s.allow || s.coversAllObjects()
	}
	otherwise := s.notResource
	for _, res := range s.resources {
		if q.open(res.reads) {
			otherwise = s.allow
		} else if res.rest.matches(q, path) {
			return !s.notResource
		}
	}
	return otherwise
}

// coversAllObjects recognises only the plain ways to say so.
func (s *statement) coversAllObjects() bool {
	return !s.notResource && slices.ContainsFunc(s.resources, resource.isAllObjects)
}

func (res resource) isAllObjects() bool {
	return len(res.rest) == 2 && res.rest[1] == nil && !res.rest.hasVariable(anyKey) && res.rest.matches(nil, "/")
}

func (s *statement) meets(c *condition, q *question) bool {
	if q.open(c.reads) {
		return s.allow
	}
	return q.constants.holds(c, q, s.allow)
}

// open reports whether any of these keys is not to be judged now: its value is not known yet,
// or was judged when the caller began the upload.
func (q *question) open(keys operation.Keys) bool {
	return keys&q.need.Keys&q.Unknown != 0 || keys&q.need.Settled != 0 && (q.anyObject || q.is(q.Initiator))
}

// public follows S3: a statement for everyone is public unless a condition
// confines it to fixed users or networks.
func (s *statement) public() bool {
	return s.allow && s.everyone && !slices.ContainsFunc(s.conditions, func(c condition) bool { return c.confines })
}
