// Package jsonsafe reads the JSON that configures a bucket. Unlike encoding/json
// it refuses null and a repeated name, either of which would silently drop a
// policy's condition or a rule's filter. The package holds no state.
package jsonsafe

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"
)

// Parse returns a map[string]any, a []any, or a string, which also stands for a
// number or a truth value.
func Parse(doc []byte, maxDepth int) (any, error) {
	if !utf8.Valid(doc) {
		return nil, errors.New("it is not UTF-8")
	}
	d := json.NewDecoder(bytes.NewReader(doc))
	d.UseNumber()
	value, err := parseValue(d, maxDepth)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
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
		return nil, errors.New("null is not allowed: give a value, or leave the field out")
	case token != json.Delim('{') && token != json.Delim('['):
		return fmt.Sprint(token), nil
	case depth == 0:
		return nil, errors.New("values nest too deeply")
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
	fields := map[string]any{}
	for pair := range slices.Chunk(items, 2) {
		name, _ := pair[0].(string)
		if fields[name] != nil {
			return nil, fmt.Errorf("an object has %.100q twice", name)
		}
		fields[name] = pair[1]
	}
	return fields, nil
}
