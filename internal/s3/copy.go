package s3

import (
	"cmp"
	"net/http"
	"slices"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

const sourceVersionHeader = "x-amz-copy-source-version-id"

// source is the version that a copy reads.
type source struct {
	access.Request
	object *gateway.Object
}

// openSource opens the source of a copy, if the caller may read it and its conditions hold.
func (q *request) openSource() (src source, err error) {
	c := &q.options.Copy
	if err := q.refuseBody(); err != nil {
		return src, err
	}
	src.Request = access.Request{Caller: &q.caller, Key: c.Key, VersionID: c.VersionID}
	src.Bucket, err = q.lookUp(c.Bucket, false)
	if err == nil {
		err = expectOwner(src.Bucket.ACL.Owner, c.ExpectedOwner)
	}
	if err == nil {
		src.object, err = q.open(src.Request, operation.ReadSource)
	}
	if err != nil {
		return src, sourceError(err, c)
	}
	unchanged, err := evaluate(&c.Conditions, "x-amz-copy-source-", &src.object.Version)
	if unchanged != "" {
		return src, preconditionFailed(unchanged)
	}
	return src, err
}

// shownID is the source's version id for the response, or "" if the response omits it.
func (s source) shownID() string { return shownVersionID(s.Bucket, s.object.VersionID) }

// sourceError makes an error name the source. It also drops a delete marker from the error, so
// that the response's headers do not describe it as if it were at the destination.
func sourceError(err error, c *option.Copy) error {
	switch answer := translate(err); answer.Code {
	case s3err.MethodNotAllowed:
		return s3err.InvalidRequest.Errorf("The source of a copy request may not specifically refer to a delete marker by version id.")
	case s3err.NoSuchBucket, s3err.NoSuchKey, s3err.NoSuchVersion, s3err.KeyTooLongError:
		return about(answer, c.Key, c.VersionID, "").With("BucketName", c.Bucket)
	default:
		return err
	}
}

// copyBytes calls store with a body that reads the span s of the source.
func (q *request) copyBytes(src source, s span, expected checksum.Expected, store func(gateway.Body) error) error {
	if s.length > maxPutSize {
		return s3err.InvalidRequest.Errorf("One request can copy at most 5 GiB. Use a multipart upload.")
	}
	r := src.object.Read(q.ctx, s.offset, s.length)
	defer r.Close()
	body, err := newBody(expected.Reader(&progress{r, &q.response, q.began}, nil), s.length, nil)
	if err != nil {
		return err
	}
	return store(body)
}

// newCopy is newVersion for a copy of src. As in S3, the directives say whether the request's
// metadata and tags count, or the source's.
func (q *request) newCopy(src source) (in gateway.PutInput, err error) {
	o := &q.options
	tags, newTags := o.Object.Tags, o.Copy.Tags == option.FromRequest
	if !newTags {
		tags = src.object.Attrs.Tags
		if len(tags) > 0 {
			err = authorize(src.Request, operation.ReadSourceTags, &src.object.Version)
		}
	}
	if err == nil {
		in, err = q.newVersion(tags)
	}
	if err != nil || o.Copy.Metadata == option.FromRequest {
		return in, err
	}
	if src.Bucket.ID == q.bucket.ID && src.Key == q.key && src.VersionID == "" && !newTags &&
		o.Checksum.Algorithm == "" && o.Object.StorageClass == "" && o.Object.Header(option.RedirectHeader) == "" {
		return in, s3err.InvalidRequest.Errorf("Replace the object's metadata, or name a version.").Worded(
			"This copy request is illegal because it is trying to copy an object to itself without changing the object's metadata, " +
				"storage class, website redirect location or encryption attributes.")
	}
	// As in S3, a redirect is the one header that is never copied.
	isRedirect := func(f meta.Field) bool { return f.Name == option.RedirectHeader }
	in.Headers = slices.Concat(
		slices.DeleteFunc(slices.Clone(src.object.Headers), isRedirect),
		slices.DeleteFunc(slices.Clone(in.Headers), func(f meta.Field) bool { return !isRedirect(f) }))
	return in, nil
}

func (q *request) copyObject() error {
	outcome, err := q.copyVersion()
	// This may be a retry of a copy that succeeded, and the source may since have gone or
	// stopped meeting its conditions. If so, give the first attempt's answer.
	if req := q.change(nil); err != nil && req.Token != "" && translate(err).Status < http.StatusInternalServerError {
		if first, failure := q.Gateway.Answered(q.ctx, q.bucket, q.key, req); first != nil || failure != nil {
			outcome, err = first, failure
		}
	}
	if err != nil {
		return err
	}
	q.setIf(sourceVersionHeader, outcome.Source)
	q.announce(outcome)
	d := beginCopyResult("CopyObjectResult", outcome.ETag, outcome.Modified)
	d.checksum(outcome.Checksum, 0)
	return q.replyXML(http.StatusOK, d)
}

func (q *request) copyVersion() (outcome *gateway.Outcome, err error) {
	src, err := q.openSource()
	if err != nil {
		return nil, err
	}
	in, err := q.newCopy(src)
	if err != nil {
		return nil, err
	}
	claim := q.options.Checksum
	claim.Algorithm = cmp.Or(claim.Algorithm, checksum.Algorithm(src.object.Checksum.Algorithm))
	expected, err := claim.ForBody()
	if err != nil {
		return nil, err
	}
	in.Copied, in.Source = true, src.shownID()
	q.setIf(sourceVersionHeader, in.Source) // now, since a long copy sends its headers early
	err = q.copyBytes(src, span{0, src.object.Size}, expected, func(body gateway.Body) (err error) {
		in.Body = body
		outcome, err = q.Gateway.Put(q.ctx, q.bucket, q.key, in)
		return err
	})
	return outcome, err
}

func (q *request) copyPart() error {
	upload, expected, err := q.beginPart()
	if err != nil {
		return err
	}
	src, err := q.openSource()
	if err != nil {
		return err
	}
	q.setIf(sourceVersionHeader, src.shownID())
	s, err := parseCopyRange(q.options.Copy.Range, src.object.Size)
	if err != nil {
		return err
	}
	return q.copyBytes(src, s, expected, func(body gateway.Body) error {
		part, err := q.Gateway.PutPart(q.ctx, q.bucket, q.key, upload.ID, q.options.PartNumber, body)
		if err != nil {
			return err
		}
		d := beginCopyResult("CopyPartResult", part.ETag, part.Modified)
		d.partChecksum(part.Checksum)
		return q.replyXML(http.StatusOK, d)
	})
}

func beginCopyResult(root, etag string, modified meta.Time) *document {
	d := newDocument(root)
	d.time("LastModified", modified)
	d.etag(etag)
	return d
}
