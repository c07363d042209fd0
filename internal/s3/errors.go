package s3

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"example.com/varve/internal/codec"
	"example.com/varve/internal/meta"
	"example.com/varve/internal/s3err"
	"example.com/varve/rados"
)

// statusClientLeft is logged, by nginx's convention, when a client hangs up.
const statusClientLeft = 499

// translations gives the S3 error for each error of the layers below. The first
// match counts.
var translations = []struct {
	cause error
	code  s3err.Code
	// message replaces the cause's own text, which may name the store's insides.
	message string
}{
	{cause: meta.ErrNoSuchBucket, code: s3err.NoSuchBucket, message: "The specified bucket does not exist."},
	{cause: meta.ErrNoSuchKey, code: s3err.NoSuchKey, message: "The specified key does not exist."},
	{cause: meta.ErrNoSuchVersion, code: s3err.NoSuchVersion, message: "The specified version does not exist."},
	{cause: meta.ErrNoSuchUpload, code: s3err.NoSuchUpload, message: "The specified upload does not exist. It may have been aborted or completed."},

	{cause: meta.ErrBucketExists, code: s3err.BucketAlreadyExists},
	{cause: meta.ErrBucketNotEmpty, code: s3err.BucketNotEmpty},
	{cause: meta.ErrBucketState, code: s3err.InvalidBucketState},
	{cause: meta.ErrReplica, code: s3err.AccessDenied},
	{cause: meta.ErrPrecondition, code: s3err.PreconditionFailed},
	{cause: meta.ErrLocked, code: s3err.AccessDenied},
	{cause: meta.ErrAppendOffset, code: s3err.InvalidWriteOffset},

	{cause: meta.ErrInvalidBucketName, code: s3err.InvalidBucketName},
	{cause: meta.ErrInvalidKey, code: s3err.InvalidURI},
	{cause: meta.ErrKeyTooLong, code: s3err.KeyTooLongError},
	{cause: meta.ErrInvalidVersionID, code: s3err.InvalidArgument},
	{cause: meta.ErrBadDigest, code: s3err.BadDigest},
	{cause: meta.ErrInvalidPart, code: s3err.InvalidPart},
	{cause: meta.ErrInvalidPartOrder, code: s3err.InvalidPartOrder},
	{cause: meta.ErrPartTooSmall, code: s3err.EntityTooSmall},
	{cause: meta.ErrTooManyParts, code: s3err.TooManyParts},
	{cause: meta.ErrObjectTooLarge, code: s3err.EntityTooLarge},

	{cause: rados.ErrUnknown, code: s3err.ServiceUnavailable, message: "The store did not confirm the change. Please try again."},
	{cause: meta.ErrBusy, code: s3err.SlowDown, message: "The request lost too many races. Please try again."},
	{cause: rados.ErrNoSpace, code: s3err.InsufficientStorage, message: "The store is full."},
	{cause: rados.ErrUnavailable, code: s3err.ServiceUnavailable, message: "The store is unavailable. Please try again."},
	{cause: context.Canceled, code: s3err.ServiceUnavailable, message: stalledMessage},
	{cause: context.DeadlineExceeded, code: s3err.ServiceUnavailable, message: stalledMessage},
	{cause: errStalled, code: s3err.ServiceUnavailable, message: stalledMessage},
	{cause: codec.ErrCorrupt, code: s3err.InternalError, message: "The stored data is damaged."},
}

const stalledMessage = "The store did not answer in time. Please try again."

// translate returns what a client is told of err.
func translate(err error) *s3err.Error {
	if known, ok := s3err.From(err); ok {
		return known
	}
	for _, t := range translations {
		if !errors.Is(err, t.cause) {
			continue
		}
		if t.message == "" {
			return t.code.Errorf("%s", err)
		}
		return t.code.Errorf("%s", t.message)
	}
	return s3err.InternalError.Errorf("We encountered an internal error. The gateway's log has it under the request id.")
}

func invalidArgument(name, value, rule string) error {
	return s3err.InvalidArgument.Errorf("%s %s.", name, rule).With("ArgumentName", name).With("ArgumentValue", value)
}

func notImplemented(what string) error {
	return s3err.NotImplemented.Errorf("%s is not implemented.", what)
}

// fail answers with an error or, if the answer has begun, cuts it off.
func (q *request) fail(err error) {
	answer := translate(err)
	if answer.Status >= http.StatusInternalServerError {
		q.cause = err
		if q.broken || q.http.Context().Err() != nil {
			q.cause, q.status = nil, statusClientLeft
			panic(http.ErrAbortHandler)
		}
	}
	q.code = answer.Code
	if q.started {
		q.status = answer.Status
		panic(http.ErrAbortHandler)
	}

	q.dropHeaders()
	if marker, ok := errors.AsType[*meta.MarkerError](err); ok {
		q.describeMarker(marker, answer.Code)
	}
	if beyond, ok := errors.AsType[*rangeError](err); ok {
		q.set("Content-Range", beyond.contentRange())
	}
	d := beginDocument("Error", "")
	d.text("Code", string(answer.Code))
	d.text("Message", answer.Message)
	for _, detail := range answer.Details {
		d.text(detail.Name, detail.Value)
	}
	d.textIf("BucketName", q.bucketName)
	// Encoded, so that any XML parser can read the error whatever the key.
	d.text("Resource", string(appendURLEncoded(nil, q.http.URL.Path)))
	d.text("RequestId", q.id)
	_ = q.replyXML(answer.Status, d)
}

// dropHeaders forgets the headers of an answer that was not to be.
func (q *request) dropHeaders() {
	for name := range q.w.Header() {
		if name != requestIDHeader && name != "Vary" && !strings.HasPrefix(name, "Access-Control-") {
			delete(q.w.Header(), name)
		}
	}
}

func (q *request) describeMarker(marker *meta.MarkerError, code s3err.Code) {
	q.set("x-amz-delete-marker", "true")
	q.set("x-amz-version-id", marker.VersionID)
	if code == s3err.MethodNotAllowed {
		q.set("Allow", http.MethodDelete)
		q.setTime("Last-Modified", marker.Modified.Std())
	}
}
