package s3

import (
	"io"
	"net/http"
	"strconv"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/s3err"
)

var errTooLarge = s3err.EntityTooLarge.Errorf("One request can store at most 5 GiB. Use a multipart upload.").
	With("MaxSizeAllowed", strconv.Itoa(maxPutSize))

func (q *request) putObject() error {
	in, err := q.newVersion(q.options.Object.Tags)
	if err != nil {
		return err
	}
	expected, err := q.options.Checksum.ForBody()
	if err != nil {
		return err
	}
	in.Body, err = q.objectBody(expected)
	if err != nil {
		return err
	}
	var outcome *gateway.Outcome
	if q.options.AppendAt.Given {
		outcome, err = q.appendTo(in)
	} else {
		outcome, err = q.Gateway.Put(q.ctx, q.bucket, q.key, in)
	}
	if err != nil {
		return err
	}
	q.describeStored(outcome)
	return q.reply(http.StatusOK)
}

// newVersion authorizes the write of a version with these tags, and builds its input from the
// options. The caller adds the body.
func (q *request) newVersion(tags []meta.Field) (in gateway.PutInput, err error) {
	asked, r := &q.options.Object, q.target()
	r.Tags, r.Retention, r.LegalHold = tags, asked.Retention, asked.LegalHold
	r.ACL, err = access.ResolveACL(q.ctx, q.Users, q.options.ACL)
	if err != nil {
		return in, err
	}
	if err := r.Authorize(operation.Always); err != nil {
		return in, err
	}
	acl, err := r.ACL.NewObject(q.bucket, q.caller.User)
	if err != nil {
		return in, err
	}
	// What comes with a version needs the same permission as setting it afterwards.
	for _, extra := range [...]struct {
		purpose operation.Purpose
		asked   bool
	}{
		{operation.SetTags, len(tags) > 0}, {operation.SetGrants, access.Shares(q.bucket, acl)},
		{operation.SetRetention, asked.Retention.Mode != ""}, {operation.SetHold, asked.LegalHold != ""},
	} {
		if extra.asked && r.Authorize(extra.purpose) != nil {
			return in, s3err.AccessDenied.Errorf("Tags, grants, a retention or a legal hold on a new version need permissions of their own.")
		}
	}
	if asked.Locks() && !q.bucket.Lock.Enabled {
		return in, errNoObjectLock
	}
	return gateway.PutInput{
		Request: q.change(q.writeCheck()), Headers: asked.Headers,
		Attrs: meta.Attrs{ACL: acl, Tags: tags, Retention: asked.Retention, LegalHold: asked.LegalHold},
	}, nil
}

// objectBody returns the request's payload as an object or a part.
func (q *request) objectBody(expected checksum.Expected) (gateway.Body, error) {
	if q.http.ContentLength == 0 && q.http.Header["Content-Length"] == nil {
		return gateway.Body{}, s3err.MissingContentLength
	}
	body, err := newBody(expected.Reader(q.payload.Body, q.payload.Trailer), q.payload.Size, q.payload.SHA256)
	body.MD5 = q.options.ContentMD5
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
		return body, errTooLarge.With("ProposedSize", strconv.FormatInt(size, 10))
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
	if q.caller.Client.Secure {
		url = []byte("https://")
	}
	url = append(url, q.http.Host...)
	if !q.virtualHost {
		url = append(url, "/"+q.bucketName...)
	}
	return string(appendURLEncoded(url, "/"+q.key))
}
