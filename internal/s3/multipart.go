package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

func (q *request) createUpload() error {
	in, err := q.newVersion()
	if err != nil {
		return err
	}
	if err := q.refuse(writeOffsetHeader); err != nil {
		return err
	}
	kind, err := checksum.ForUpload(q.http.Header)
	if err != nil {
		return err
	}
	upload, err := q.Gateway.CreateUpload(q.ctx, q.bucket, q.key, meta.Upload{
		Initiator: q.caller.User, Headers: in.Headers, Attrs: in.Attrs, Checksum: kind,
	})
	if err != nil {
		return err
	}
	if kind.Algorithm != "" {
		q.set("x-amz-checksum-algorithm", kind.Algorithm)
		q.set("x-amz-checksum-type", checksum.Type(kind))
	}
	q.setAbortDate(upload)
	d := newDocument("InitiateMultipartUploadResult")
	d.text("Bucket", q.bucketName)
	d.text("Key", q.key)
	d.text("UploadId", upload.ID)
	return q.replyXML(http.StatusOK, d)
}

// admitUpload decides an action on an upload, given the result of looking it up.
// A caller who could not have done it does not learn that the upload is missing.
func (q *request) admitUpload(action access.Action, upload *meta.Upload, err error) error {
	question := q.question(action, q.target())
	switch {
	case err == nil:
		question.Object, question.Initiator = &upload.Attrs, upload.Initiator
		question.Tags, question.Retention, question.LegalHold = upload.Attrs.Tags, upload.Attrs.Retention, upload.Attrs.LegalHold
		return access.Decide(&question)
	case errors.Is(err, meta.ErrNoSuchUpload) && access.Decide(&question) != nil:
		return cmp.Or(q.authorize(access.PutObject), err)
	}
	return err
}

// openUpload returns the request's upload, if the caller may do action to it.
func (q *request) openUpload(action access.Action) (*meta.Upload, error) {
	upload, err := q.Gateway.Upload(q.ctx, q.bucket, q.key, q.query.Get("uploadId"))
	return upload, q.admitUpload(action, upload, err)
}

func (q *request) beginPart() (upload *meta.Upload, number int, err error) {
	number, err = q.partNumber()
	if err == nil {
		upload, err = q.openUpload(access.PutObject)
	}
	return upload, number, err
}

func (q *request) uploadPart() error {
	upload, number, err := q.beginPart()
	if err != nil {
		return err
	}
	body, err := q.objectBody(upload)
	if err != nil {
		return err
	}
	part, err := q.Gateway.PutPart(q.ctx, q.bucket, q.key, upload.ID, number, body)
	if err != nil {
		return err
	}
	q.setETag(part.ETag)
	q.setChecksum(part.Checksum, 0)
	return q.reply(http.StatusOK)
}

func (q *request) abortUpload() error {
	upload, err := q.openUpload(access.AbortMultipartUpload)
	if err != nil {
		return err
	}
	if text := q.header("X-Amz-If-Match-Initiated-Time"); text != "" {
		if initiated, ok := parseDate(text); !ok || !initiated.Equal(seconds(upload.Created)) {
			return preconditionFailed("x-amz-if-match-initiated-time")
		}
	}
	if err := q.Gateway.AbortUpload(q.ctx, q.bucket, q.key, upload.ID); err != nil {
		return err
	}
	return q.reply(http.StatusNoContent)
}

func (q *request) listParts() error {
	p, err := parsePartsPage(q.query.Get("part-number-marker"), q.query.Get("max-parts"))
	if err != nil {
		return err
	}
	upload, parts, more, err := q.Gateway.Parts(q.ctx, q.bucket, q.key, q.query.Get("uploadId"), p.after, p.limit)
	if err := q.admitUpload(access.ListMultipartUploadParts, upload, err); err != nil {
		return err
	}
	q.setAbortDate(upload)
	d := newDocument("ListPartsResult")
	d.text("Bucket", q.bucketName)
	q.writeUpload(d, q.key, upload)
	p.write(d, parts, more, true)
	return q.replyXML(http.StatusOK, d)
}

func (q *request) writeUpload(d *document, key string, upload *meta.Upload) {
	owner := q.owner(&upload.Attrs)
	d.key("Key", key)
	d.text("UploadId", upload.ID)
	d.user("Initiator", cmp.Or(upload.Initiator, owner))
	d.user("Owner", owner)
	d.text("StorageClass", storageClass)
	d.checksumKind(upload.Checksum)
}

// manifest is the parts that complete an upload, and what is claimed of each one's checksum.
type manifest struct {
	parts  []gateway.PartRef
	claims []map[checksum.Algorithm]string
}

func parseManifest(body []byte) (m manifest, err error) {
	if err := checkElements(body, meta.MaxParts); err != nil {
		return m, err
	}
	var doc struct {
		Part []struct {
			PartNumber int
			ETag       string
			Others     []struct {
				XMLName xml.Name
				Value   string `xml:",chardata"`
			} `xml:",any"`
		}
	}
	if err := xmlsafe.Unmarshal(body, &doc); err != nil {
		return m, err
	}
	if len(doc.Part) == 0 || len(doc.Part) > meta.MaxParts {
		return m, s3err.MalformedXML.Errorf("CompleteMultipartUpload must list 1 to %d parts.", meta.MaxParts)
	}
	m.claims = make([]map[checksum.Algorithm]string, len(doc.Part))
	for i, part := range doc.Part {
		m.parts = append(m.parts, gateway.PartRef{Number: part.PartNumber, ETag: unquote(strings.TrimSpace(part.ETag))})
		for _, other := range part.Others {
			name, ok := strings.CutPrefix(other.XMLName.Local, "Checksum")
			if !ok || other.Value == "" {
				continue
			}
			algorithm, err := checksum.ParseAlgorithm(name)
			if err != nil {
				return m, err
			}
			if m.claims[i] == nil {
				m.claims[i] = map[checksum.Algorithm]string{}
			}
			m.claims[i][algorithm] = other.Value
		}
	}
	return m, nil
}

func (q *request) completeUpload() error {
	// A retry finds no upload. Go on, because the gateway still has the first attempt's
	// answer.
	if _, err := q.openUpload(access.PutObject); err != nil && !errors.Is(err, meta.ErrNoSuchUpload) {
		return err
	}
	// Here the checksum headers describe the whole object, not this request's body.
	body, err := q.readExpected(checksum.Expected{}, maxManifest)
	if err != nil {
		return err
	}
	m, err := parseManifest(body)
	if err != nil {
		return err
	}
	size, err := countOr("x-amz-mp-object-size", q.header("X-Amz-Mp-Object-Size"), -1)
	if err != nil {
		return err
	}
	outcome, err := q.Gateway.CompleteUpload(q.ctx, q.bucket, q.key, gateway.CompleteInput{
		Request: q.change(q.writeCheck()), UploadID: q.query.Get("uploadId"), Parts: m.parts,
		Checksum: func(upload *meta.Upload, parts []meta.Part) (meta.Checksum, error) {
			if err := checkTotal(parts, size); err != nil {
				return meta.Checksum{}, err
			}
			return checksum.Complete(q.http.Header, upload.Checksum, parts, m.claims)
		},
	})
	if err != nil {
		return err
	}
	q.announce(outcome)
	d := newDocument("CompleteMultipartUploadResult")
	q.writeCreated(d, outcome)
	d.checksum(outcome.Checksum, len(m.parts))
	return q.replyXML(http.StatusOK, d)
}

// checkTotal checks that the parts add up to the size that the client expects, unless that
// is -1.
func checkTotal(parts []meta.Part, want int64) error {
	var total int64
	for _, part := range parts {
		total += part.Blob.Size
	}
	if want >= 0 && total != want {
		return s3err.InvalidRequest.Errorf("The parts have %d bytes, but x-amz-mp-object-size is %d.", total, want)
	}
	return nil
}
