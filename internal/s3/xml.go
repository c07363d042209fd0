package s3

import (
	"strconv"
	"sync"
	"time"
	"unicode/utf8"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/xmlsafe"
)

const xmlDeclaration = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"

// document writes XML into a pooled buffer, without reflection or allocation.
// Names of elements are trusted; text is escaped.
type document struct {
	buf  []byte
	root string
	// urlKeys makes key percent-encode its text, for encoding-type=url.
	urlKeys bool
}

var documents = sync.Pool{New: func() any { return new(document) }}

// newDocument begins a document in S3's namespace.
func newDocument(root string) *document {
	return beginDocument(root, ` xmlns="`+xmlsafe.Namespace+`"`)
}

func beginDocument(root, attributes string) *document {
	d, _ := documents.Get().(*document)
	*d = document{buf: d.buf[:0], root: root}
	d.raw(xmlDeclaration + "<")
	d.raw(root)
	d.raw(attributes)
	d.raw(">")
	return d
}

// finish closes the root, and returns bytes that are valid until release.
func (d *document) finish() []byte {
	d.close(d.root)
	return d.buf
}

func (d *document) release() {
	const keep = 1 << 20 // a full page of ordinary keys fits
	if cap(d.buf) <= keep {
		documents.Put(d)
	}
}

func (d *document) raw(s string)      { d.buf = append(d.buf, s...) }
func (d *document) open(name string)  { d.buf = append(append(append(d.buf, '<'), name...), '>') }
func (d *document) close(name string) { d.buf = append(append(append(d.buf, '<', '/'), name...), '>') }

func (d *document) text(name, value string) {
	d.open(name)
	d.buf = appendEscaped(d.buf, value)
	d.close(name)
}

// textIf writes an element unless value is empty.
func (d *document) textIf(name, value string) {
	if value != "" {
		d.text(name, value)
	}
}

// key writes a key, or a part of one.
func (d *document) key(name, value string) {
	if !d.urlKeys {
		d.text(name, value)
		return
	}
	d.open(name)
	d.buf = appendURLEncoded(d.buf, value)
	d.close(name)
}

func (d *document) keyIf(name, value string) {
	if value != "" {
		d.key(name, value)
	}
}

func (d *document) number(name string, n int64) {
	d.open(name)
	d.buf = strconv.AppendInt(d.buf, n, 10)
	d.close(name)
}

func (d *document) flag(name string, b bool) { d.text(name, strconv.FormatBool(b)) }

func (d *document) time(name string, t meta.Time) {
	d.open(name)
	d.buf = appendTime(d.buf, t)
	d.close(name)
}

func (d *document) etag(etag string) {
	d.raw(`<ETag>"`)
	d.buf = appendEscaped(d.buf, etag)
	d.raw(`"</ETag>`)
}

// user writes an owner or an initiator. A user's name is also its id.
func (d *document) user(name, user string) {
	d.open(name)
	d.text("ID", user)
	d.text("DisplayName", user)
	d.close(name)
}

// appendTime appends t in whole seconds, as HTTP's headers show it. Tools compare the two.
func appendTime(buf []byte, t meta.Time) []byte {
	buf = t.Std().AppendFormat(buf, time.RFC3339)
	return append(buf[:len(buf)-1], ".000Z"...)
}

const upperHex = "0123456789ABCDEF"

// appendEscaped appends s as character data. As in S3, control characters become character
// references. XML 1.0 forbids most of those, but it is better that a strict parser refuses
// the document than that an altered key names another object.
func appendEscaped(buf []byte, s string) []byte {
	start := 0
	for i := plainPrefix(s); i < len(s); {
		c, width := s[i], 1
		var escape string
		switch {
		case c >= utf8.RuneSelf:
			var r rune
			r, width = utf8.DecodeRuneInString(s[i:])
			if r == utf8.RuneError && width == 1 {
				escape = string(utf8.RuneError)
			}
		case c > '>':
		case c == '&':
			escape = "&amp;"
		case c == '<':
			escape = "&lt;"
		case c == '>':
			escape = "&gt;"
		case c < ' ':
			escape = "&#" + strconv.Itoa(int(c)) + ";"
		}
		if escape != "" {
			buf = append(append(buf, s[start:i]...), escape...)
			start = i + width
		}
		i += width
	}
	return append(buf, s[start:]...)
}

// special has a 1 for each byte that appendEscaped must look at.
var special = func() (table [256]uint8) {
	for c := range table {
		if c < ' ' || c >= utf8.RuneSelf || c == '&' || c == '<' || c == '>' {
			table[c] = 1
		}
	}
	return table
}()

// plainPrefix returns the length of the prefix of s that has no special bytes. Usually that
// is all of s.
func plainPrefix(s string) int {
	rest := s
	for len(rest) >= 4 && special[rest[0]]|special[rest[1]]|special[rest[2]]|special[rest[3]] == 0 {
		rest = rest[4:]
	}
	for len(rest) > 0 && special[rest[0]] == 0 {
		rest = rest[1:]
	}
	return len(s) - len(rest)
}

// appendURLEncoded percent-encodes all but slashes and unreserved characters.
// A space is %20, which decodes rightly whether or not a client knows '+'.
func appendURLEncoded(buf []byte, s string) []byte {
	for i := range len(s) {
		switch c := s[i]; {
		case 'a' <= c && c <= 'z', '-' <= c && c <= '9', 'A' <= c && c <= 'Z', c == '_', c == '~':
			buf = append(buf, c)
		default:
			buf = append(buf, '%', upperHex[c>>4], upperHex[c&15])
		}
	}
	return buf
}
