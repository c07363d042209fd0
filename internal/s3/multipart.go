package s3

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

func (q *request) createUpload() error {
	in, err := q.newVersion(q.options.Object.Tags)
	if err != nil {
		return err
	}
	kind, err := q.options.Checksum.ForUpload()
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

// admitUpload decides about an upload, given the result of looking it up.
// A caller who could not have used it does not learn that the upload is missing.
func (q *request) admitUpload(upload *meta.Upload, err error) error {
	r := q.target()
	switch {
	case err == nil:
		r.Object, r.Initiator = &upload.Attrs, upload.Initiator
		r.Tags, r.Retention, r.LegalHold = upload.Attrs.Tags, upload.Attrs.Retention, upload.Attrs.LegalHold
		return r.Authorize(operation.Always)
	case errors.Is(err, meta.ErrNoSuchUpload) && !r.MayWrite() && r.Authorize(operation.Always) != nil:
		return s3err.AccessDenied
	}
	return err
}

// openUpload returns the request's upload, if the caller has the permission.
func (q *request) openUpload() (*meta.Upload, error) {
	upload, err := q.Gateway.Upload(q.ctx, q.bucket, q.key, q.options.UploadID)
	if err := q.admitUpload(upload, err); err != nil {
		return nil, err
	}
	return upload, q.checkRepeated(upload)
}

// checkRepeated refuses a description of the version that is not the upload's, which is final.
// HTTP's own headers do not count, since they may describe this request's body.
func (q *request) checkRepeated(upload *meta.Upload) error {
	asked, kept := &q.options.Object, &upload.Attrs
	differs := slices.ContainsFunc(asked.Headers, func(f meta.Field) bool { return option.IsAmz(f.Name) && !slices.Contains(upload.Headers, f) }) ||
		asked.Tags != nil && !slices.Equal(asked.Tags, kept.Tags) ||
		asked.Retention.Mode != "" && asked.Retention != kept.Retention || asked.LegalHold != "" && asked.LegalHold != kept.LegalHold
	if !differs && q.options.ACL.Given() {
		change, err := access.ResolveACL(q.ctx, q.Users, q.options.ACL)
		if err != nil {
			return err
		}
		acl, err := change.NewObject(q.bucket, upload.Initiator)
		if err != nil {
			return err
		}
		differs = !access.SameACL(acl, access.ObjectACL(&q.bucket.Settings, kept.ACL))
	}
	if differs {
		return s3err.InvalidRequest.Errorf("%s cannot change the metadata, tags, lock or ACL that the upload began with.", q.op.Name)
	}
	return nil
}

// beginPart returns the upload, and what to check in the part.
func (q *request) beginPart() (upload *meta.Upload, expected checksum.Expected, err error) {
	if q.options.PartNumber == 0 {
		return nil, expected, s3err.Argument("partNumber", "", "is missing")
	}
	upload, err = q.openUpload()
	if err == nil {
		expected, err = q.options.Checksum.ForPart(upload.Checksum)
	}
	return upload, expected, err
}

func (q *request) uploadPart() error {
	upload, expected, err := q.beginPart()
	if err != nil {
		return err
	}
	body, err := q.objectBody(expected)
	if err != nil {
		return err
	}
	part, err := q.Gateway.PutPart(q.ctx, q.bucket, q.key, upload.ID, q.options.PartNumber, body)
	if err != nil {
		return err
	}
	q.setETag(part.ETag)
	q.setChecksum(part.Checksum, 0)
	return q.reply(http.StatusOK)
}

func (q *request) abortUpload() error {
	upload, err := q.openUpload()
	if err != nil {
		return err
	}
	if at := q.options.Conditions.Initiated; !at.IsZero() && !at.Truncate(time.Second).Equal(seconds(upload.Created)) {
		return preconditionFailed("x-amz-if-match-initiated-time")
	}
	if err := q.Gateway.AbortUpload(q.ctx, q.bucket, q.key, upload.ID); err != nil {
		return err
	}
	return q.reply(http.StatusNoContent)
}

func (q *request) listParts() error {
	p := q.partsPage()
	upload, parts, more, err := q.Gateway.Parts(q.ctx, q.bucket, q.key, q.options.UploadID, p.after, p.limit)
	if err := q.admitUpload(upload, err); err != nil {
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
	d.text("StorageClass", option.StorageClass)
	d.checksumKind(upload.Checksum)
}
