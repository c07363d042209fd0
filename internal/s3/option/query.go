package option

import (
	"net/url"
	"slices"
	"strings"

	"example.com/varve/internal/s3/s3err"
)

// Param is a decoded parameter of a query.
type Param struct {
	Name, Value string
	Bare        bool // written without "="
}

// Query is all parameters of a URL, in order.
type Query []Param

// ParseQuery parses a query as S3 does. Unlike url.ParseQuery, it takes a semicolon as an
// ordinary character.
func ParseQuery(raw string) (Query, error) {
	var q Query
	for pair := range strings.SplitSeq(raw, "&") {
		if pair == "" {
			continue
		}
		rawName, rawValue, equals := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(rawName)
		value, valueErr := url.QueryUnescape(rawValue)
		if nameErr != nil || valueErr != nil {
			return nil, s3err.InvalidURI.Errorf("The query has a %% that two hex digits do not follow.")
		}
		q = append(q, Param{name, value, !equals})
	}
	return q, nil
}

func (q Query) index(name string) int {
	return slices.IndexFunc(q, func(p Param) bool { return p.Name == name })
}

// Has reports whether there is a parameter of that name.
func (q Query) Has(name string) bool { return q.index(name) >= 0 }

// Get returns the value of the first parameter of that name, or "".
func (q Query) Get(name string) string {
	if i := q.index(name); i >= 0 {
		return q[i].Value
	}
	return ""
}

// IsAmz reports whether name starts with "x-amz-", in any case.
func IsAmz(name string) bool {
	const prefix = "x-amz-"
	return len(name) >= len(prefix) && strings.EqualFold(name[:len(prefix)], prefix)
}

// ValidHeader reports whether HTTP could carry the header. Queries and forms can carry more.
func ValidHeader(name, value string) bool {
	notToken := func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, c) }
	control := func(c rune) bool { return c < ' ' && c != '\t' || c == 0x7f }
	return name != "" && !strings.ContainsFunc(name, notToken) && !strings.ContainsFunc(value, control)
}
