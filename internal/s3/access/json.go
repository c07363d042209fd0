package access

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// maxJSONDepth is that of a condition's values in a list of statements.
const maxJSONDepth = 6

// object is a JSON object. Numbers and truth values in it are strings: policies
// may write those either way.
type object = map[string]any

// namesOf returns o's names in order, so that a document always fails alike.
func namesOf(o object) []string { return slices.Sorted(maps.Keys(o)) }

// members returns value as an object that has no names but those allowed, if any are given.
func members(value any, what string, allowed ...string) (object, error) {
	fields, ok := value.(object)
	if !ok {
		return nil, fmt.Errorf("%.80s must be a JSON object", what)
	}
	for _, name := range namesOf(fields) {
		if allowed != nil && !slices.Contains(allowed, name) {
			return nil, fmt.Errorf("%s cannot have %.80q, only %s", what, name, strings.Join(allowed, ", "))
		}
	}
	return fields, nil
}

// list takes a single value for a list of one, as policies do.
func list(value any) []any {
	if items, ok := value.([]any); ok || value == nil {
		return items
	}
	return []any{value}
}

// texts returns value as one or more strings.
func texts(value any, what string) ([]string, error) {
	var out []string
	for _, item := range list(value) {
		text, ok := item.(string)
		if !ok {
			return nil, fmt.Errorf("%.80s must be a string or a list of strings", what)
		}
		out = append(out, text)
	}
	if out == nil {
		return nil, fmt.Errorf("%.80s is empty", what)
	}
	return out, nil
}
