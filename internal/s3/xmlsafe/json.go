package xmlsafe

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"example.com/varve/internal/s3/jsonsafe"
	"example.com/varve/internal/s3/s3err"
)

// UnmarshalJSON is UnmarshalStrict for the JSON form in which the aws command
// takes the same documents.
func UnmarshalJSON(data []byte, v any) error {
	const invalid = "The JSON is not valid: %s."
	if _, err := jsonsafe.Parse(data, maxDepth); err != nil {
		return s3err.InvalidArgument.Errorf(invalid, err)
	}
	d := json.NewDecoder(bytes.NewReader(data))
	d.DisallowUnknownFields()
	if err := d.Decode(v); err != nil {
		return s3err.InvalidArgument.Errorf(invalid, explain(err, data))
	}
	// Both codecs put U+FFFD in the place of what they cannot carry.
	if replaced := []byte("\uFFFD"); bytes.Count(Marshal("Document", v), replaced) > bytes.Count(data, replaced) {
		return s3err.InvalidArgument.Errorf(invalid, "it holds characters that S3's XML cannot")
	}
	return nil
}

var kindNames = map[reflect.Kind]string{
	reflect.Bool:   "true or false",
	reflect.Int32:  "a whole number of up to nine digits",
	reflect.Int64:  "a whole number",
	reflect.Uint32: "a whole number of up to nine digits, without a sign",
	reflect.String: "a string",
	reflect.Slice:  "a list",
	reflect.Struct: "an object",
}

// explain puts err in the terms of the document, not of Go's types.
func explain(err error, data []byte) string {
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		name := "the document"
		if e.Field != "" {
			name = e.Field[strings.LastIndexByte(e.Field, '.')+1:]
		}
		line := 1 + bytes.Count(data[:min(int(e.Offset), len(data))], []byte("\n"))
		return fmt.Sprintf("line %d: %s must be %s", line, name, kindNames[e.Type.Kind()])
	}
	return strings.TrimPrefix(err.Error(), "json: ")
}
