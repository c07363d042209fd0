package access

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.com/varve/internal/s3/jsonsafe"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/users"
)

// The versions of the policy language. The older one has no variables.
const (
	currentLanguage = "2012-10-17"
	oldLanguage     = "2008-10-17"
)

// parser builds a policy from its JSON.
type parser struct {
	policy
	variables bool
	doubted   error // about the statement being parsed
}

// doubt notes that a part of the statement can never match. That is no error in a stored policy.
func (p *parser) doubt(format string, args ...any) {
	if p.doubted == nil {
		p.doubted = fmt.Errorf(format, args...)
	}
}

func parsePolicy(doc []byte) (*policy, error) {
	if len(doc) > MaxPolicySize {
		return nil, fmt.Errorf("it is larger than %d bytes without its white space", MaxPolicySize)
	}
	root, err := jsonsafe.Parse(doc, maxJSONDepth)
	if err != nil {
		return nil, err
	}
	top, err := members(root, "a policy", "Version", "Id", "Statement")
	if err != nil {
		return nil, err
	}
	if v := top["Version"]; v != nil && v != currentLanguage && v != oldLanguage {
		return nil, fmt.Errorf("its Version must be %s or %s", currentLanguage, oldLanguage)
	}
	p := parser{variables: top["Version"] == currentLanguage}
	for i, value := range list(top["Statement"]) {
		s, err := p.statement(value)
		if err != nil {
			return nil, fmt.Errorf("statement %d: %w", i+1, err)
		}
		p.statements, p.public = append(p.statements, s), p.public || s.public()
	}
	if p.statements == nil {
		return nil, errors.New("it has no Statement")
	}
	return &p.policy, nil
}

func (p *parser) statement(value any) (statement, error) {
	fields, err := members(value, "a statement",
		"Sid", "Effect", "Principal", "NotPrincipal", "Action", "NotAction", "Resource", "NotResource", "Condition")
	if err != nil {
		return statement{}, err
	}
	s := statement{allow: fields["Effect"] == "Allow"}
	if !s.allow && fields["Effect"] != "Deny" {
		return s, errors.New("its Effect must be Allow or Deny")
	}
	if err := s.parsePrincipals(fields); err != nil {
		return s, err
	}
	if err := s.parseActions(fields); err != nil {
		return s, err
	}
	s.resources, s.notResource, err = p.resources(fields)
	if err != nil {
		return s, err
	}
	s.conditions, err = p.conditions(fields["Condition"], s.allow)
	s.doubt, p.doubted = p.doubted, nil
	return s, err
}

// either returns the field called name or "Not"+name, and whether it is the second.
func either(fields object, name string) (value any, negated bool, err error) {
	plain, not := fields[name], fields["Not"+name]
	switch {
	case (plain == nil) == (not == nil):
		return nil, false, fmt.Errorf("it needs either %s or Not%[1]s", name)
	case plain == nil:
		return not, true, nil
	}
	return plain, false, nil
}

// eitherList is either for a field that holds strings.
func eitherList(fields object, name string) (values []string, negated bool, err error) {
	value, negated, err := either(fields, name)
	if err == nil {
		values, err = texts(value, name)
	}
	return values, negated, err
}

func (s *statement) parsePrincipals(fields object) error {
	value, negated, err := either(fields, "Principal")
	if err != nil {
		return err
	}
	s.notPrincipal = negated
	if negated && s.allow {
		return errors.New("NotPrincipal goes only with Deny")
	}
	if value == "*" {
		value = object{"AWS": "*"}
	}
	kinds, err := members(value, "a principal", "AWS", "CanonicalUser")
	if err != nil {
		return err
	}
	names, err := texts(slices.Concat(list(kinds["AWS"]), list(kinds["CanonicalUser"])), "Principal")
	for _, name := range names {
		if user := principalUser(name); name == "*" {
			s.everyone = true
		} else if users.CheckName(user) == nil {
			s.users = append(s.users, user)
		} else {
			return fmt.Errorf("the principal %.80q is not *, a user's name, %s or %sNAME:root", name, userARN("NAME"), iamPrefix)
		}
	}
	return err
}

const iamPrefix = "arn:aws:iam::"

func userARN(name string) string { return iamPrefix + ":user/" + name }

// principalUser returns the user that a principal names. A user is an account
// of the same name, so an ARN that has both has to agree with itself.
func principalUser(principal string) string {
	arn, ok := strings.CutPrefix(principal, iamPrefix)
	if !ok {
		return principal
	}
	account, who, _ := strings.Cut(arn, ":")
	if name, ok := strings.CutPrefix(who, "user/"); ok && (account == "" || account == name) {
		return name
	}
	if who == "root" {
		return account
	}
	return ""
}

// actionName is an action as a policy spells it, in lower case.
type actionName struct {
	text   string
	action operation.Action // "" for one of otherActions
}

var (
	allActions  = slices.Sorted(maps.Keys(operation.Reaches()))
	actionNames = func() (names []actionName) {
		for _, action := range allActions {
			names = append(names, actionName{"s3:" + strings.ToLower(string(action)), action})
		}
		for _, name := range otherActions {
			names = append(names, actionName{text: "s3:" + strings.ToLower(name)})
		}
		return names
	}()
)

func (s *statement) parseActions(fields object) error {
	entries, negated, err := eitherList(fields, "Action")
	matched := map[operation.Action]bool{}
	for _, text := range entries {
		n, pattern, known := naming{text: fmt.Sprintf("%.80s", text)}, compile(strings.ToLower(text), true), false
		for _, name := range actionNames {
			if !pattern.matches(nil, name.text) {
				continue
			}
			known = true
			if name.action != "" {
				n.actions, matched[name.action] = append(n.actions, name.action), true
			}
		}
		if !known {
			return fmt.Errorf("%.80q is not one of S3's actions", text)
		}
		s.named = append(s.named, n)
	}
	s.actions = matched
	if negated {
		rest := slices.DeleteFunc(slices.Clone(allActions), func(a operation.Action) bool { return matched[a] })
		s.named, s.actions = []naming{{"what NotAction leaves", rest}}, map[operation.Action]bool{}
		for _, action := range rest {
			s.actions[action] = true
		}
	}
	return err
}

const s3Prefix = "arn:aws:s3:::"

func (p *parser) resources(fields object) ([]resource, bool, error) {
	arns, negated, err := eitherList(fields, "Resource")
	resources := make([]resource, len(arns))
	for i, arn := range arns {
		path, ok := strings.CutPrefix(arn, s3Prefix)
		if !ok && arn != "*" {
			return nil, false, fmt.Errorf("the resource %.80q does not start with %s", arn, s3Prefix)
		}
		bucket, _, _ := strings.Cut(path, "/")
		// A final star in the bucket's part also matches the key.
		rest := path[len(strings.TrimSuffix(bucket, "*")):]
		resources[i].bucket = bucket
		resources[i].rest, err = p.pattern(rest, true)
		if err != nil {
			return nil, false, err
		}
		resources[i].reads = resources[i].rest.families()
	}
	return resources, negated, err
}
