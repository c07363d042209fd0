package auth

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"example.com/varve/internal/s3/s3err"
)

// param is a decoded parameter of a query.
type param struct {
	name, value string
	bare        bool // written without "="
}

// query keeps every parameter, where url.ParseQuery drops some: a signature
// has to cover them all.
type query []param

func parseQuery(raw string) (query, error) {
	var q query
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
		q = append(q, param{name, value, !equals})
	}
	return q, nil
}

func (q query) index(name string) int {
	return slices.IndexFunc(q, func(p param) bool { return p.name == name })
}

func (q query) has(name string) bool { return q.index(name) >= 0 }

func (q query) get(name string) string {
	if i := q.index(name); i >= 0 {
		return q[i].value
	}
	return ""
}

// signing4 lists the parameters that make up a presigned URL of version 4.
var signing4 = []string{
	"X-Amz-Algorithm", "X-Amz-Credential", "X-Amz-Date", "X-Amz-Expires", "X-Amz-SignedHeaders", "X-Amz-Signature",
}

// hoist adds to h the x-amz-* headers that a presigner moved into the query,
// and the other ones named. A header that was sent as such stays.
func (q query) hoist(h http.Header, others ...string) error {
	moved := http.Header{}
	for _, p := range q {
		name := http.CanonicalHeaderKey(p.name)
		if !isAmz(name) && !slices.Contains(others, p.name) || slices.Contains(signing4, p.name) || h[name] != nil {
			continue
		}
		if !validHeader(name, p.value) {
			return s3err.InvalidArgument.Errorf("The parameter %q cannot stand for a header.", p.name)
		}
		moved[name] = append(moved[name], p.value)
	}
	maps.Copy(h, moved)
	return nil
}

// isAmz reports whether name starts with "x-amz-", in any case.
func isAmz(name string) bool {
	const prefix = "x-amz-"
	return len(name) >= len(prefix) && strings.EqualFold(name[:len(prefix)], prefix)
}

// validHeader reports whether HTTP could have carried the header.
func validHeader(name, value string) bool {
	notToken := func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, c) }
	control := func(c rune) bool { return c < ' ' && c != '\t' || c == 0x7f }
	return name != "" && !strings.ContainsFunc(name, notToken) && !strings.ContainsFunc(value, control)
}

// sentPath returns r's path as the client spelt it.
func sentPath(r *http.Request) string {
	if path, _, _ := strings.Cut(r.RequestURI, "?"); strings.HasPrefix(path, "/") {
		return path
	}
	return r.URL.EscapedPath()
}
