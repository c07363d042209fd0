package s3

import (
	"cmp"
	"net/http"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

const defaultContentType = "binary/octet-stream"

// wireNames has the usual spelling of each stored header that is not the user's own.
var wireNames = func() map[string]string {
	names := map[string]string{option.RedirectHeader: http.CanonicalHeaderKey(option.RedirectHeader)}
	for _, name := range option.StandardHeaders {
		names[name] = http.CanonicalHeaderKey(name)
	}
	return names
}()

// setMetadata sends a version's stored headers, with the request's overrides.
func (q *request) setMetadata(stored []meta.Field) error {
	overrides := q.options.Read.Overrides
	if overrides != nil && q.caller.User == "" {
		return s3err.InvalidRequest.Errorf("Request specific response headers cannot be used for anonymous GET requests.")
	}
	for _, fields := range [...][]meta.Field{stored, overrides} {
		for _, field := range fields {
			q.set(cmp.Or(wireNames[field.Name], field.Name), field.Value)
		}
	}
	if q.w.Header()["Content-Type"] == nil {
		q.set("Content-Type", defaultContentType)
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
