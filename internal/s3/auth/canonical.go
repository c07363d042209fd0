package auth

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"example.com/varve/internal/s3/option"
)

// canonicalRequest returns the text whose hash a signature of version 4 covers.
func canonicalRequest(m *message, path string, c *claim) []byte {
	out := appendLines(make([]byte, 0, 768), m.Method, path)
	out = append(appendQuery(out, m.query), '\n')
	for name := range strings.SplitSeq(c.headers, ";") {
		out = append(append(out, name...), ':')
		for i, value := range sentHeader(m.Request, name) {
			if i > 0 {
				out = append(out, ',')
			}
			out = appendCollapsed(out, value)
		}
		out = append(out, '\n')
	}
	return append(appendLines(out, "", c.headers), c.payload...)
}

func appendLines(out []byte, lines ...string) []byte {
	for _, line := range lines {
		out = append(append(out, line...), '\n')
	}
	return out
}

// sentHeader restores the headers that net/http takes out of a request.
func sentHeader(r *http.Request, name string) []string {
	if name == "host" {
		return []string{r.Host}
	}
	if values := r.Header.Values(name); values != nil {
		return values
	}
	switch name {
	case "transfer-encoding":
		return r.TransferEncoding
	case "content-length":
		return []string{strconv.FormatInt(r.ContentLength, 10)}
	case "expect":
		return []string{"100-continue"}
	}
	return nil
}

// appendCollapsed appends value with single spaces between its words.
func appendCollapsed(out []byte, value string) []byte {
	start := len(out)
	for word := range strings.FieldsFuncSeq(value, func(c rune) bool { return c == ' ' || c == '\t' }) {
		if len(out) > start {
			out = append(out, ' ')
		}
		out = append(out, word...)
	}
	return out
}

// appendQuery leaves out the signature of a presigned URL, which cannot cover itself.
func appendQuery(out []byte, params option.Query) []byte {
	escaped := make(option.Query, 0, len(params))
	for _, p := range params {
		if p.Name != "X-Amz-Signature" {
			escaped = append(escaped, option.Param{Name: escape(p.Name, false), Value: escape(p.Value, false)})
		}
	}
	slices.SortFunc(escaped, func(a, b option.Param) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.Value, b.Value))
	})
	for i, p := range escaped {
		if i > 0 {
			out = append(out, '&')
		}
		out = append(append(append(out, p.Name...), '='), p.Value...)
	}
	return out
}

// escape percent-encodes all but the unreserved characters, and in a path the slash.
func escape(s string, path bool) string {
	const digits = "0123456789ABCDEF"
	reserved := func(c rune) bool {
		plain := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' ||
			c == '-' || c == '_' || c == '.' || c == '~' || c == '/' && path
		return !plain
	}
	if !strings.ContainsFunc(s, reserved) {
		return s
	}
	out := make([]byte, 0, 3*len(s))
	for _, c := range []byte(s) {
		if reserved(rune(c)) {
			out = append(out, '%', digits[c>>4], digits[c&15])
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}
