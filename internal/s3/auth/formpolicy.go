package auth

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/s3/dates"
	"example.com/varve/internal/s3/s3err"
)

const ignoredPrefix = "X-Ignore-"

// maxFieldConditions bounds how often one field is compared.
const maxFieldConditions = 8

// formPolicy is what the signer of a form allows it to hold.
type formPolicy struct {
	expires     time.Time
	conditions  map[string][]fieldCondition // by field
	least, most int64                       // bytes in the file
}

// fieldCondition requires a field to equal value, or to start with it.
type fieldCondition struct {
	field, value string
	prefix       bool
}

// policyEscapes turns the escapes that S3 allows besides JSON's into JSON.
var policyEscapes = strings.NewReplacer(`\\`, `\\`, `\$`, `$`, `\v`, `\u000b`)

func badPolicy(reason string) error {
	return s3err.InvalidPolicyDocument.Errorf("Invalid Policy: %s.", reason)
}

func parseFormPolicy(encoded string) (*formPolicy, error) {
	text, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return nil, badPolicy("it is not in base 64")
	}
	var doc map[string]any // not a struct, whose names would match in any case
	decoder := json.NewDecoder(strings.NewReader(policyEscapes.Replace(string(text))))
	decoder.UseNumber()
	if err := decoder.Decode(&doc); err != nil {
		return nil, badPolicy("it is not a JSON object")
	}
	expiration, _ := doc["expiration"].(string)
	conditions, ok := doc["conditions"].([]any)
	if !ok || len(doc) != 2 {
		return nil, badPolicy(`it must hold "expiration" and a list of "conditions", and nothing else`)
	}
	p := &formPolicy{conditions: map[string][]fieldCondition{}, most: math.MaxInt64}
	p.expires, ok = dates.Parse(expiration)
	if !ok || len(expiration) == len(time.DateOnly) {
		return nil, badPolicy("the expiration must look like 2006-01-02T15:04:05Z")
	}
	for _, condition := range conditions {
		if err := p.add(words(condition)); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// words returns a condition as an operator and its arguments, or nil if it has
// another shape. {"acl": "private"} is short for ["eq", "$acl", "private"].
func words(condition any) []string {
	list, _ := condition.([]any)
	if pair, _ := condition.(map[string]any); len(pair) == 1 {
		for field, value := range pair {
			list = []any{"eq", "$" + field, value}
		}
	}
	var out []string
	for _, item := range list {
		switch item := item.(type) {
		case string:
			out = append(out, item)
		case json.Number:
			out = append(out, item.String())
		default:
			return nil
		}
	}
	return out
}

func (p *formPolicy) add(words []string) error {
	if len(words) != 3 {
		return badPolicy("a condition is one field with its value, or a list of an operator and two arguments")
	}
	switch operator := strings.ToLower(words[0]); operator {
	case "eq", "starts-with":
		field, ok := strings.CutPrefix(words[1], "$")
		if !ok {
			return badPolicy("the name of a field must start with $")
		}
		field = http.CanonicalHeaderKey(field)
		if len(p.conditions[field]) == maxFieldConditions {
			return badPolicy(fmt.Sprintf("a field can have at most %d conditions", maxFieldConditions))
		}
		p.conditions[field] = append(p.conditions[field], fieldCondition{field, words[2], operator != "eq"})
	case "content-length-range":
		least, leastErr := strconv.ParseUint(words[1], 10, 63)
		most, mostErr := strconv.ParseUint(words[2], 10, 63)
		if leastErr != nil || mostErr != nil {
			return badPolicy("content-length-range takes two numbers of bytes")
		}
		p.least, p.most = max(p.least, int64(least)), min(p.most, int64(most))
	default:
		return badPolicy("the operators are eq, starts-with and content-length-range")
	}
	return nil
}

func (p *formPolicy) check(fields http.Header, now time.Time) error {
	const prefix = "Invalid according to Policy: "
	if !now.Before(p.expires) {
		return denied(prefix + "Policy expired.")
	}
	for _, field := range slices.Sorted(maps.Keys(p.conditions)) {
		for _, c := range p.conditions[field] {
			if !c.holds(fields.Get(field)) {
				return denied(prefix + "Policy Condition failed: " + c.String())
			}
		}
	}
	for _, field := range slices.Sorted(maps.Keys(fields)) {
		if needsCondition(field) && p.conditions[field] == nil {
			return denied(prefix + "Extra input fields: " + strings.ToLower(field))
		}
	}
	return nil
}

func (c fieldCondition) String() string {
	operator := "eq"
	if c.prefix {
		operator = "starts-with"
	}
	return fmt.Sprintf("[%q, %q, %q]", operator, "$"+strings.ToLower(c.field), c.value)
}

func (c fieldCondition) holds(value string) bool {
	switch {
	case !c.prefix:
		return value == c.value
	case c.field != "Content-Type":
		return strings.HasPrefix(value, c.value)
	}
	// A browser obeys the last type in a list, so each one has to pass.
	return !slices.ContainsFunc(strings.Split(value, ","), func(kind string) bool {
		return !strings.HasPrefix(strings.TrimSpace(kind), c.value)
	})
}

// needsCondition exempts the signature, which a policy cannot contain, and
// checksums, which can only narrow what is accepted.
func needsCondition(field string) bool {
	switch field {
	case "Policy", "Signature", "Awsaccesskeyid", "X-Amz-Signature":
		return false
	}
	return !strings.HasPrefix(field, ignoredPrefix) && !strings.HasPrefix(field, "X-Amz-Checksum-")
}
