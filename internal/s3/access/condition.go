package access

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// condition is one operator applied to one key.
type condition struct {
	key   lookup
	tests []test // one for each value in the policy; any may pass

	negated  bool // a value passes if no test does
	forAll   bool // every value in the request has to pass, not just one
	presence bool // the tests see "true" if the key is absent, else "false"
	ifAbsent bool // the result for a request without the key

	confines bool // it holds only for fixed users or networks
	atStart  bool // only the first request of a multipart upload has the key
}

// test compares a value in the request with one in the policy.
type test func(r *Request, value string) bool

// operator makes the test for a value in the policy.
type operator func(p *parser, want string) (test, error)

var operators = map[string]operator{
	"StringEquals":           matchText(false),
	"StringLike":             matchText(true),
	"StringEqualsIgnoreCase": matchFolded,
	"ArnEquals":              matchText(true),
	"ArnLike":                matchText(true),
	"IpAddress":              matchAddress,
	"Bool":                   matchBool,
	"Null":                   matchBool,

	"NumericEquals":            compare(parseNumber, 0),
	"NumericLessThan":          compare(parseNumber, -1),
	"NumericLessThanEquals":    compare(parseNumber, -1, 0),
	"NumericGreaterThan":       compare(parseNumber, 1),
	"NumericGreaterThanEquals": compare(parseNumber, 1, 0),

	"DateEquals":            compare(parseDate, 0),
	"DateLessThan":          compare(parseDate, -1),
	"DateLessThanEquals":    compare(parseDate, -1, 0),
	"DateGreaterThan":       compare(parseDate, 1),
	"DateGreaterThanEquals": compare(parseDate, 1, 0),
}

var negations = map[string]string{
	"StringNotEquals":           "StringEquals",
	"StringNotLike":             "StringLike",
	"StringNotEqualsIgnoreCase": "StringEqualsIgnoreCase",
	"ArnNotEquals":              "ArnEquals",
	"ArnNotLike":                "ArnLike",
	"NotIpAddress":              "IpAddress",
	"NumericNotEquals":          "NumericEquals",
	"DateNotEquals":             "DateEquals",
}

func (c *condition) holds(r *Request) bool {
	values := c.key(r)
	if c.presence {
		values = []string{strconv.FormatBool(len(values) == 0)}
	} else if len(values) == 0 {
		return c.ifAbsent
	}
	for _, value := range values {
		passes := slices.ContainsFunc(c.tests, func(t test) bool { return t(r, value) }) != c.negated
		if passes != c.forAll {
			return passes
		}
	}
	return c.forAll
}

func (p *parser) conditions(value any) ([]condition, error) {
	if value == nil {
		return nil, nil
	}
	blocks, err := members(value, "Condition")
	if err != nil {
		return nil, err
	}
	var all []condition
	for _, name := range namesOf(blocks) {
		keys, err := members(blocks[name], name)
		if err != nil {
			return nil, err
		}
		if len(keys) == 0 {
			return nil, fmt.Errorf("the condition %q has no key", name)
		}
		for _, key := range namesOf(keys) {
			c, err := p.condition(name, key, keys[key])
			if err != nil {
				return nil, err
			}
			all = append(all, c)
		}
	}
	return all, nil
}

// parseOperator parses [ForAllValues:|ForAnyValue:]NAME[IfExists], and returns
// the name without its negation.
func parseOperator(text string) (c condition, name string, err error) {
	name, forAll := strings.CutPrefix(text, "ForAllValues:")
	forAny := false
	if !forAll {
		name, forAny = strings.CutPrefix(name, "ForAnyValue:")
	}
	name, ifExists := strings.CutSuffix(name, "IfExists")
	name, c.negated = cmp.Or(negations[name], name), negations[name] != ""
	c.presence = name == "Null"
	if operators[name] == nil || c.presence && text != name {
		return c, "", fmt.Errorf("the condition operator %q is not supported", text)
	}
	c.forAll = forAll || c.negated && !forAny
	c.ifAbsent = c.forAll || ifExists
	return c, name, nil
}

func (p *parser) condition(operatorName, key string, value any) (condition, error) {
	c, name, err := parseOperator(operatorName)
	if err != nil {
		return c, err
	}
	c.key, err = p.key(key)
	if err != nil {
		return c, err
	}
	wanted, err := texts(value, key)
	c.confines = !c.negated && !c.ifAbsent
	c.atStart = slices.Contains(startKeys, strings.ToLower(key))
	for _, want := range wanted {
		t, err := operators[name](p, want)
		if err != nil {
			return c, fmt.Errorf("%s of %s: %w", operatorName, key, err)
		}
		c.tests, c.confines = append(c.tests, t), c.confines && fixed(name, strings.ToLower(key), want)
	}
	return c, err
}

// fixed reports whether a comparison picks out one user or one network. For S3,
// a range wider than /8, or /32 in IPv6, is not a network.
func fixed(operator, key, want string) bool {
	switch key {
	case "aws:sourceip":
		network, err := parseNetwork(want)
		return operator == "IpAddress" && err == nil && network.Bits() >= network.Addr().BitLen()/4
	case "aws:userid", "aws:username", "aws:principalarn", "aws:principalaccount":
		textual := strings.HasPrefix(operator, "String") || strings.HasPrefix(operator, "Arn")
		return textual && !strings.ContainsAny(want, "*?$") && !strings.EqualFold(want, anonymous)
	}
	return false
}

func matchText(wildcards bool) operator {
	return func(p *parser, want string) (test, error) {
		t, err := p.template(want, wildcards)
		return t.matches, err
	}
}

func matchFolded(p *parser, want string) (test, error) {
	t, err := p.template(want, false)
	return func(r *Request, value string) bool {
		text, ok := t.expand(r)
		return ok && strings.EqualFold(string(text), value)
	}, err
}

func matchBool(_ *parser, want string) (test, error) {
	if !strings.EqualFold(want, "true") && !strings.EqualFold(want, "false") {
		return nil, fmt.Errorf("%q is neither true nor false", want)
	}
	return func(_ *Request, value string) bool { return strings.EqualFold(value, want) }, nil
}

func matchAddress(_ *parser, want string) (test, error) {
	network, err := parseNetwork(want)
	return func(_ *Request, value string) bool {
		address, err := netip.ParseAddr(value)
		return err == nil && network.Contains(address)
	}, err
}

func parseNetwork(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Prefix(address.BitLen())
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, fmt.Errorf("%q is not an IP address or a CIDR range", text)
	}
	return network, nil
}

// compare passes a value that compares to the wanted one with one of the signs.
func compare(parse func(string) (float64, error), signs ...int) operator {
	return func(_ *parser, text string) (test, error) {
		want, err := parse(text)
		return func(_ *Request, value string) bool {
			got, err := parse(value)
			return err == nil && slices.Contains(signs, cmp.Compare(got, want))
		}, err
	}
}

func parseNumber(text string) (float64, error) {
	n, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(n) {
		return 0, fmt.Errorf("%q is not a number", text)
	}
	return n, nil
}

// parseDate returns seconds since 1970.
func parseDate(text string) (float64, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return float64(t.UnixMilli()) / 1000, nil
		}
	}
	seconds, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is neither a date like 2006-01-02T15:04:05Z nor seconds since 1970", text)
	}
	return float64(seconds), nil
}
