package xmlsafe

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

type jsonRules struct {
	Rules []struct {
		ID     string
		Filter *struct{ Prefixes []string }
	}
}

func TestJSONFaultsNameTheFieldAndTheLine(t *testing.T) {
	for rule, want := range map[string]string{
		`"Filter": {"Prefixes": ["a", "logs\backup"]}`: `line 3: Prefixes holds U+0008, and S3's XML cannot hold such characters; write a backslash as \\`,
		`"id": "\uffff"`:        "line 3: ID holds U+FFFF",
		`"ID": "\ud83d"`:        "line 3: ID holds half of a surrogate pair",
		`"ID": "\\ufffd\ud83d"`: "line 3: ID holds half of a surrogate pair",
		`"Filter": {"ID": "a"}`: `line 3: unknown field "ID" in Filter, which takes Prefixes`,
		`"ID": "a", "id": "b"`:  `line 3: Rules has "ID" twice`,
		`"ID": {"a": 1}`:        "line 3: ID must be a string",
	} {
		doc := "{\"Rules\": [\n{\"ID\": \"first\"},\n{" + rule + "}\n]}"
		if err := UnmarshalJSON([]byte(doc), new(jsonRules)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", rule, err, want)
		}
	}
}

func TestJSONKeepsWhatXMLCanHold(t *testing.T) {
	var got jsonRules
	err := UnmarshalJSON([]byte(`{"Rules": [{"ID": "\uFFFD\t\ud83d\ude00\\b"}]}`), &got)
	if err != nil || got.Rules[0].ID != "\uFFFD\t😀\\b" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestJSONTakesNumbersAsTemplatesSpellThem(t *testing.T) {
	type rule struct {
		ID   string
		Days *int32
		Lone bool
	}
	for _, days := range []string{`30`, `"30"`, `30.0`, `"30.00"`} {
		var got rule
		err := UnmarshalJSON([]byte(`{"ID": "7.0", "Days": `+days+`, "Lone": "true"}`), &got)
		if err != nil || got.ID != "7.0" || *got.Days != 30 || !got.Lone {
			t.Errorf("%s: got %+v, %v", days, got, err)
		}
	}
	for _, days := range []string{`30.5`, `"1.000"`, `1.000`, `"1,000"`, `"030"`, `""`, `"true"`} {
		if err := UnmarshalJSON([]byte(`{"Days": `+days+`}`), new(rule)); err == nil || !strings.Contains(err.Error(), "Days must be a whole number") {
			t.Errorf("%s: got %v", days, err)
		}
	}
}

// What is accepted must mean what plain JSON means, where it is plain, and must survive as XML.
func FuzzUnmarshalJSON(f *testing.F) {
	f.Add([]byte(`{"Name": "\uFFFD\t\ud83d\ude00<\r", "Items": [{"Size": 1}, {"size": "30.0"}]}`))
	f.Add([]byte(`{"Name": "a\backup", "name": "\ud83d", "Items": [{"Size": 1.000}]}`))
	f.Add([]byte(`{"Name": "\\ufffd", "Items": []}`))
	f.Add([]byte(`{"Name": "\\ufffd\ud83d"}`))
	f.Fuzz(func(t *testing.T, doc []byte) {
		var got, plain, again sample
		if err := UnmarshalJSON(doc, &got); err != nil {
			if len(err.Error()) > 2*maxError {
				t.Fatalf("the error has %d bytes", len(err.Error()))
			}
			return
		}
		if json.Unmarshal(doc, &plain) == nil && !reflect.DeepEqual(got, plain) {
			t.Errorf("got %+v, want %+v", got, plain)
		}
		if err := Unmarshal(Marshal("Doc", got), &again); err != nil || again.Name != got.Name || len(again.Items) != len(got.Items) {
			t.Errorf("%+v came back as %+v, %v", got, again, err)
		}
	})
}
