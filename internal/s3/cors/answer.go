package cors

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"example.com/varve/internal/s3/memo"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

const (
	requestMethod  = "Access-Control-Request-Method"
	requestHeaders = "Access-Control-Request-Headers"
)

// maxRequested bounds the list of headers that a request asks about. No request could carry
// more.
const maxRequested = 16 << 10

// matcher is a rule that is ready for requests.
type matcher struct {
	rule
	origins []pattern
	headers patternSet
	// The values of the answer's headers.
	methods, exposed string
}

var load = memo.Parser(func(stored []byte) ([]matcher, error) {
	var doc document
	if err := xmlsafe.Unmarshal(stored, &doc); err != nil {
		return nil, err
	}
	matchers := make([]matcher, len(doc.Rules))
	for i, r := range doc.Rules {
		matchers[i] = matcher{
			rule: r, headers: newPatternSet(r.AllowedHeaders),
			methods: strings.Join(distinct(r.AllowedMethods), ", "), exposed: strings.Join(distinct(r.ExposeHeaders), ", "),
		}
		for _, origin := range r.AllowedOrigins {
			matchers[i].origins = append(matchers[i].origins, newPattern(origin))
		}
	}
	return matchers, nil
})

// distinct returns the first of each text, in order.
func distinct(texts []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(slices.Clone(texts), func(text string) bool {
		repeated := seen[text]
		seen[text] = true
		return repeated
	})
}

// Preflight answers an OPTIONS request by a bucket's stored rules.
func Preflight(stored string, req, resp http.Header) error {
	method := req.Get(requestMethod)
	switch {
	case req.Get("Origin") == "":
		return s3err.BadRequest.Errorf("A preflight request needs an Origin header.")
	case !slices.Contains(methods, method):
		return s3err.BadRequest.Errorf("A preflight request needs an %s among %v.", requestMethod, methods)
	case stored == "":
		return s3err.AccessForbidden.Errorf("The bucket has no CORS rules.")
	case !answer(stored, method, req, resp):
		return s3err.AccessForbidden
	}
	return nil
}

// Annotate adds CORS headers to the answer to any other request, if a rule covers it.
func Annotate(stored, method string, req, resp http.Header) {
	if stored != "" {
		answer(stored, cmp.Or(req.Get(requestMethod), method), req, resp)
	}
}

// answer applies the first rule that covers the request, and reports whether one did.
func answer(stored, method string, req, resp http.Header) bool {
	// Set Vary even if the request has no Origin. Otherwise a cache would reuse this answer
	// for a request that has one.
	resp.Set("Vary", "Origin, "+requestHeaders+", "+requestMethod)
	origin := req.Get("Origin")
	if origin == "" {
		return false
	}
	requested := strings.Join(req[requestHeaders], ",")
	if len(requested) > maxRequested {
		return false
	}
	rules, err := load(stored)
	if err != nil {
		return false
	}
	headers := distinct(strings.Fields(strings.ReplaceAll(strings.ToLower(requested), ",", " ")))
	lowerOrigin := strings.ToLower(origin)
	for i := range rules {
		r := &rules[i]
		first := slices.IndexFunc(r.origins, func(p pattern) bool { return p.matches(lowerOrigin) })
		if first >= 0 && slices.Contains(r.AllowedMethods, method) && r.allowsHeaders(headers) {
			r.write(resp, origin, r.AllowedOrigins[first] == "*", headers)
			return true
		}
	}
	return false
}

func (r *matcher) allowsHeaders(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return !r.headers.matches(name) })
}

func (r *matcher) write(resp http.Header, origin string, anyOrigin bool, headers []string) {
	if anyOrigin {
		origin = "*"
	} else {
		resp.Set("Access-Control-Allow-Credentials", "true")
	}
	resp.Set("Access-Control-Allow-Origin", origin)
	resp.Set("Access-Control-Allow-Methods", r.methods)
	if len(headers) > 0 {
		resp.Set("Access-Control-Allow-Headers", strings.Join(headers, ", "))
	}
	if r.exposed != "" {
		resp.Set("Access-Control-Expose-Headers", r.exposed)
	}
	if r.MaxAgeSeconds != nil {
		resp.Set("Access-Control-Max-Age", strconv.FormatUint(uint64(*r.MaxAgeSeconds), 10))
	}
}
