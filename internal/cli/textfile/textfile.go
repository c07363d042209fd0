// Package textfile reads documents as editors save them: in UTF-8, UTF-16 or
// UTF-32, with or without a byte-order mark, with any kind of line end. XML may
// also be in a single-byte code page that it declares.
//
// Text that is in none of these is refused, never guessed at or patched. The
// package holds no state, and [Read] is its only entry.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var errNotText = errors.New("the file is not Unicode text; save it as UTF-8")

const byteOrderMark = "\uFEFF"

// wide lists the encodings other than UTF-8, longest unit first. A document's
// first character is ASCII, so without a byte-order mark the zero bytes around it
// reveal the encoding. In shape, "0" is a zero byte and "x" is any other.
var wide = []struct {
	mark, shape string
	encoding    encoding.Encoding
}{
	{"\xff\xfe\x00\x00", "x000", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", "000x", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", "x0", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", "0x", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// Read returns all of r as UTF-8, without a byte-order mark and with LF line
// ends. It fails if the result is longer than limit bytes.
func Read(r io.Reader, limit int64) ([]byte, error) {
	rawLimit := 8*limit + 4 // CRLF in UTF-32 becomes one byte
	data, err := io.ReadAll(io.LimitReader(r, rawLimit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) <= rawLimit {
		data, err = decode(data)
		if err != nil {
			return nil, err
		}
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("the document is larger than %d bytes", limit)
	}
	return data, nil
}

// decode returns data as UTF-8 without a byte-order mark, with LF line ends.
func decode(data []byte) ([]byte, error) {
	text, err := toUTF8(data)
	if err != nil || !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 {
		return nil, errNotText
	}
	text = bytes.TrimLeft(text, byteOrderMark)
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), nil
}

func toUTF8(data []byte) ([]byte, error) {
	for _, w := range wide {
		if bytes.HasPrefix(data, []byte(w.mark)) || hasShape(data, w.shape) {
			return decodeWhole(w.encoding, data)
		}
	}
	if utf8.Valid(data) && bytes.ContainsFunc(data, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return data, nil // Other encodings are hardly ever valid UTF-8, so ignore any declaration.
	}
	return fromDeclared(data), nil
}

var (
	declaration = regexp.MustCompile(`^<\?xml\s[^>]*encoding\s*=\s*["']([\w-]+)`)
	unspaced    = strings.NewReplacer(" ", "", "-", "", "_", "")
)

// fromDeclared converts XML from the code page that it names, and declares UTF-8 instead.
// It leaves anything else as it is.
func fromDeclared(data []byte) []byte {
	match := declaration.FindSubmatchIndex(data)
	if match == nil {
		return data
	}
	start, end := match[2], match[3]
	for _, page := range charmap.All {
		if !strings.EqualFold(unspaced.Replace(fmt.Sprint(page)), unspaced.Replace(string(data[start:end]))) {
			continue
		}
		if rest, err := decodeWhole(page, data[end:]); err == nil {
			return slices.Concat(data[:start], []byte("UTF-8"), rest)
		}
	}
	return data
}

func decodeWhole(e encoding.Encoding, data []byte) ([]byte, error) {
	text, err := e.NewDecoder().Bytes(data)
	if err != nil {
		return nil, err
	}
	// The decoder silently replaces invalid bytes, so encode the text again and compare.
	if back, err := e.NewEncoder().Bytes(text); err != nil || !bytes.Equal(back, data) {
		return nil, errNotText
	}
	return text, nil
}

func hasShape(data []byte, shape string) bool {
	for i := range len(shape) {
		if i == len(data) || (data[i] == 0) != (shape[i] == '0') {
			return false
		}
	}
	return true
}
