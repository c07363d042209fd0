package s3

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/s3err"
)

const (
	copySourceHeader    = "X-Amz-Copy-Source"
	sourceVersionHeader = "x-amz-copy-source-version-id"
)

// parseCopySource parses "[/]BUCKET/KEY[?versionId=ID]", whose path is percent-encoded.
func parseCopySource(header string) (bucket, key, versionID string, err error) {
	path, versionID, versioned := strings.Cut(header, "?versionId=")
	path, pathErr := url.PathUnescape(path)
	versionID, idErr := url.QueryUnescape(versionID)
	bucket, key, _ = strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if pathErr != nil || idErr != nil || bucket == "" || key == "" || versioned && versionID == "" {
		return "", "", "", invalidArgument("x-amz-copy-source", header, "must be BUCKET/KEY, percent-encoded, with an optional ?versionId=ID")
	}
	return bucket, key, versionID, nil
}

// source is the version that a copy reads.
type source struct {
	target
	object *gateway.Object
}

// openSource opens the source of a copy, if the caller may read it and its conditions hold.
func (q *request) openSource() (src source, err error) {
	var bucket string
	bucket, src.key, src.versionID, err = parseCopySource(q.header(copySourceHeader))
	if err != nil {
		return src, err
	}
	src.bucket, err = q.lookUp(bucket, false)
	if err != nil {
		return src, err
	}
	if err := expectOwner(src.bucket, q.header("X-Amz-Source-Expected-Bucket-Owner")); err != nil {
		return src, err
	}
	src.object, err = q.open(access.GetObject, src.target)
	if err != nil {
		return src, sourceError(err)
	}
	unchanged, err := copyConditions.evaluate(q, &src.object.Version)
	if unchanged != "" {
		return src, preconditionFailed(unchanged)
	}
	return src, err
}

// shownID is the source's version id for the response, or "" if the response omits it.
func (s source) shownID() string { return shownVersionID(s.bucket, s.object.VersionID) }

// sourceError rewrites an error about a delete marker at the source, so that the response's
// headers do not describe that marker as if it were at the destination.
func sourceError(err error) error {
	switch answer := translate(err); answer.Code {
	case s3err.MethodNotAllowed:
		return s3err.InvalidRequest.Errorf("The source of a copy cannot be a delete marker.")
	case s3err.NoSuchKey:
		return answer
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

// replaces parses a directive, which says whether the copy gets the request's
// value instead of the source's.
func (q *request) replaces(header string) (bool, error) {
	directive := cmp.Or(q.header(header), "COPY")
	if directive != "COPY" && directive != "REPLACE" {
		return false, invalidArgument(strings.ToLower(header), directive, "must be COPY or REPLACE")
	}
	return directive == "REPLACE", nil
}

// newCopy is newVersion for a copy of src.
func (q *request) newCopy(src source) (in gateway.PutInput, err error) {
	newMetadata, metadataErr := q.replaces("X-Amz-Metadata-Directive")
	newTags, tagsErr := q.replaces("X-Amz-Tagging-Directive")
	if err := cmp.Or(metadataErr, tagsErr); err != nil {
		return in, err
	}
	if newTags {
		in, err = q.newVersion()
	} else {
		in, err = q.newTaggedVersion(src.object.Attrs.Tags)
		if err == nil && len(in.Attrs.Tags) > 0 {
			err = decide(q.question(access.GetObjectTagging, src.target), &src.object.Version)
		}
	}
	if err != nil || newMetadata {
		return in, err
	}
	if src.bucket.ID == q.bucket.ID && src.key == q.key && src.versionID == "" && !newTags &&
		q.header("X-Amz-Checksum-Algorithm")+q.header("X-Amz-Storage-Class")+q.header(redirectHeader) == "" {
		return in, s3err.InvalidRequest.Errorf("This copy of an object onto itself would change nothing. Replace its metadata, or name a version.")
	}
	// As in S3, a redirect is the one header that is never copied.
	isRedirect := func(f meta.Field) bool { return strings.EqualFold(f.Name, redirectHeader) }
	in.Headers = slices.Concat(
		slices.DeleteFunc(slices.Clone(src.object.Headers), isRedirect),
		slices.DeleteFunc(in.Headers, func(f meta.Field) bool { return !isRedirect(f) }))
	return in, nil
}

func (q *request) copyObject() error {
	if err := q.refuse(writeOffsetHeader, "X-Amz-Copy-Source-Range"); err != nil {
		return err
	}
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
	var expected checksum.Expected
	if name := cmp.Or(q.header("X-Amz-Checksum-Algorithm"), src.object.Checksum.Algorithm); name != "" {
		expected.Algorithm, err = checksum.ParseAlgorithm(name)
		if err != nil {
			return nil, err
		}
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
	upload, number, err := q.beginPart()
	if err != nil {
		return err
	}
	src, err := q.openSource()
	if err != nil {
		return err
	}
	q.setIf(sourceVersionHeader, src.shownID())
	s, err := parseCopyRange(q.header("X-Amz-Copy-Source-Range"), src.object.Size)
	if err != nil {
		return err
	}
	expected, err := checksum.Expected{}.ForPart(upload.Checksum)
	if err != nil {
		return err
	}
	return q.copyBytes(src, s, expected, func(body gateway.Body) error {
		part, err := q.Gateway.PutPart(q.ctx, q.bucket, q.key, upload.ID, number, body)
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
