package access

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"example.com/varve/internal/s3/operation"
)

// condition is one operator applied to one key.
type condition struct {
	keyName string
	key     *key
	tests   []test // one for each value in the policy; any may pass

	negated  bool // a value passes if no test does
	forAll   bool // every value in the request has to pass, not just one
	presence bool // the tests see "true" if the key is absent, else "false"
	ifAbsent bool // the result for a request without the key

	reads    operation.Keys // the families of the key and of the variables
	confines bool           // it holds only for fixed users or networks
	users    []string       // that its values name, unless it is negated
}

// holds reports whether q satisfies c, in an Allow or in a Deny.
func (c *condition) holds(q *question, allow bool) bool {
	values := c.key.in(q)
	switch {
	case c.presence || len(values) > 0:
		return c.holdsFor(q, values)
	case c.ifAbsent:
		return true
	}
	return !allow && c.key.implied != nil && c.key.suppliedBy(q.need.Keys) && c.holdsFor(q, c.key.implied(q))
}

func (c *condition) holdsFor(q *question, values []value) bool {
	if c.presence {
		values = []value{{strconv.FormatBool(len(values) == 0)}}
	} else if len(values) == 0 {
		return c.ifAbsent
	}
	for _, v := range values {
		if passes := c.matches(q, v) != c.negated; passes != c.forAll {
			return passes
		}
	}
	return c.forAll
}

func (c *condition) matches(q *question, v value) bool {
	for _, spelling := range v {
		if slices.ContainsFunc(c.tests, func(t test) bool { return t.passes(q, spelling) }) {
			return true
		}
	}
	return false
}

// constants remembers the conditions that are the same for all keys of a request, so that a
// long header is not matched again for each of a thousand deletions.
type constants struct {
	mu    sync.Mutex
	known map[*condition]bool
}

func (m *constants) holds(c *condition, q *question, allow bool) bool {
	if c.reads != 0 || !q.Op.Is(operation.Batch) {
		return c.holds(q, allow)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	holds, ok := m.known[c]
	if !ok {
		if m.known == nil {
			m.known = map[*condition]bool{}
		}
		holds = c.holds(q, allow)
		m.known[c] = holds
	}
	return holds
}

func (p *parser) conditions(block any, allow bool) ([]condition, error) {
	if block == nil {
		return nil, nil
	}
	blocks, err := members(block, "Condition")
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
			return nil, fmt.Errorf("the condition %.80q has no key", name)
		}
		for _, key := range namesOf(keys) {
			c, err := p.condition(name, key, keys[key], allow)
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
func (c *condition) parseOperator(text string, allow bool) (name string, err error) {
	name, forAll := strings.CutPrefix(text, "ForAllValues:")
	forAny := false
	if !forAll {
		name, forAny = strings.CutPrefix(name, "ForAnyValue:")
	}
	name, ifExists := strings.CutSuffix(name, "IfExists")
	name, c.negated = cmp.Or(negations[name], name), negations[name] != ""
	c.presence = name == "Null"
	if operators[name].test == nil || c.presence && text != name {
		return "", fmt.Errorf("the condition operator %.80q is not supported", text)
	}
	c.forAll = forAll || c.negated && !forAny
	c.ifAbsent = c.forAll || ifExists
	if c.key.grantees && !forAll && !forAny {
		c.forAll = allow // one grantee must not let the others through
	}
	return name, nil
}

func (p *parser) condition(operatorText, keyName string, values any, allow bool) (c condition, err error) {
	c.keyName = keyName
	c.key, err = p.key(keyName)
	if err != nil {
		return c, err
	}
	name, err := c.parseOperator(operatorText, allow)
	if err != nil {
		return c, err
	}
	wanted, err := texts(values, keyName)
	if c.key.grantees && !c.presence {
		wanted = spellGrantees(wanted)
	}
	c.reads, c.confines = c.key.family, !c.negated && !c.ifAbsent
	for _, want := range wanted {
		t, err := operators[name].test(p, want)
		if err != nil {
			return c, fmt.Errorf("%s of %.80s: %w", operatorText, keyName, err)
		}
		if !c.negated && !c.presence && !c.key.canPass(operators[name], t, want) {
			p.doubt("%s of %s can never match %.80q", operatorText, keyName, want)
		}
		if !c.negated && c.key.user != nil && t.pattern.isLiteral() && !operators[name].folds {
			if user := c.key.user(t.pattern[0].join()); user != "" {
				c.users = append(c.users, user)
			}
		}
		c.tests, c.reads = append(c.tests, t), c.reads|t.pattern.families()
		c.confines = c.confines && (c.key == absent && !c.presence || fixed(name, strings.ToLower(keyName), want))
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
