package xmlsafe

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// element is an element whose end has not been read yet.
type element struct {
	name   string
	schema reflect.Type // what it decodes into; nil allows anything
	seen   []string     // its children so far that cannot repeat
}

func (e *element) takesNoText() bool { return e.schema != nil && e.schema.Kind() == reflect.Struct }

// admit returns the schema of a child, if e has room for it. It knows fields
// with plain names, not paths such as "a>b".
func (e *element) admit(child string) (reflect.Type, error) {
	if e.schema == nil {
		return nil, nil
	}
	field := fieldFor(e.schema, child)
	switch {
	case field == nil:
		return nil, fmt.Errorf("<%s> cannot hold <%.40s>", e.name, child)
	case slices.Contains(e.seen, child):
		return nil, fmt.Errorf("<%s> holds <%s> twice", e.name, child)
	case field.Kind() != reflect.Slice:
		e.seen = append(e.seen, child)
	}
	return content(field), nil
}

// fieldFor returns the type of the field of t that takes the named element.
func fieldFor(t reflect.Type, child string) reflect.Type {
	if t.Kind() != reflect.Struct {
		return nil
	}
	for field := range t.Fields() {
		name, options, _ := strings.Cut(field.Tag.Get("xml"), ",")
		if field.Anonymous {
			if inner := fieldFor(field.Type, child); inner != nil {
				return inner
			}
		} else if cmp.Or(name, field.Name) == child && field.IsExported() &&
			field.Name != "XMLName" && !strings.HasPrefix(options, "attr") {
			return field.Type
		}
	}
	return nil
}

// content strips the pointers and slices that make an element optional or repeated.
func content(t reflect.Type) reflect.Type {
	for t != nil && (t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice) {
		t = t.Elem()
	}
	return t
}
