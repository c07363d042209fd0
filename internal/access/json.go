package access

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxJSONDepth is that of a condition's values in a list of statements.
const maxJSONDepth = 6

// A JSON value is an object, a []any, or a string, which also stands for a
// number or a truth value: policies may write those either way.
type object map[string]any

// names returns o's names in order, so that a document always fails alike.
func (o object) names() []string { return slices.Sorted(maps.Keys(o)) }

// parseJSON differs from json.Unmarshal in refusing null and a repeated name,
// either of which would silently drop a condition.
func parseJSON(doc []byte) (any, error) {
	if !utf8.Valid(doc) {
		return nil, errors.New("it is not UTF-8")
	}
	d := json.NewDecoder(bytes.NewReader(doc))
	d.UseNumber()
	value, err := parseValue(d, maxJSONDepth)
	if errors.Is(err, io.EOF) {
		err = errors.New("the JSON ends too early")
	}
	if err != nil {
		return nil, fmt.Errorf("line %d: %w", 1+bytes.Count(doc[:d.InputOffset()], []byte("\n")), err)
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("there is more after its end")
	}
	return value, nil
}

func parseValue(d *json.Decoder, depth int) (any, error) {
	token, err := d.Token()
	switch {
	case err != nil:
		return nil, err
	case token == nil:
		return nil, errors.New("null is not allowed")
	case token != json.Delim('{') && token != json.Delim('['):
		return fmt.Sprint(token), nil
	case depth == 0:
		return nil, fmt.Errorf("values nest more than %d deep", maxJSONDepth)
	}
	items := []any{} // of an object: names and values in turn
	for d.More() || token == json.Delim('{') && len(items)%2 == 1 {
		item, err := parseValue(d, depth-1)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	if _, err := d.Token(); err != nil || token == json.Delim('[') {
		return items, err
	}
	fields := object{}
	for pair := range slices.Chunk(items, 2) {
		name, _ := pair[0].(string)
		if fields[name] != nil {
			return nil, fmt.Errorf("an object has %q twice", name)
		}
		fields[name] = pair[1]
	}
	return fields, nil
}

// members returns value as an object that has no names but those allowed, if any are given.
func members(value any, what string, allowed ...string) (object, error) {
	fields, ok := value.(object)
	if !ok {
		return nil, fmt.Errorf("%s must be a JSON object", what)
	}
	for _, name := range fields.names() {
		if allowed != nil && !slices.Contains(allowed, name) {
			return nil, fmt.Errorf("%s cannot have %q, only %s", what, name, strings.Join(allowed, ", "))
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
			return nil, fmt.Errorf("%s must be a string or a list of strings", what)
		}
		out = append(out, text)
	}
	if out == nil {
		return nil, fmt.Errorf("%s is empty", what)
	}
	return out, nil
}
