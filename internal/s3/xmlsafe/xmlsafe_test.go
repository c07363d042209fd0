package xmlsafe

import (
	"encoding/xml"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"example.com/varve/internal/s3/s3err"
)

type shared struct{ Name string }

type sample struct {
	XMLName xml.Name `xml:"Doc" json:"-"`
	shared
	Items []struct{ Size *int64 } `xml:"Item" most:"2"`
}

func nested(depth int) string {
	return "<Doc>" + strings.Repeat("<a>", depth-1) + strings.Repeat("</a>", depth-1) + "</Doc>"
}

// documents says whether Unmarshal and UnmarshalStrict accept each.
var documents = map[string][2]bool{
	"<Doc><Name>a</Name><Item><Size>1</Size></Item> <Item/></Doc>\n<!-- end -->": {true, true},
	"\uFEFF<?xml version='1.0' encoding='UTF-16'?><Doc xmlns='any'/>":            {true, true},
	"<Doc><Nme>a</Nme></Doc>":                                {true, false},
	"<Doc><Name>a</Name><Name>b</Name></Doc>":                {true, false},
	"<Doc><Name><b/></Name></Doc>":                           {true, false},
	"<Doc><Item>1</Item></Doc>":                              {true, false},
	"<Doc><Item/><Item/><Item/></Doc>":                       {true, false},
	"<Doc><Item><Size/></Item></Doc>":                        {true, false},
	"<Doc" + strings.Repeat(` a=""`, maxAttributes+1) + "/>": {},
	nested(maxDepth):                                         {true, false},
	nested(maxDepth + 1):                                     {},
	"":                                                       {},
	"<Other/>":                                               {},
	"<Doc>":                                                  {},
	"<Doc/><Doc/>":                                           {},
	"<Doc/>text":                                             {},
	"<!DOCTYPE Doc [<!ENTITY a 'b'>]><Doc/>":                 {},
	"<Doc><Item><Size>one</Size></Item></Doc>":               {},
	"<?xml version='1.0' encoding='GBK'?><Doc/>":             {},
}

func TestUnmarshal(t *testing.T) {
	for doc, want := range documents {
		for i, unmarshal := range []func([]byte, any) error{Unmarshal, UnmarshalStrict} {
			if err := unmarshal([]byte(doc), new(sample)); (err == nil) != want[i] || err != nil && !errors.Is(err, s3err.MalformedXML) {
				t.Errorf("%q, strict %v: got %v", doc, i == 1, err)
			}
		}
	}
}

func TestReadReadsToTheEnd(t *testing.T) {
	const doc = "<Doc/>"
	for want, body := range map[error]io.Reader{
		nil:                            strings.NewReader(doc),
		s3err.MaxMessageLengthExceeded: strings.NewReader(doc + " "),
		s3err.BadDigest:                io.MultiReader(strings.NewReader(doc), iotest.ErrReader(s3err.BadDigest)),
	} {
		if _, err := Read(body, int64(len(doc))); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestUnmarshalJSON(t *testing.T) {
	var got sample
	if err := UnmarshalJSON([]byte(`{"Name": "a"}`), &got); err != nil || got.Name != "a" {
		t.Errorf("got %+v, %v", got, err)
	}
	for doc, cause := range map[string]string{
		`{"Nme": "a"}`:                       `unknown field "Nme"`,
		"{\n\"Items\": [{\"Size\": \"a\"}]}": "line 2: Size must be a whole number",
		"{\n\n,}":                            "line 3",
		`[]`:                                 "the document must be an object",
		`{`:                                  "ends too early",
		`{} {}`:                              "more after",
		`{"Name": "\u0000"}`:                 "characters",
		"{\"Name\": \"\xff\"}":               "not UTF-8",
		`{"Name": "a`:                        "ends too early",
		"{\n\"Items\": [{\"Size\": null}]}":  "line 2: null is not allowed",
		`{"Name": "a", "Name": ""}`:          `"Name" twice`,
		strings.Repeat("[", maxDepth+1):      "too deeply",
	} {
		if err := UnmarshalJSON([]byte(doc), new(sample)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", doc, err, cause)
		}
	}
}

// Being strict changes what is accepted, never what it means.
func FuzzUnmarshal(f *testing.F) {
	for doc := range documents {
		f.Add([]byte(doc))
	}
	f.Fuzz(func(t *testing.T, doc []byte) {
		var lax, strict sample
		err := Unmarshal(doc, &lax)
		if UnmarshalStrict(doc, &strict) == nil && (err != nil || !reflect.DeepEqual(lax, strict)) {
			t.Fatalf("strict: %+v; lax: %+v, %v", strict, lax, err)
		}
	})
}
