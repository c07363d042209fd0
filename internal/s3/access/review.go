package access

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/users"
)

// The checks in this file run when a policy is set, and never when it is loaded. A stored
// policy that would fail them goes on working, as far as it ever did.

const (
	// MaxPolicySize is S3's limit on a bucket policy without its white space, in bytes.
	MaxPolicySize = 20 << 10
	// MaxPolicyText is the limit with white space.
	MaxPolicyText = 256 << 10
)

// Policy is a bucket policy that has been validated.
type Policy struct {
	text   string
	public bool
}

// NewPolicy validates doc as a policy for the named bucket.
func NewPolicy(ctx context.Context, dir Directory, bucket string, doc []byte) (*Policy, error) {
	doc, p, flaw := parseNew(doc)
	if flaw == nil {
		flaw = p.checkBucket(bucket)
	}
	if flaw == nil {
		var err error
		flaw, err = p.review(ctx, dir)
		if err != nil {
			return nil, err
		}
	}
	if flaw != nil {
		return nil, s3err.MalformedPolicy.Errorf("The policy is not valid: %v.", flaw)
	}
	return &Policy{string(doc), p.public}, nil
}

// parseNew also returns the text to store, which keeps its white space if that fits.
func parseNew(doc []byte) ([]byte, *policy, error) {
	var compact bytes.Buffer
	if len(doc) > MaxPolicySize && json.Compact(&compact, doc) == nil {
		doc = compact.Bytes()
	}
	p, err := parsePolicy(doc)
	return doc, p, err
}

// ApplyTo makes p the policy of a bucket.
func (p *Policy) ApplyTo(s *meta.Settings) error {
	if p.public && block(s).BlockPublicPolicy {
		return s3err.AccessDenied.Errorf("The bucket's public access block forbids public policies.")
	}
	s.Policy = p.text
	return nil
}

// ReviewPolicy says why a stored policy would be refused if it were set now, or returns "".
func ReviewPolicy(ctx context.Context, dir Directory, stored string) (string, error) {
	p, flaw := loadPolicy(stored)
	var err error
	if flaw == nil {
		flaw, err = p.review(ctx, dir)
	}
	if flaw == nil {
		return "", err
	}
	return flaw.Error(), err
}

// checkBucket refuses a resource in another bucket, which could only be a mistake.
func (p *policy) checkBucket(name string) error {
	for _, s := range p.statements {
		for _, res := range s.resources {
			if !compile(res.bucket, true).matches(nil, name) {
				return fmt.Errorf("the resource %s%.80s is not the bucket %s or in it", s3Prefix, res.bucket, name)
			}
		}
	}
	return nil
}

// review returns what is wrong with p, or else why that could not be found out.
func (p *policy) review(ctx context.Context, dir Directory) (flaw, err error) {
	if p.cost > maxCost {
		return errors.New("its patterns would take too long to match. Use fewer that have a ? or a variable between two stars"), nil
	}
	exists := map[string]bool{}
	for i, s := range p.statements {
		if flaw := s.review(); flaw != nil {
			return fmt.Errorf("statement %d: %w", i+1, flaw), nil
		}
		for _, name := range s.deniedUsers() {
			if exists[name] {
				continue
			}
			if _, err := dir.ByName(ctx, name); errors.Is(err, users.ErrNotFound) {
				return fmt.Errorf("statement %d: it denies %q, who is not a user", i+1, name), nil
			} else if err != nil {
				return nil, err
			}
			exists[name] = true
		}
	}
	return nil, nil
}

// deniedUsers returns the users whom a Deny singles out, as its principals or in its conditions.
func (s *statement) deniedUsers() (names []string) {
	if s.allow {
		return nil
	}
	if !s.notPrincipal {
		names = slices.Clone(s.users)
	}
	for _, c := range s.conditions {
		names = append(names, c.users...)
	}
	return names
}

// review requires of a Deny that each entry of its Action can apply, since its author counts
// on that. An Allow that does nothing is safe, so one entry is enough, with any resource.
func (s *statement) review() error {
	if !s.allow && s.doubt != nil {
		return s.doubt
	}
	if s.notPrincipal && s.everyone {
		return errors.New("its NotPrincipal leaves nobody")
	}
	var first error
	for _, n := range s.named {
		flaw := s.checkNaming(n)
		if s.allow == (flaw == nil) {
			return flaw
		} else if first == nil {
			first = flaw
		}
	}
	return first
}

// checkNaming returns nil if the statement can apply to one of n's actions, or if there is
// none, because they are not implemented.
func (s *statement) checkNaming(n naming) (flaw error) {
	if reason := unaskedActions[strings.ToLower(n.text)]; reason != "" && !s.allow {
		return fmt.Errorf("%s cannot be denied: %s", n.text, reason)
	}
	for _, action := range n.actions {
		reach := operation.Reaches()[action]
		if !s.allow && !s.canCover(reach) {
			if flaw == nil {
				flaw = fmt.Errorf("%s does not apply to any of its resources: %s", n.text, needs[reach.On])
			}
			continue
		}
		i := slices.IndexFunc(s.conditions, func(c condition) bool { return !c.key.suppliedBy(reach.Keys) && !c.holdsFor(nil, nil) })
		if i < 0 {
			return nil
		}
		flaw = fmt.Errorf("no request for %s has the condition key %s", n.text, s.conditions[i].keyName)
	}
	return flaw
}

// unaskedActions name operations that exist here, but never ask a policy for that action.
var unaskedActions = map[string]string{
	"s3:createbucket":                  "no bucket's policy is asked for it",
	"s3:listallmybuckets":              "no bucket's policy is asked for it",
	"s3:deletebucketownershipcontrols": "that operation needs s3:PutBucketOwnershipControls",
}

var needs = map[operation.Scope]string{
	operation.Bucket: "it needs the bucket's ARN, without a slash",
	operation.Object: "it needs objects, such as the bucket's ARN with /*",
}

// canCover reports whether some request with that reach has one of the statement's resources.
func (s *statement) canCover(reach operation.Reach) bool {
	isBucket := func(res resource) bool { return !res.rest.hasVariable(anyKey) && res.rest.matches(nil, "") }
	switch {
	case reach.On == operation.Bucket:
		return slices.ContainsFunc(s.resources, isBucket) != s.notResource
	case s.notResource:
		return !slices.ContainsFunc(s.resources, resource.isAllObjects)
	}
	return slices.ContainsFunc(s.resources, func(res resource) bool {
		if res.rest.hasVariable(anyKey) {
			return !res.rest.lacks(reach.Keys)
		}
		return len(res.rest) > 1 || !res.rest.matches(nil, "") && !res.rest.matches(nil, "/")
	})
}

// lacks reports whether p has a variable that has no value with these keys, and no default.
func (p pattern) lacks(keys operation.Keys) bool {
	return slices.ContainsFunc(slices.Concat(p...), func(v piece) bool {
		return v.variable != nil && !v.hasDefault && !v.variable.suppliedBy(keys)
	})
}

// canPass reports whether some value of the key can pass the test for want.
func (k *key) canPass(op operator, t test, want string) bool {
	switch {
	case t.pattern.hasVariable(anyKey):
		return true
	case k.choices != nil:
		return slices.ContainsFunc(k.choices, func(choice string) bool { return t.passes(nil, choice) })
	case k.example == anAddress && t.pattern != nil && strings.Contains(want, "/"):
		return false // a range is no text
	case t.pattern.isLiteral() && !op.folds && k.spelt != nil:
		return k.spelt(t.pattern[0].join())
	}
	return k.example == "" || op.reads == nil || op.reads(k.example)
}

// The functions below say whether a text is spelt like some value of a key.

func isAddress(text string) bool { return parseAddress(text).Unmap().String() == text }

func isInteger(text string) bool {
	n, err := strconv.ParseInt(text, 10, 64)
	return err == nil && strconv.FormatInt(n, 10) == text
}

func isPrincipalARN(text string) bool {
	return strings.HasPrefix(text, iamPrefix) && principalUser(text) != ""
}

func isGrantee(text string) bool {
	g := option.ParseGrantee(text)
	return g.ID != "" || g.Email != "" || slices.Contains(slices.Collect(maps.Values(groupURIs)), g.URI)
}
