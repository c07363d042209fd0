package xmlsafe

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"reflect"
	"strconv"
	"strings"
	"sync"
)

// element is an element whose end has not been read yet.
type element struct {
	name    string
	schema  reflect.Type // what it decodes into; nil allows anything
	seen    []tally      // its children so far
	hasText bool
}

type tally struct {
	child string
	count int
}

// field is the place for a child element.
type field struct {
	schema reflect.Type
	most   int // how often the child may appear
}

func (e *element) takesNoText() bool { return e.schema != nil && e.schema.Kind() == reflect.Struct }

// lacksText reports whether e is a number or a truth value without text. Package xml would
// read it as zero or false.
func (e *element) lacksText() bool {
	return !e.hasText && e.schema != nil && e.schema.Kind() >= reflect.Bool && e.schema.Kind() <= reflect.Float64
}

// admit returns the schema of a child, if e has room for it. It knows fields
// with plain names, not paths such as "a>b".
func (e *element) admit(child string) (reflect.Type, error) {
	if e.schema == nil {
		return nil, nil
	}
	f, ok := fieldsOf(e.schema)[child]
	if !ok {
		return nil, fmt.Errorf("<%.40s> cannot hold <%.40s>", e.name, child)
	}
	switch count := e.count(child); {
	case count <= f.most:
		return f.schema, nil
	case f.most == 1:
		return nil, fmt.Errorf("<%.40s> holds <%s> twice", e.name, child)
	}
	return nil, fmt.Errorf("<%.40s> holds <%s> more than %d times", e.name, child, f.most)
}

// count notes a child, and returns how many of that name e now has.
func (e *element) count(child string) int {
	for i := range e.seen {
		if t := &e.seen[i]; t.child == child {
			t.count++
			return t.count
		}
	}
	e.seen = append(e.seen, tally{child, 1})
	return 1
}

// knownFields maps a reflect.Type to the result of fieldsOf.
var knownFields sync.Map

// fieldsOf returns the fields of t by the names of the elements that they take.
func fieldsOf(t reflect.Type) map[string]field {
	if t.Kind() != reflect.Struct {
		return nil
	}
	if known, ok := knownFields.Load(t); ok {
		return known.(map[string]field)
	}
	fields := map[string]field{}
	for f := range t.Fields() {
		name, options, _ := strings.Cut(f.Tag.Get("xml"), ",")
		if f.Anonymous {
			maps.Copy(fields, fieldsOf(f.Type))
		} else if f.IsExported() && f.Name != "XMLName" && !strings.HasPrefix(options, "attr") {
			fields[cmp.Or(name, f.Name)] = field{schema: content(f.Type), most: repeats(f)}
		}
	}
	knownFields.Store(t, fields)
	return fields
}

func repeats(f reflect.StructField) int {
	if f.Type.Kind() != reflect.Slice {
		return 1
	}
	if most, err := strconv.Atoi(f.Tag.Get("most")); err == nil {
		return most
	}
	return math.MaxInt
}

// content strips the pointers and slices that make an element optional or repeated.
func content(t reflect.Type) reflect.Type {
	for t != nil && (t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice) {
		t = t.Elem()
	}
	return t
}
