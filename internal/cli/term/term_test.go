package term

import (
	"encoding/json"
	"encoding/xml"
	"strconv"
	"strings"
	"testing"
)

var hostile = []string{"\x1b[2J", "a\nb", "a\rb", "a\tb", "\u009b31m", "\x7f", "gpj.\u202eexe", "\U000e0041", "\u2028"}

func checkInert(t *testing.T, text string, lines int) {
	t.Helper()
	if strings.Count(text, "\n") != lines || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !strconv.IsGraphic(r) }) {
		t.Errorf("%q is not %d lines of plain text", text, lines)
	}
}

func TestName(t *testing.T) {
	for name, want := range map[string]string{
		"dir/a b.txt": "dir/a b.txt",
		"größe/日本語":   "größe/日本語",
		`a\nb`:        `a\nb`,
		"a\nb":        `"a\nb"`,
		`"a\nb"`:      `"\"a\\nb\""`,
		"space ":      `"space "`,
		"\xff":        `"\xff"`,
		"\ufffd":      "\ufffd",
		"":            "",
	} {
		if got := Name(name); got != want {
			t.Errorf("Name(%q) = %s, want %s", name, got, want)
		}
	}
}

func TestTextIsInert(t *testing.T) {
	for _, text := range hostile {
		var out strings.Builder
		p := NewPrinter(&out, false)
		table := p.Table("KEY")
		for _, err := range []error{
			p.Result(nil, "Stored %s", text), p.Details(nil, Field{"Key", text}), table.Row(nil, text), table.Flush(),
		} {
			if err != nil {
				t.Fatal(err)
			}
		}
		checkInert(t, out.String(), 4)
	}
}

func TestJSONIsInertAndExact(t *testing.T) {
	for _, text := range hostile {
		var out strings.Builder
		if err := NewPrinter(&out, true).Result(text, "unused"); err != nil {
			t.Fatal(err)
		}
		checkInert(t, out.String(), 1)
		var back string
		if err := json.Unmarshal([]byte(out.String()), &back); err != nil || back != text {
			t.Errorf("%q came back as %q, %v", text, back, err)
		}
	}
}

func TestXMLDocumentIsInertAndExact(t *testing.T) {
	var out strings.Builder
	if err := NewPrinter(&out, false).Document(nil, "<ID>\u009b\u202e</ID>"); err != nil {
		t.Fatal(err)
	}
	checkInert(t, out.String(), 1)
	var back string
	if err := xml.Unmarshal([]byte(out.String()), &back); err != nil || back != "\u009b\u202e" {
		t.Errorf("came back as %q, %v", back, err)
	}
}

func TestLongTableStreams(t *testing.T) {
	var out strings.Builder
	table := NewPrinter(&out, false).Table("N", "KEY")
	for i := range tableBlock + 10 {
		if err := table.Row(nil, strconv.Itoa(i), "key"); err != nil {
			t.Fatal(err)
		}
	}
	checkInert(t, out.String(), tableBlock)
	if err := table.Flush(); err != nil {
		t.Fatal(err)
	}
	checkInert(t, out.String(), tableBlock+11)
	if !strings.HasPrefix(out.String(), "N    KEY\n0    key\n") {
		t.Errorf("the table starts %.30q", out.String())
	}
}

func TestConfirm(t *testing.T) {
	for answer, want := range map[string]bool{"y\n": true, " YES\r\n": true, "\n": false, "": false, "n\n": false, "yes but\n": false} {
		var out strings.Builder
		got, err := Confirm(strings.NewReader(answer), &out, "Sure?")
		if got != want || err != nil || out.String() != "Sure? [y/N] " {
			t.Errorf("answer %q: %v, %v, after asking %q", answer, got, err, out.String())
		}
	}
}
