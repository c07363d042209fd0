package textfile

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

// savedForms returns text in each encoding, with and without a byte-order mark.
func savedForms(text string) [][]byte {
	var forms [][]byte
	for _, s := range []string{text, byteOrderMark + text} {
		forms = append(forms, []byte(s))
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			for _, units := range []any{utf16.Encode([]rune(s)), []rune(s)} {
				data, _ := binary.Append(nil, order, units)
				forms = append(forms, data)
			}
		}
	}
	return forms
}

func TestEditorsForms(t *testing.T) {
	const want = "{\n\"é\": \"𝄞\uFFFD\"\n}\n"
	for _, end := range []string{"\n", "\r\n", "\r"} {
		for _, data := range savedForms(strings.ReplaceAll(want, "\n", end)) {
			if got, err := decode(data); err != nil || string(got) != want {
				t.Errorf("%q: got %q, %v", data, got, err)
			}
		}
	}
}

func declaring(name, text string) string {
	return `<?xml version="1.0" encoding="` + name + `"?><a>` + text + "</a>"
}

func TestDeclaredCodePages(t *testing.T) {
	for data, want := range map[string]string{
		declaring("windows-1252", "\xf6\x80"): declaring("UTF-8", "ö€"),
		declaring("ISO-8859-2", "\xf5"):       declaring("UTF-8", "ő"),
		declaring("iso-8859-1", "plain"):      declaring("UTF-8", "plain"),
		declaring("iso-8859-1", "ö"):          declaring("iso-8859-1", "ö"),
	} {
		if got, err := decode([]byte(data)); err != nil || string(got) != want {
			t.Errorf("%q: got %q, %v", data, got, err)
		}
	}
}

func TestBrokenTextIsRefused(t *testing.T) {
	for name, data := range map[string]string{
		"Latin-1": "{\xe9}", "binary": "PK\x03\x04\x00", "half a unit": "\xff\xfe{\x00}", "half a pair": "\xff\xfe{\x00\x00\xd8}\x00",
		"not as declared": declaring("UTF-8", "\xe9"), "not in the code page": declaring("windows-1252", "\x81"),
	} {
		if got, err := decode([]byte(data)); err == nil {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestLimitIsOnTheDecodedText(t *testing.T) {
	for lines, fits := range map[int]bool{10: true, 11: false, 1000: false} {
		for _, data := range savedForms(strings.Repeat("\r\n", lines)) {
			if _, err := Read(strings.NewReader(string(data)), 10); (err == nil) != fits {
				t.Errorf("%d lines in %d bytes: got %v", lines, len(data), err)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, data := range savedForms("<a>é\r\n</a>") {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := decode(data)
		if err != nil {
			return
		}
		if again, err := decode(text); err != nil || string(again) != string(text) || !utf8.Valid(text) {
			t.Fatalf("%q decodes again to %q, %v", text, again, err)
		}
	})
}
