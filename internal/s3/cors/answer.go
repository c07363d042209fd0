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

var load = memo.Parser(func(stored []byte) ([]rule, error) {
	var doc document
	err := xmlsafe.Unmarshal(stored, &doc)
	return doc.Rules, err
})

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
	rules, err := load(stored)
	if err != nil {
		return false
	}
	headers := strings.Fields(strings.ReplaceAll(strings.Join(req[requestHeaders], ","), ",", " "))
	for _, r := range rules {
		allowed, ok := match(r.AllowedOrigins, origin)
		if ok && slices.Contains(r.AllowedMethods, method) && r.allowsHeaders(headers) {
			r.write(resp, origin, allowed == "*", headers)
			return true
		}
	}
	return false
}

func (r *rule) allowsHeaders(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool {
		_, ok := match(r.AllowedHeaders, name)
		return !ok
	})
}

// match returns the first pattern that s fits, in any case.
func match(patterns []string, s string) (string, bool) {
	s = strings.ToLower(s)
	for _, pattern := range patterns {
		prefix, suffix, wild := strings.Cut(strings.ToLower(pattern), "*")
		if rest, ok := strings.CutPrefix(s, prefix); ok && (rest == "" && !wild || wild && strings.HasSuffix(rest, suffix)) {
			return pattern, true
		}
	}
	return "", false
}

func (r *rule) write(resp http.Header, origin string, anyOrigin bool, headers []string) {
	if anyOrigin {
		origin = "*"
	} else {
		resp.Set("Access-Control-Allow-Credentials", "true")
	}
	resp.Set("Access-Control-Allow-Origin", origin)
	resp.Set("Access-Control-Allow-Methods", strings.Join(r.AllowedMethods, ", "))
	if len(headers) > 0 {
		resp.Set("Access-Control-Allow-Headers", strings.ToLower(strings.Join(headers, ", ")))
	}
	if len(r.ExposeHeaders) > 0 {
		resp.Set("Access-Control-Expose-Headers", strings.Join(r.ExposeHeaders, ", "))
	}
	if r.MaxAgeSeconds != nil {
		resp.Set("Access-Control-Max-Age", strconv.FormatUint(uint64(*r.MaxAgeSeconds), 10))
	}
}
