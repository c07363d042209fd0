package s3

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A key may hold characters that XML 1.0 forbids, and clients put them in
// DeleteObjects all the same, raw or as references. So that encoding/xml lets
// them through, each is spelt as escapeRune and six hex digits of its code point;
// and so is escapeRune itself.
const (
	escapeRune   = '\U0010FFFD' // for private use
	escapeDigits = 6
)

func isXMLChar(r rune) bool {
	return r >= ' ' && r != 0xFFFE && r != 0xFFFF || r == '\t' || r == '\n' || r == '\r'
}

func needsHiding(r rune) bool { return !isXMLChar(r) || r == escapeRune }

var (
	rawControl = regexp.MustCompile(`[\x00-\x08\x0B\x0C\x0E-\x1F\x{FFFE}\x{FFFF}\x{10FFFD}]`)
	// reference also matches CDATA, to step over it: a reference is just text there.
	reference = regexp.MustCompile(`(?s)<!\[CDATA\[.*?\]\]>|&#(?:[0-9]+|x[0-9A-Fa-f]+);`)
)

func hideControls(doc []byte) []byte {
	if bytes.ContainsFunc(doc, needsHiding) {
		doc = rawControl.ReplaceAllFunc(doc, func(raw []byte) []byte {
			r, _ := utf8.DecodeRune(raw)
			return hide(r)
		})
	}
	if !bytes.Contains(doc, []byte("&#")) {
		return doc
	}
	return reference.ReplaceAllFunc(doc, func(match []byte) []byte {
		digits, base := string(match[2:len(match)-1]), 10
		if digits[0] == 'x' {
			digits, base = digits[1:], 16
		}
		if code, err := strconv.ParseInt(digits, base, 32); err == nil && needsHiding(rune(code)) {
			return hide(rune(code))
		}
		return match
	})
}

func hide(r rune) []byte {
	digits := strconv.FormatInt(int64(r), 16)
	return []byte(string(escapeRune) + strings.Repeat("0", escapeDigits-len(digits)) + digits)
}

// restoreControls undoes hideControls in a text of the document.
func restoreControls(text string) string {
	var restored strings.Builder
	for {
		before, after, found := strings.Cut(text, string(escapeRune))
		if !found || len(after) < escapeDigits {
			return restored.String() + text
		}
		code, _ := strconv.ParseInt(after[:escapeDigits], 16, 32) // hide wrote them
		restored.WriteString(before)
		restored.WriteRune(rune(code))
		text = after[escapeDigits:]
	}
}
