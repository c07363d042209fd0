// Package term writes for people and for scripts: tables or JSON lines,
// progress, and questions.
//
// Start with [Printer], through which every result goes.
//
// Keys and names come from clients, and may hold any bytes. Nothing that passes through this
// package can move a terminal's cursor, start a new line or reorder text.
//
// A Printer and a Progress are safe for concurrent use; a Table is not.
package term

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

// IsTerminal reports whether a reader or writer is a terminal.
func IsTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Name returns s as it is if it can be read back exactly, and quoted if not.
func Name(s string) string {
	if s == Line(s) && s == strings.TrimSpace(s) && !strings.HasPrefix(s, `"`) {
		return s
	}
	return strconv.QuoteToGraphic(s)
}

// Line escapes whatever in s a terminal would obey instead of show.
func Line(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToGraphic(s[:size]), `"`))
		}
		s = s[size:]
	}
	return b.String()
}

// escapeDocument spells the runes that Line would escape as XML or JSON does,
// so that the text means the same. It keeps line ends and tabs.
func escapeDocument(text string) string {
	var b strings.Builder
	for _, r := range strings.ReplaceAll(text, "\r", "") { // A raw CR can only be white space between tokens.
		switch {
		case strconv.IsGraphic(r) || r == '\n' || r == '\t':
			b.WriteRune(r)
		case strings.HasPrefix(text, "<"):
			fmt.Fprintf(&b, "&#x%x;", r)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				fmt.Fprintf(&b, `\u%04x`, unit)
			}
		}
	}
	return b.String()
}

// Size returns a number of bytes as people read it: "1.5 MiB".
func Size(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

// Count returns a number with its noun: "1 object", "2,000 objects".
func Count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}

// Time returns t in the local zone, in RFC 3339, or "-" for the zero time. It drops no digit,
// because a rounded time of a change would select the version before it when it is pasted back.
func Time(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	t = t.Local()
	if _, offset := t.Zone(); offset%60 != 0 { // RFC 3339 cannot spell the offsets of old local times.
		t = t.UTC()
	}
	if t.Nanosecond() == 0 {
		return t.Format(time.RFC3339)
	}
	return t.Format("2006-01-02T15:04:05.000000000Z07:00")
}
