package s3

import (
	"io"
	"net/http"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/dates"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
)

// inspect returns the attributes of the request's target, and sets x-amz-version-id.
func (q *request) inspect() (*gateway.Object, error) {
	object, err := q.stat(q.target(), operation.Always)
	if err == nil {
		q.setVersionID(object.VersionID)
	}
	return object, err
}

// getObject serves GET and HEAD.
func (q *request) getObject() (err error) {
	var object *gateway.Object
	headOnly := q.http.Method == http.MethodHead
	if headOnly && q.options.PartNumber == 0 {
		object, err = q.stat(q.target(), operation.Always)
	} else {
		object, err = q.open(q.target(), operation.Always)
	}
	if err != nil {
		return err
	}
	unchanged, err := evaluate(&q.options.Conditions, "", &object.Version)
	if err != nil {
		return err
	}
	if err := q.describe(object); err != nil {
		return err
	}
	if unchanged != "" {
		return q.reply(http.StatusNotModified)
	}
	s, status, err := q.selectBytes(object)
	if err != nil {
		return err
	}
	q.setInt("Content-Length", s.length)
	if headOnly || s.length == 0 {
		return q.reply(status)
	}

	// The header is not sent until the first chunk has been read, so damage there still gets
	// an error response. After that, fail can only cut the connection before Content-Length
	// is reached.
	body := object.Read(q.ctx, s.offset, s.length)
	defer body.Close()
	q.status = status
	if minCorked <= s.length && s.length <= maxCorked {
		q.corked = cork(q.ctx)
	}
	_, err = io.Copy(&q.response, body)
	return err
}

// describe sets the headers that do not depend on which bytes are sent.
func (q *request) describe(object *gateway.Object) error {
	q.setETag(object.ETag)
	q.setTime("Last-Modified", object.Modified.Std())
	q.set("Accept-Ranges", "bytes")
	q.setVersionID(object.VersionID)
	if tags := len(object.Attrs.Tags); tags > 0 && authorize(q.target(), operation.SeeTags, &object.Version) == nil {
		q.setInt("x-amz-tagging-count", int64(tags))
	}
	q.setLockHeaders(&object.Version)
	if q.options.VersionID == "" || object.IsLatest {
		q.setExpiration(&object.Version)
	}
	return q.setMetadata(object.Headers)
}

// selectBytes applies Range or partNumber, and sets the headers that follow from them.
func (q *request) selectBytes(object *gateway.Object) (s span, status int, err error) {
	var partial bool
	sum := object.Checksum
	if q.options.PartNumber != 0 {
		s, sum, err = q.selectPart(object)
		partial = s.length > 0
	} else {
		s, partial, err = parseRange(q.rangeFor(&object.Version), object.Size)
		if s.length != object.Size {
			sum = meta.Checksum{} // a client would compare the whole object's checksum with the range
		}
	}
	if err != nil {
		return s, 0, err
	}
	if q.options.Read.Checksum && q.setChecksum(sum, object.Parts) {
		q.set("x-amz-checksum-type", checksum.Type(object.Checksum))
	}
	if !partial {
		return s, http.StatusOK, nil
	}
	q.set("Content-Range", s.contentRange(object.Size))
	return s, http.StatusPartialContent, nil
}

func (q *request) selectPart(object *gateway.Object) (span, meta.Checksum, error) {
	if object.Parts > 0 {
		q.setInt("x-amz-mp-parts-count", int64(len(object.PartList)))
	}
	return findPart(object, q.options.PartNumber)
}

// rangeFor returns the Range header, unless If-Range says that the client's
// other bytes are of another version.
func (q *request) rangeFor(v *meta.Version) string {
	if validator := q.options.Read.IfRange; validator != "" && option.Unquote(validator) != v.ETag {
		if date, ok := dates.Parse(validator); !ok || !date.Equal(seconds(v.Modified)) {
			return ""
		}
	}
	return q.options.Read.Range
}
