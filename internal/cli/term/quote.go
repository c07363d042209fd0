package term

import (
	"fmt"
	"regexp"
	"strings"
)

var plainWord = regexp.MustCompile(`^[\w@%+:,./-][\w@%+:,./=-]*$`)

// Quote returns s as one word for a shell. What a terminal would obey instead of show is
// written in the $'...' form of bash, zsh and POSIX 2024.
func Quote(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	if s == Line(s) {
		return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
	}
	var b strings.Builder
	for _, c := range []byte(s) {
		switch {
		case c == '\n':
			b.WriteString(`\n`)
		case c == '\t':
			b.WriteString(`\t`)
		case c < ' ' || c > '~' || c == '\'' || c == '\\' || c == '!':
			fmt.Fprintf(&b, `\%03o`, c) // Three octal digits end the escape in every shell, whatever follows.
		default:
			b.WriteByte(c)
		}
	}
	return "$'" + b.String() + "'"
}
