package s3

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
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
	{meta.ErrAppendOffset, s3err.InvalidWriteOffset},
	{meta.ErrInvalidBucketName, s3err.InvalidBucketName},
	{meta.ErrInvalidKey, s3err.InvalidURI},
	{meta.ErrKeyTooLong, s3err.KeyTooLongError},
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
	{meta.ErrLocked, s3err.AccessDenied.Errorf("%v", meta.ErrLocked).Worded("Access Denied because object protected by object lock.")},
	{meta.ErrInvalidVersionID, s3err.InvalidArgument.Errorf("Invalid version id specified")},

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

// about adds the elements by which AWS says what an error is about, unless e has some.
func about(e *s3err.Error, key, versionID, uploadID string) *s3err.Error {
	if e.Details != nil {
		return e
	}
	switch e.Code {
	case s3err.NoSuchKey:
		return e.With("Key", key)
	case s3err.NoSuchVersion:
		return e.With("Key", key).With("VersionId", versionID)
	case s3err.NoSuchUpload, s3err.InvalidPartOrder:
		return e.With("UploadId", uploadID)
	case s3err.KeyTooLongError:
		return e.With("Size", strconv.Itoa(len(key))).With("MaxSizeAllowed", strconv.Itoa(meta.MaxKey))
	}
	return e
}

// explain is translate with the elements that describe the request's target.
func (q *request) explain(err error) *s3err.Error {
	e := about(translate(err), q.key, q.options.VersionID, q.options.UploadID)
	part, isPart := errors.AsType[*gateway.PartError](err)
	_, isMarker := errors.AsType[*meta.MarkerError](err)
	switch {
	case isPart && e.Code == s3err.InvalidPart:
		return e.With("UploadId", q.options.UploadID).With("PartNumber", strconv.Itoa(part.Number)).With("ETag", part.ETag)
	case isPart:
		return e.With("ProposedSize", strconv.FormatInt(part.Size, 10)).With("MinSizeAllowed", strconv.FormatInt(part.Least, 10)).
			With("PartNumber", strconv.Itoa(part.Number)).With("ETag", part.ETag)
	case errors.Is(err, meta.ErrInvalidVersionID) && q.options.VersionID != "":
		return e.With("ArgumentName", "versionId").With("ArgumentValue", q.options.VersionID)
	case e.Code != s3err.MethodNotAllowed:
		return e
	}
	kind := "SERVICE"
	switch {
	case isMarker:
		kind = "DeleteMarker"
	case q.key != "":
		kind = "OBJECT"
	case q.bucketName != "":
		kind = "BUCKET"
	}
	return e.With("Method", q.http.Method).With("ResourceType", kind)
}

// clip shortens a text that a client has chosen to about most bytes.
func clip(text string, most int) string {
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "..."
}

// echo writes a text that may come from the request. It replaces what XML forbids, so that any
// parser can read the error.
func (d *document) echo(name, text string) {
	d.text(name, strings.Map(func(r rune) rune {
		if !isXMLChar(r) {
			return utf8.RuneError
		}
		return r
	}, clip(text, maxEchoedText)))
}

// failure writes an error's code and message. Clients compare AWS's messages, so where there is
// one, ours follows as advice.
func (d *document) failure(e *s3err.Error, withAdvice bool) {
	d.text("Code", string(e.Code))
	d.echo("Message", cmp.Or(e.Wording, e.Message))
	if withAdvice && e.Wording != "" && e.Wording != e.Message {
		d.echo("Advice", e.Message)
	}
}

// fail answers with an error or, if the answer has begun, cuts it off.
func (q *request) fail(err error) {
	answer := q.explain(err)
	if errors.Is(err, codec.ErrCorrupt) {
		q.cause = err // for the log, even if the caller may not know
	}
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
	if q.bucket != nil && q.tellsRegion() {
		q.set(regionHeader, region(q.bucket.Location))
	}
	_ = q.replyXML(answer.Status, q.errorDocument(answer))
}

func (q *request) errorDocument(e *s3err.Error) *document {
	d := beginDocument("Error", "")
	d.failure(e, true)
	for _, detail := range e.Details {
		d.echo(detail.Name, detail.Value)
	}
	if q.bucketName != "" && !slices.ContainsFunc(e.Details, func(d s3err.Detail) bool { return d.Name == "BucketName" }) {
		d.echo("BucketName", clip(q.bucketName, maxEchoedName))
	}
	d.echo("Resource", string(appendURLEncoded(nil, clip(q.http.URL.Path, maxEchoedText))))
	d.text("RequestId", q.id)
	d.text("HostId", q.id)
	return d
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
