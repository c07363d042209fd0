package xmlsafe

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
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
	w := jsonWalk{Decoder: json.NewDecoder(bytes.NewReader(data)), data: bytes.Clone(data)}
	w.UseNumber()
	if err := w.value("the document", reflect.TypeOf(v)); err != nil {
		return s3err.InvalidArgument.Errorf(invalid, fmt.Sprintf("line %d: %v", lineAt(data, w.InputOffset()), err))
	}
	if err := json.Unmarshal(w.data, v); err != nil {
		return s3err.InvalidArgument.Errorf(invalid, explain(err, data))
	}
	return nil
}

func lineAt(data []byte, offset int64) int {
	return 1 + bytes.Count(data[:min(int(offset), len(data))], []byte("\n"))
}

// jsonWalk looks for what encoding/json would drop or change without a word. It stops at the
// token that is at fault, which gives the line.
type jsonWalk struct {
	*json.Decoder
	data []byte // a copy of the document, in which the walk respells values
}

// value walks the value of a field that decodes into t. If the value has another shape than t,
// it is left to encoding/json to say so.
func (w jsonWalk) value(field string, t reflect.Type) error {
	start := w.InputOffset()
	token, err := w.Token()
	if err != nil {
		return err
	}
	source := w.data[start:w.InputOffset()]
	respell(source, content(t))
	if text, ok := token.(string); ok {
		return checkText(field, text, source)
	}
	switch token {
	case json.Delim('{'):
		err = w.members(field, content(t))
	case json.Delim('['):
		for err == nil && w.More() {
			err = w.value(field, t)
		}
	default:
		return nil
	}
	if err == nil {
		_, err = w.Token()
	}
	return err
}

func (w jsonWalk) members(object string, t reflect.Type) error {
	fields := jsonFields(t)
	seen := make([]bool, len(fields))
	for w.More() {
		token, err := w.Token()
		if err != nil {
			return err
		}
		name := fmt.Sprint(token)
		var inner reflect.Type
		// encoding/json ignores case, so a second spelling of a name would replace the first.
		switch i := slices.IndexFunc(fields, func(f jsonField) bool { return strings.EqualFold(f.name, name) }); {
		case fields == nil:
			name = object
		case i < 0:
			return fmt.Errorf("unknown field %.40q in %s, which takes %s", name, object, namesOf(fields))
		case seen[i]:
			return fmt.Errorf("%s has %q twice", object, fields[i].name)
		default:
			name, inner, seen[i] = fields[i].name, fields[i].schema, true
		}
		if err := w.value(name, inner); err != nil {
			return err
		}
	}
	return nil
}

type jsonField struct {
	name   string
	schema reflect.Type
}

// jsonFields returns the fields of a struct by their names in JSON, or nil for another type.
func jsonFields(t reflect.Type) (fields []jsonField) {
	if t == nil || t.Kind() != reflect.Struct {
		return nil
	}
	for _, field := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if field.IsExported() && !field.Anonymous && name != "-" {
			fields = append(fields, jsonField{cmp.Or(name, field.Name), field.Type})
		}
	}
	return fields
}

func namesOf(fields []jsonField) string {
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = field.name
	}
	return strings.Join(names, ", ")
}

var looseValue = regexp.MustCompile(`^[\s:,]*(?:("?)-?(?:0|[1-9]\d*)((?:\.00?)?"?)|(")(?:true|false)("))$`)

// respell makes plain a number or a truth value that a template has quoted, or a whole number
// that has a point. "1.000" is left to be refused, since it may mean a thousand. It writes spaces
// over what it drops, so that no offset changes.
func respell(source []byte, t reflect.Type) {
	if t == nil || t.Kind() == reflect.String {
		return
	}
	m := looseValue.FindSubmatchIndex(source)
	for group := 2; group < len(m); group += 2 {
		for i := m[group]; i < m[group+1]; i++ {
			source[i] = ' '
		}
	}
}

// checkText refuses a string that would not survive as XML. source is how the JSON spells it.
func checkText(field, text string, source []byte) error {
	for _, r := range text {
		if r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF {
			advice := ""
			if r == '\b' || r == '\f' { // as in "logs\backup"
				advice = `; write a backslash as \\`
			}
			return fmt.Errorf("%s holds %U, and S3's XML cannot hold such characters%s", field, r, advice)
		}
	}
	// encoding/json puts U+FFFD in the place of a lone surrogate.
	escapes := bytes.ToLower(bytes.ReplaceAll(source, []byte(`\\`), nil)) // an escaped backslash begins none
	spelt := bytes.Count(source, []byte("\uFFFD")) + bytes.Count(escapes, []byte(`\ufffd`))
	if strings.Count(text, "\uFFFD") > spelt {
		return fmt.Errorf("%s holds half of a surrogate pair, which is no character", field)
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
		return fmt.Sprintf("line %d: %s must be %s", lineAt(data, e.Offset), name, kindNames[e.Type.Kind()])
	}
	return strings.TrimPrefix(err.Error(), "json: ")
}
