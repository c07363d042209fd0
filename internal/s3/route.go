package s3

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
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
	q.query, err = option.ParseQuery(q.http.URL.RawQuery)
	if err != nil {
		return err
	}

	at := operation.Route{Method: q.http.Method}
	switch {
	case q.bucketName == "" && q.key != "":
		return s3err.InvalidURI.Errorf("The path names a key but no bucket.")
	case q.key != "":
		at.Scope = operation.Object
	case q.bucketName != "":
		at.Scope = operation.Bucket
	}
	if at.Method == http.MethodOptions { // a preflight carries the query of the request that it asks about
		return q.choose(at)
	}
	at.Subresource, err = q.subresource(at)
	if err != nil {
		return err
	}
	if err := q.choose(at); err != nil || q.key == "" {
		return err
	}
	return meta.CheckKey(q.key)
}

// choose sets the request's operation. One that has no copying variant refuses the source as an option.
func (q *request) choose(at operation.Route) error {
	op := operation.Find(at)
	if at.Method == http.MethodPut && q.namesSource() {
		at.Copies = true
		op = cmp.Or(operation.Find(at), op)
	}
	switch {
	case op != nil:
		q.op = op
		return nil
	case slices.Contains(unbuiltSubresources, at.Subresource):
		return s3err.Unbuilt(at.Method + " with ?" + at.Subresource)
	}
	return s3err.MethodNotAllowed
}

func (q *request) namesSource() bool {
	return q.http.Header["X-Amz-Copy-Source"] != nil ||
		slices.ContainsFunc(q.query, func(p option.Param) bool { return strings.EqualFold(p.Name, option.CopySource) })
}

// unbuiltSubresources are those of S3's for which some or all operations are not implemented.
var unbuiltSubresources = strings.Fields(`
	abac accelerate analytics annotation encryption intelligent-tiering inventory logging metadataAnnotationTable
	metadataConfiguration metadataInventoryTable metadataJournalTable metadataTable metrics notification renameObject
	replication requestPayment restore select session torrent website`)

// subresources has the name of each, by that name in lower case.
var subresources = func() map[string]string {
	names := map[string]string{}
	for _, name := range unbuiltSubresources {
		names[strings.ToLower(name)] = name
	}
	for _, op := range operation.All {
		names[strings.ToLower(op.Subresource)] = op.Subresource
	}
	return names
}()

// subresource returns the parameter that selects the operation, if any.
func (q *request) subresource(at operation.Route) (string, error) {
	// Links to objects often have extra parameters added, and ignoring them on a read does
	// no harm. On any other request, an unknown parameter without a value is assumed to be a
	// subresource that S3 has added since, and is refused. Ignoring it could overwrite or
	// delete the object instead.
	lenient := at.Scope == operation.Object && (at.Method == http.MethodGet || at.Method == http.MethodHead)
	found := ""
	for _, p := range q.query {
		name := subresources[strings.ToLower(p.Name)]
		switch {
		case name != "" && name == p.Name:
			if found != "" && found != name {
				return "", s3err.InvalidArgument.Errorf("Conflicting query string parameters: %s, %s", min(name, found), max(name, found))
			}
			found = name
		case lenient:
		case name != "":
			return "", s3err.Argument(p.Name, p.Value, "must be spelt "+name)
		case p.Value == "" && !isOption(p.Name):
			return "", s3err.Unbuilt("The subresource ?" + url.QueryEscape(clip(p.Name, maxEchoedName)))
		}
	}
	return found, nil
}

// isOption reports whether a parameter is an option or a part of a presigned URL.
func isOption(name string) bool {
	lower := strings.ToLower(name)
	return strings.HasPrefix(lower, "x-") || strings.HasPrefix(lower, "content-") || option.Known(name) ||
		name == "AWSAccessKeyId" || name == "Signature"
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
