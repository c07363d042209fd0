package access

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"example.com/varve/internal/s3/dates"
)

// test compares a value in the request with one in the policy.
type test struct {
	passes  func(q *question, text string) bool
	pattern pattern // of the value in the policy, if that is a text
}

// operator is a kind of comparison.
type operator struct {
	// test makes the test for a value in the policy.
	test func(p *parser, want string) (test, error)
	// reads, if set, reports whether a value in a request is of the type that it compares.
	reads func(text string) bool
	folds bool // it ignores case
}

var operators = map[string]operator{
	"StringEquals":           {test: matchText(false)},
	"StringLike":             {test: matchText(true)},
	"StringEqualsIgnoreCase": {test: matchFolded, folds: true},
	"ArnEquals":              {test: matchText(true)},
	"ArnLike":                {test: matchText(true)},
	"IpAddress":              {test: matchAddress, reads: func(text string) bool { return parseAddress(text).IsValid() }},
	"Bool":                   {test: matchBool, reads: isBool},
	"Null":                   {test: matchBool},

	"NumericEquals":            compare(number, 0),
	"NumericLessThan":          compare(number, -1),
	"NumericLessThanEquals":    compare(number, -1, 0),
	"NumericGreaterThan":       compare(number, 1),
	"NumericGreaterThanEquals": compare(number, 1, 0),

	"DateEquals":            compare(date, 0),
	"DateLessThan":          compare(date, -1),
	"DateLessThanEquals":    compare(date, -1, 0),
	"DateGreaterThan":       compare(date, 1),
	"DateGreaterThanEquals": compare(date, 1, 0),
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

// maxScalar is more than any number or address needs. Longer values in a request are not
// parsed, since each of a policy's values would parse them again.
const maxScalar = 64

func matchText(wildcards bool) func(*parser, string) (test, error) {
	return func(p *parser, want string) (test, error) {
		pattern, err := p.pattern(want, wildcards)
		return test{pattern.matches, pattern}, err
	}
}

func matchFolded(p *parser, want string) (test, error) {
	pattern, err := p.pattern(want, false)
	if pattern.hasVariable(anyKey) {
		p.cost += maxCost / 64
	}
	return test{func(q *question, text string) bool {
		whole, ok := pattern[0].bind(q, utf8.UTFMax*len(text))
		return ok && strings.EqualFold(whole.join(), text)
	}, pattern}, err
}

func isBool(text string) bool {
	return strings.EqualFold(text, "true") || strings.EqualFold(text, "false")
}

func matchBool(_ *parser, want string) (test, error) {
	if !isBool(want) {
		return test{}, fmt.Errorf("%.80q is neither true nor false", want)
	}
	return test{passes: func(_ *question, text string) bool { return strings.EqualFold(text, want) }}, nil
}

func matchAddress(_ *parser, want string) (test, error) {
	network, err := parseNetwork(want)
	return test{passes: func(_ *question, text string) bool { return network.Contains(parseAddress(text)) }}, err
}

// parseAddress returns the zero Addr for anything else than an address.
func parseAddress(text string) (address netip.Addr) {
	if len(text) <= maxScalar {
		address, _ = netip.ParseAddr(text)
	}
	return address
}

// parseNetwork takes IPv4 out of IPv6, as is done with a client's address.
func parseNetwork(text string) (netip.Prefix, error) {
	if address := parseAddress(text).Unmap(); address.IsValid() {
		return address.Prefix(address.BitLen())
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, fmt.Errorf("%.80q is not an IP address or a CIDR range", text)
	}
	if bits := network.Bits() - 96; network.Addr().Is4In6() && bits >= 0 {
		network = netip.PrefixFrom(network.Addr().Unmap(), bits)
	}
	return network, nil
}

// scale is a type of value that has an order.
type scale struct {
	parse   func(string) (float64, bool)
	refusal string
}

var (
	number = scale{parseNumber, "is not a number"}
	date   = scale{parseDate, "is neither a date like 2006-01-02T15:04:05Z nor seconds since 1970"}
)

// compare passes a value that compares to the wanted one with one of the signs.
func compare(s scale, signs ...int) operator {
	read := func(text string) (float64, bool) {
		if len(text) > maxScalar {
			return 0, false
		}
		return s.parse(text)
	}
	return operator{
		test: func(_ *parser, text string) (test, error) {
			want, ok := s.parse(text)
			if !ok {
				return test{}, fmt.Errorf("%.80q %s", text, s.refusal)
			}
			return test{passes: func(_ *question, text string) bool {
				got, ok := read(text)
				return ok && slices.Contains(signs, cmp.Compare(got, want))
			}}, nil
		},
		reads: func(text string) bool {
			_, ok := read(text)
			return ok
		},
	}
}

func parseNumber(text string) (float64, bool) {
	n, err := strconv.ParseFloat(text, 64)
	return n, err == nil && !math.IsNaN(n)
}

// parseDate returns seconds since 1970.
func parseDate(text string) (float64, bool) {
	if seconds, err := strconv.ParseInt(text, 10, 64); err == nil {
		return float64(seconds), true
	}
	t, ok := dates.Parse(text)
	return float64(t.UnixMilli()) / 1000, ok
}
