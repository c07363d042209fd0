package s3

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/rados"
)

// statusClientLeft is logged, by nginx's convention, when a client hangs up.
const statusClientLeft = 499

// explained gives the code for each error whose own text suits a client.
var explained = []struct {
	cause error
	code  s3err.Code
}{
	{meta.ErrBucketState, s3err.InvalidBucketState},
	{meta.ErrReplica, s3err.AccessDenied},
	{meta.ErrLocked, s3err.AccessDenied},
	{meta.ErrAppendOffset, s3err.InvalidWriteOffset},
	{meta.ErrInvalidBucketName, s3err.InvalidBucketName},
	{meta.ErrInvalidKey, s3err.InvalidURI},
	{meta.ErrKeyTooLong, s3err.KeyTooLongError},
	{meta.ErrInvalidVersionID, s3err.InvalidArgument},
	{meta.ErrInvalidPart, s3err.InvalidPart},
	{meta.ErrPartTooSmall, s3err.EntityTooSmall},
	{meta.ErrObjectTooLarge, s3err.EntityTooLarge},
}

var errTimedOut = s3err.ServiceUnavailable.Errorf("The store did not answer in time. Try again.")

// replaced gives a fixed answer for the other errors, whose own text may reveal internal
// names. The first match wins.
var replaced = []struct{ cause, answer error }{
	{meta.ErrNoSuchBucket, s3err.NoSuchBucket},
	{meta.ErrNoSuchKey, s3err.NoSuchKey},
	{meta.ErrNoSuchVersion, s3err.NoSuchVersion},
	{meta.ErrNoSuchUpload, s3err.NoSuchUpload},
	{meta.ErrBucketExists, s3err.BucketAlreadyExists},
	{meta.ErrBucketNotEmpty, s3err.BucketNotEmpty},
	{meta.ErrPrecondition, s3err.PreconditionFailed},
	{meta.ErrBadDigest, s3err.BadDigest},
	{meta.ErrInvalidPartOrder, s3err.InvalidPartOrder},
	{meta.ErrTooManyParts, s3err.TooManyParts},

	// A write that a full cluster has held back is of both classes, and the cause says more.
	{rados.ErrNoSpace, s3err.Code("InsufficientStorage").Errorf("The store is full.").WithStatus(http.StatusInsufficientStorage)},
	{rados.ErrUnknown, s3err.ServiceUnavailable.Errorf("The store did not confirm the change. Try again.")},
	{meta.ErrBusy, s3err.SlowDown},
	{errStalled, errTimedOut},
	{context.Canceled, errTimedOut},
	{context.DeadlineExceeded, errTimedOut},
	{rados.ErrUnavailable, s3err.ServiceUnavailable},
	{codec.ErrCorrupt, s3err.InternalError.Errorf("The stored data is damaged.")},
}

// translate returns what a client is told of err.
func translate(err error) *s3err.Error {
	if answer, ok := s3err.From(err); ok {
		return answer
	}
	for _, e := range explained {
		if errors.Is(err, e.cause) {
			return e.code.Errorf("%s", err)
		}
	}
	for _, r := range replaced {
		if errors.Is(err, r.cause) {
			return translate(r.answer)
		}
	}
	return translate(s3err.InternalError)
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
		if q.broken || errors.Is(context.Cause(q.ctx), context.Canceled) {
			q.cause, q.status = nil, statusClientLeft
			panic(http.ErrAbortHandler)
		}
	}
	q.code = answer.Code
	if q.started && !q.padded {
		q.status = answer.Status
		panic(http.ErrAbortHandler)
	}

	q.dropHeaders()
	// net/http drains a short unread body by itself, but a long one needs linger. A checksum
	// mismatch also closes the connection: the declared length may have been wrong, and then
	// the next bytes are not the start of a request.
	q.lingers = q.pace.unread() && (q.http.ContentLength < 0 || q.http.ContentLength >= stride)
	if q.lingers || answer.Code == s3err.BadDigest || answer.Code == s3err.XAmzContentSHA256Mismatch {
		q.set("Connection", "close")
	}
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

// dropHeaders removes the headers that the operation set before it failed.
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
