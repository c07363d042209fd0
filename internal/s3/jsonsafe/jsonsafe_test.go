package jsonsafe

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

const depth = 4

var longName = `"` + strings.Repeat(`\u0001`, 1000) + `"`

// documents gives a part of the error, or "" for none.
var documents = map[string]string{
	`{"a": [1e9, true, "x", {}], "A": []}`: "",
	`[[[[]]]]`:                             "",
	`[[[[[]]]]]`:                           "too deeply",
	`{"a": "", "\u0061": ""}`:              `"a" twice`,
	"[\nnull]":                             "line 2: null",
	`{"a"`:                                 "ends too early",
	`{"a"}`:                                "line 1",
	`[1,]`:                                 "line 1",
	`{} 1`:                                 "more after",
	"\"\xff\"":                             "not UTF-8",

	"{" + longName + ":1," + longName + ":1}": "twice",
}

func TestParse(t *testing.T) {
	for doc, want := range documents {
		if _, err := Parse([]byte(doc), depth); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.100q: got %v, want %q", doc, err, want)
		}
	}
}

// asText turns what package json decodes into what Parse returns.
func asText(value any) any {
	switch value := value.(type) {
	case map[string]any:
		for name, item := range value {
			value[name] = asText(item)
		}
	case []any:
		for i, item := range value {
			value[i] = asText(item)
		}
	default:
		return fmt.Sprint(value)
	}
	return value
}

// What is accepted means what it does to package json, and an error is short.
func FuzzParse(f *testing.F) {
	for doc := range documents {
		f.Add([]byte(doc))
	}
	f.Fuzz(func(t *testing.T, doc []byte) {
		got, err := Parse(doc, depth)
		if err != nil {
			if len(err.Error()) > 1100 {
				t.Fatalf("the error has %d bytes", len(err.Error()))
			}
			return
		}
		var want any
		d := json.NewDecoder(bytes.NewReader(doc))
		d.UseNumber()
		if err := d.Decode(&want); err != nil || !json.Valid(doc) || !reflect.DeepEqual(got, asText(want)) {
			t.Fatalf("%q: got %v, want %v and %v", doc, got, want, err)
		}
	})
}

func BenchmarkCostlyDocuments(b *testing.B) {
	for name, item := range map[string]string{"numbers": "1,", "objects": "{},", "names": `{"a":1},`} {
		doc := []byte("[" + strings.Repeat(item, 256<<10/len(item)) + "1]")
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(doc)))
			for b.Loop() {
				if _, err := Parse(doc, depth); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
