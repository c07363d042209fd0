package s3

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

// route finds out what a request addresses, and with which operation.
func (q *request) route() (err error) {
	path := strings.TrimPrefix(q.http.URL.Path, "/")
	q.bucketName = hostBucket(q.http.Host, q.Domains)
	if q.bucketName != "" {
		q.virtualHost, q.key = true, path
	} else {
		q.bucketName, q.key, _ = strings.Cut(path, "/")
	}
	if q.http.URL.RawQuery != "" {
		q.query, err = url.ParseQuery(q.http.URL.RawQuery)
		if err != nil {
			return s3err.InvalidURI.Errorf("Couldn't parse the query: %v.", err)
		}
	}

	at := address{method: q.http.Method}
	switch {
	case q.bucketName == "" && q.key != "":
		return s3err.InvalidURI.Errorf("The path names a key but no bucket.")
	case q.key != "":
		at.scope = onObject
	case q.bucketName != "":
		at.scope = onBucket
	}
	if at.method != http.MethodOptions { // a preflight carries the query of the request that it asks about
		at.subresource, err = q.subresource(at)
		if err != nil {
			return err
		}
	}
	at.copies = at.method == http.MethodPut && q.namesSource()
	op, ok := operations[at]
	if !ok {
		return s3err.MethodNotAllowed
	}
	q.op = op
	if at.method == http.MethodOptions {
		return nil
	}
	return q.checkTarget()
}

// namesSource reports whether the request is a copy. A presigned URL may say so
// in its query, which becomes headers only once it is verified.
func (q *request) namesSource() bool {
	for name := range q.query {
		if strings.EqualFold(name, copySourceHeader) {
			return true
		}
	}
	return len(q.http.Header[copySourceHeader]) > 0
}

// subresource returns the parameter that selects the operation, if any.
func (q *request) subresource(at address) (string, error) {
	// Links to objects often have extra parameters added, and ignoring them on a read does
	// no harm. On any other request, an unknown parameter without a value is assumed to be a
	// subresource that S3 has added since, and is refused. Ignoring it could overwrite or
	// delete the object instead.
	lenient := at.scope == onObject && (at.method == http.MethodGet || at.method == http.MethodHead)
	found := ""
	for name, values := range q.query {
		switch {
		case subresources[name] && found != "":
			return "", s3err.InvalidArgument.Errorf("Conflicting query parameters: %s, %s.", min(name, found), max(name, found))
		case subresources[name]:
			found = name
		case len(name) >= len(encryptionHeader) && strings.EqualFold(name[:len(encryptionHeader)], encryptionHeader):
			return "", errNoEncryption
		case slices.Contains(missingSubresources, name),
			values[0] == "" && !lenient && !slices.Contains(parameters, name) && !isSignedHeader(name):
			return "", notImplemented("The subresource ?" + url.QueryEscape(name))
		}
	}
	return found, nil
}

// isSignedHeader reports whether a parameter is a header that a presigned URL carries.
func isSignedHeader(name string) bool {
	name = strings.ToLower(name)
	return strings.HasPrefix(name, "x-") || strings.HasPrefix(name, "content-")
}

// checkTarget refuses a key, version or part that the operation cannot address.
func (q *request) checkTarget() error {
	if q.query.Has("versionId") {
		q.versionID = q.query.Get("versionId")
		if q.versionID == "" {
			return invalidArgument("versionId", "", "cannot be empty")
		}
		if q.op.traits&versioned == 0 {
			return invalidArgument("versionId", q.versionID, "does not apply to "+q.op.name)
		}
	}
	if q.query.Has("partNumber") && q.op.traits&parted == 0 {
		return invalidArgument("partNumber", q.query.Get("partNumber"), "does not apply to "+q.op.name)
	}
	if q.key == "" {
		return nil
	}
	return meta.CheckKey(q.key)
}

// normalizeDomains puts the longest first, so that the most specific one matches.
func normalizeDomains(domains []string) []string {
	var normal []string
	for _, domain := range domains {
		domain = hostName(strings.TrimLeft(domain, "*."))
		if domain != "" {
			normal = append(normal, domain)
		}
	}
	slices.SortFunc(normal, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	return normal
}

func hostName(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}

// hostBucket returns the bucket that a virtual-hosted name stands for, or "".
func hostBucket(host string, domains []string) string {
	if len(domains) == 0 {
		return ""
	}
	host = hostName(host)
	for _, domain := range domains {
		if front, ok := strings.CutSuffix(host, domain); ok && (front == "" || strings.HasSuffix(front, ".")) {
			return strings.TrimSuffix(front, ".")
		}
	}
	return ""
}
