package xmlsafe

import (
	"strings"
	"testing"
	"unicode/utf8"
)

// maxError is more than any error's text may take.
const maxError = 1000

// costly returns documents of about that size which make the decoder work hard, or quote much.
func costly(size int) map[string]string {
	fill := func(unit string) string { return strings.Repeat(unit, size/len(unit)) }
	return map[string]string{
		"elements":   "<Doc>" + fill("<Item/>") + "</Doc>",
		"attributes": "<Doc" + fill(` a=""`) + "/>",
		"namespaces": "<Doc" + fill(` xmlns:a="b"`) + "/>",
		"comments":   "<Doc><Name>" + fill("a<!---->") + "</Name></Doc>",
		"escapes":    "<Doc><Name>" + fill("&#34;") + "</Name></Doc>",
		"root":       "<" + fill("a") + "><b/></Doc>",
		"end":        "<Doc></" + fill("a") + ">",
		"entity":     "<Doc>&" + fill("a") + ";</Doc>",
		"number":     "<Doc><Item><Size>" + fill("\u0085x") + "</Size></Item></Doc>",
		"digits":     "<Doc><Item><Size>" + fill("9") + "</Size></Item></Doc>",
		"encoding":   `<?xml version="1.0" encoding="` + fill("\x01") + `"?><Doc/>`,
		"name":       "<" + fill("\xff") + "/>",
	}
}

func checkErrors(t *testing.T, doc []byte) {
	t.Helper()
	for _, unmarshal := range []func([]byte, any) error{Unmarshal, UnmarshalStrict} {
		if err := unmarshal(doc, new(sample)); err != nil && (len(err.Error()) > maxError || !utf8.ValidString(err.Error())) {
			t.Errorf("%.40q: the error has %d bytes: %.300q", doc, len(err.Error()), err)
		}
	}
}

func FuzzErrorsAreShortText(f *testing.F) {
	for _, doc := range costly(2 * maxError) {
		f.Add([]byte(doc))
	}
	f.Fuzz(checkErrors)
}

// Text comes back as it was, and grows only by the escapes that XML demands.
func FuzzMarshal(f *testing.F) {
	for _, text := range []string{`"'"'`, "\t\n\r", "]]>", "]]]>>", "&#34;&gt;", "<a>"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		doc := Marshal("Doc", shared{text})
		var got sample
		if err := UnmarshalStrict(doc, &got); err != nil {
			t.Fatalf("%q: %v", doc, err)
		}
		if strings.ContainsRune(got.Name, utf8.RuneError) {
			return // it stands for what XML cannot carry
		}
		escapes := strings.Count(text, "&") + strings.Count(text, "<") + strings.Count(text, "\r") + strings.Count(text, "]]>")
		if got.Name != text || len(doc) > len(Marshal("Doc", shared{}))+len(text)+4*escapes {
			t.Errorf("%q became %q, and came back as %q", text, doc, got.Name)
		}
	})
}

func BenchmarkCostlyDocuments(b *testing.B) {
	for name, doc := range costly(1 << 20) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(doc)))
			for b.Loop() {
				_ = UnmarshalStrict([]byte(doc), new(sample))
			}
		})
	}
}
