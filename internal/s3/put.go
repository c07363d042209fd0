package s3

import (
	"io"
	"net/http"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/s3err"
)

const writeOffsetHeader = "X-Amz-Write-Offset-Bytes"

var errTooLarge = s3err.EntityTooLarge.Errorf("One request can store at most 5 GiB. Use a multipart upload.")

func (q *request) putObject() error {
	in, err := q.newVersion()
	if err != nil {
		return err
	}
	in.Body, err = q.objectBody(nil)
	if err != nil {
		return err
	}
	offset, err := countOr("x-amz-write-offset-bytes", q.header(writeOffsetHeader), -1)
	if err != nil {
		return err
	}
	if offset > 0 && describesObject(&in) {
		return s3err.InvalidRequest.Errorf("An append cannot change an object's user metadata, tags or ACL.")
	}
	var outcome *gateway.Outcome
	if offset < 0 {
		outcome, err = q.Gateway.Put(q.ctx, q.bucket, q.key, in)
	} else {
		outcome, err = q.Gateway.Append(q.ctx, q.bucket, q.key, offset, in)
		if err == nil {
			q.setInt("x-amz-object-size", outcome.Size)
		}
	}
	if err != nil {
		return err
	}
	q.describeStored(outcome)
	return q.reply(http.StatusOK)
}

// describesObject reports whether a write sets tags, grants or user metadata. Headers such
// as Content-Type do not count, because SDKs send them by default.
func describesObject(in *gateway.PutInput) bool {
	return len(in.Attrs.Tags)+len(in.Attrs.ACL.Grants) > 0 ||
		slices.ContainsFunc(in.Headers, func(f meta.Field) bool { return strings.HasPrefix(f.Name, strings.ToLower(userPrefix)) })
}

// newVersion authorizes a write, and builds its input from the headers. The caller adds the
// body.
func (q *request) newVersion() (in gateway.PutInput, err error) {
	in.Attrs.Tags, err = parseTagHeader(q.header("X-Amz-Tagging"))
	if err != nil {
		return in, err
	}
	return q.newTaggedVersion(in.Attrs.Tags)
}

// newTaggedVersion is newVersion with tags from elsewhere.
func (q *request) newTaggedVersion(tags []meta.Field) (in gateway.PutInput, err error) {
	in.Attrs.Tags = tags
	lockErr := q.parseLockHeaders(&in.Attrs)
	if err := q.authorizeWrite(&in.Attrs); err != nil {
		return in, err
	}
	if lockErr != nil { // reported only after authorization, since it reveals the bucket's settings
		return in, lockErr
	}
	in.Attrs.ACL, err = access.NewObjectACL(q.ctx, q.Users, q.http.Header, q.bucket, q.caller.User)
	if err != nil {
		return in, err
	}
	if err := q.authorizeExtras(&in.Attrs); err != nil {
		return in, err
	}
	in.Headers, err = parseMetadata(q.http.Header)
	if err != nil {
		return in, err
	}
	in.Request = q.change(q.writeCheck())
	return in, nil
}

// authorizeWrite decides whether the caller may add a version with these attributes.
func (q *request) authorizeWrite(attrs *meta.Attrs) error {
	question := q.question(access.PutObject, q.target())
	question.Tags, question.Retention, question.LegalHold = attrs.Tags, attrs.Retention, attrs.LegalHold
	err := decide(question, nil)
	if err == nil && attrs.Retention.Mode != "" {
		question.Action = access.PutObjectRetention
		err = decide(question, nil)
	}
	if err == nil && attrs.LegalHold != "" {
		question.Action = access.PutObjectLegalHold
		err = decide(question, nil)
	}
	return err
}

// authorizeExtras requires the same permissions for a new version's tags and grants as
// setting them afterwards would. If the bucket has no policy, the permission to write is
// enough.
func (q *request) authorizeExtras(attrs *meta.Attrs) (err error) {
	if q.bucket.Policy == "" {
		return nil
	}
	question := q.question(access.PutObjectTagging, q.target())
	question.Tags, question.Object = attrs.Tags, &meta.Attrs{ACL: attrs.ACL}
	if len(attrs.Tags) > 0 {
		err = access.Decide(&question)
	}
	foreign := func(g meta.Grant) bool { return g.User != attrs.ACL.Owner && g.User != q.bucket.ACL.Owner }
	if err == nil && slices.ContainsFunc(attrs.ACL.Grants, foreign) {
		question.Action = access.PutObjectACL
		err = access.Decide(&question)
	}
	return err
}

// objectBody returns the request's payload as an object or, with an upload, as
// one of its parts.
func (q *request) objectBody(upload *meta.Upload) (body gateway.Body, err error) {
	if q.http.ContentLength == 0 && q.header("Content-Length") == "" {
		return body, s3err.MissingContentLength
	}
	expected, err := checksum.Expect(q.http.Header)
	if err == nil && upload != nil {
		expected, err = expected.ForPart(upload.Checksum)
	}
	if err != nil {
		return body, err
	}
	body, err = newBody(expected.Reader(q.payload.Body, q.payload.Trailer), q.payload.Size, q.payload.SHA256)
	if err != nil {
		return body, err
	}
	body.MD5, err = checksum.ContentMD5(q.http.Header)
	return body, err
}

// newBody wraps r as a gateway.Body. size is -1 if it is unknown. sha256 may be nil;
// otherwise it returns the payload's SHA-256 if that was verified while reading.
func newBody(r *checksum.Reader, size int64, sha256 func() []byte) (gateway.Body, error) {
	body := gateway.Body{Reader: r, Size: size, Checksums: func() gateway.Checksums {
		sums := gateway.Checksums{Checksum: r.Checksum()}
		if sums.Checksum.Algorithm == string(checksum.SHA256) {
			sums.SHA256 = sums.Checksum.Sum
		} else if sha256 != nil {
			sums.SHA256 = sha256()
		}
		return sums
	}}
	if size > maxPutSize {
		return body, errTooLarge
	}
	if size < 0 {
		body.Reader = &cappedReader{r, maxPutSize}
	}
	return body, nil
}

// cappedReader fails if there is more to read than it has room for.
type cappedReader struct {
	r    io.Reader
	room int64
}

func (c *cappedReader) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.room -= int64(n)
	if c.room < 0 {
		return 0, errTooLarge
	}
	return n, err
}

// announce sets the headers that every answer has when a version was added.
func (q *request) announce(outcome *gateway.Outcome) {
	if outcome.VersionID != meta.NullID {
		q.set("x-amz-version-id", outcome.VersionID)
	}
	q.setExpiration(&outcome.Version)
}

// describeStored is announce plus the ETag and checksum headers. It is for answers that
// have no XML body to carry those.
func (q *request) describeStored(outcome *gateway.Outcome) {
	q.announce(outcome)
	q.setETag(outcome.ETag)
	if q.setChecksum(outcome.Checksum, outcome.Parts) {
		q.set("x-amz-checksum-type", checksum.Type(outcome.Checksum))
	}
}

// location returns the URL of the request's key.
func (q *request) location() string {
	url := []byte("http://")
	if q.http.TLS != nil {
		url = []byte("https://")
	}
	url = append(url, q.http.Host...)
	if !q.virtualHost {
		url = append(url, "/"+q.bucketName...)
	}
	return string(appendURLEncoded(url, "/"+q.key))
}
