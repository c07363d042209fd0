package s3

import (
	"net/http"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/s3err"
)

// standardHeader is a header that is stored with a version, beside the user's own.
type standardHeader struct {
	wire, stored string
	override     string // the parameter that replaces it in one response
}

var standardHeaders = []standardHeader{
	{"Cache-Control", "cache-control", "response-cache-control"},
	{"Content-Disposition", "content-disposition", "response-content-disposition"},
	{"Content-Encoding", "content-encoding", "response-content-encoding"},
	{"Content-Language", "content-language", "response-content-language"},
	{"Content-Type", "content-type", "response-content-type"},
	{"Expires", "expires", "response-expires"},
	{redirectHeader, "x-amz-website-redirect-location", ""},
}

const (
	userPrefix         = "X-Amz-Meta-"
	redirectHeader     = "X-Amz-Website-Redirect-Location"
	defaultContentType = "binary/octet-stream"
)

// parseMetadata returns the headers to store with a version, by name.
func parseMetadata(header http.Header) ([]meta.Field, error) {
	var fields []meta.Field
	for _, h := range standardHeaders {
		value := strings.Join(header[h.wire], ",")
		if h.wire == "Content-Encoding" && value != "" {
			value = auth.ContentEncoding(value)
		}
		if value != "" {
			fields = append(fields, meta.Field{Name: h.stored, Value: value})
		}
	}
	size := 0
	for name, values := range header {
		if strings.HasPrefix(name, userPrefix) {
			value := strings.Join(values, ",")
			size += len(name) - len(userPrefix) + len(value)
			fields = append(fields, meta.Field{Name: strings.ToLower(name), Value: value})
		}
	}
	if size > maxUserMetadata {
		return nil, s3err.MetadataTooLarge.Errorf("The user metadata has %d bytes, and at most %d are allowed.", size, maxUserMetadata)
	}
	// Forms and presigned URLs can carry characters that are not allowed in a header.
	for _, field := range fields {
		if err := checkHeaderValue(field.Name, field.Value); err != nil {
			return nil, err
		}
	}
	sortFields(fields)
	return fields, nil
}

func checkHeaderValue(name, value string) error {
	if strings.ContainsFunc(value, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }) {
		return s3err.InvalidArgument.Errorf("The value of %q has a control character.", name)
	}
	if strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r >= 0x7f || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r) }) {
		return s3err.InvalidArgument.Errorf("%q cannot be the name of a header.", name)
	}
	return nil
}

func sortFields(fields []meta.Field) {
	slices.SortFunc(fields, func(a, b meta.Field) int { return strings.Compare(a.Name, b.Name) })
}

// setMetadata sends a version's stored headers, with the request's overrides.
func (q *request) setMetadata(fields []meta.Field) error {
	typed := false
	for _, field := range fields {
		name := field.Name
		if i := slices.IndexFunc(standardHeaders, func(h standardHeader) bool { return h.stored == name }); i >= 0 {
			name = standardHeaders[i].wire
		}
		typed = typed || name == "Content-Type"
		q.set(name, field.Value)
	}
	if !typed {
		q.set("Content-Type", defaultContentType)
	}
	for _, h := range standardHeaders {
		value := q.query.Get(h.override)
		if h.override == "" || value == "" {
			continue
		}
		if q.caller.User == "" {
			return s3err.InvalidRequest.Errorf("An anonymous request cannot override response headers.")
		}
		if err := checkHeaderValue(h.override, value); err != nil {
			return err
		}
		q.set(h.wire, value)
	}
	return nil
}

// setVersionID names a version, unless its bucket has never had versions.
func (q *request) setVersionID(id string) {
	q.setIf("x-amz-version-id", shownVersionID(q.bucket, id))
}

func shownVersionID(b *meta.Bucket, id string) string {
	if id == meta.NullID && b.Versioning == meta.Unversioned {
		return ""
	}
	return id
}

// setChecksum sends a checksum, of that many parts if it is composite, and
// reports whether there was one.
func (q *request) setChecksum(c meta.Checksum, parts int) bool {
	if len(c.Sum) > 0 {
		q.set(checksum.Algorithm(c.Algorithm).Header(), checksum.Format(c, parts))
	}
	return len(c.Sum) > 0
}

// partChecksum writes a part's checksum, if it has one.
func (d *document) partChecksum(c meta.Checksum) {
	if len(c.Sum) > 0 {
		d.text(checksum.Algorithm(c.Algorithm).Element(), checksum.Format(c, 0))
	}
}

// checksum writes a version's checksum, if it has one.
func (d *document) checksum(c meta.Checksum, parts int) {
	if len(c.Sum) > 0 {
		d.text(checksum.Algorithm(c.Algorithm).Element(), checksum.Format(c, parts))
		d.text("ChecksumType", checksum.Type(c))
	}
}

// checksumKind writes what kind of checksum a version or an upload has, if any.
func (d *document) checksumKind(c meta.Checksum) {
	if c.Algorithm != "" {
		d.text("ChecksumAlgorithm", c.Algorithm)
		d.text("ChecksumType", checksum.Type(c))
	}
}
