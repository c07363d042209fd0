package s3

import (
	"cmp"
	"errors"
	"io"
	"slices"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/s3err"
)

var (
	errEmptyAppend     = s3err.InvalidRequest.Errorf("An append needs at least one byte.").Worded("Request body cannot be empty when 'write offset' is specified.")
	errAppendDescribes = s3err.InvalidRequest.Errorf("An append cannot change an object's metadata, tags or ACL.")
)

// appendTo adds in's bytes to the request's object, which keeps its description.
func (q *request) appendTo(in gateway.PutInput) (*gateway.Outcome, error) {
	if in.Body.Size == 0 {
		return nil, errEmptyAppend
	}
	in.Body.Reader = &nonEmpty{Reader: in.Body.Reader}
	// This is told only at the commit, where the answer can depend on what the caller may know.
	redescribes, err := q.lacksHeaders(in.Headers)
	if err != nil {
		return nil, err
	}
	conditions, offset, r := in.Check, q.options.AppendAt.Value, q.target()
	in.Check = func(state gateway.KeyState) (err error) {
		// The offset is compared with the size, and the ETag in the answer covers the old bytes.
		// Only making a new object tells no more than "If-None-Match: *" does.
		if state.Latest.Exists() || offset > 0 || q.bucket.Versioning != meta.Unversioned {
			err = mayCompare(r, state.Latest)
		}
		if err == nil && state.Latest.Exists() {
			err = q.checkAppendAttrs(&in.Attrs, &state.Latest.Attrs)
		}
		if err == nil && redescribes {
			err = errAppendDescribes
		}
		if err == nil && conditions != nil {
			err = conditions(state)
		}
		return err
	}
	outcome, err := q.Gateway.Append(q.ctx, q.bucket, q.key, offset, in)
	if errors.Is(err, meta.ErrTooManyParts) || errors.Is(err, codec.ErrCorrupt) { // these come before the check
		if _, refusal := q.stat(r, operation.Compare); errors.Is(refusal, s3err.AccessDenied) {
			return nil, refusal
		}
	}
	if err == nil {
		q.setInt("x-amz-object-size", outcome.Size)
	}
	return outcome, err
}

// lacksHeaders reports whether the request's object exists without some of these headers.
// Content-Type does not count, because SDKs send one by default.
func (q *request) lacksHeaders(asked []meta.Field) (bool, error) {
	counts := func(f meta.Field) bool { return f.Name != "content-type" }
	if !slices.ContainsFunc(asked, counts) {
		return false, nil
	}
	object, err := q.Gateway.Head(q.ctx, q.bucket, q.key, "")
	switch {
	case errors.Is(err, meta.ErrNoSuchKey), errors.Is(err, codec.ErrCorrupt): // the append meets the damage too
		return false, nil
	case err != nil:
		return false, err
	}
	return slices.ContainsFunc(asked, func(f meta.Field) bool { return counts(f) && !slices.Contains(object.Headers, f) }), nil
}

// checkAppendAttrs makes sure that the new bytes get no wider access than their writer asked
// for. A writer who asks for no ACL gets that of the object, if only its owner can have set that.
func (q *request) checkAppendAttrs(asked, found *meta.Attrs) error {
	// The stored ACL counts even while ACLs are disabled, since they can be enabled again.
	acl := found.ACL
	acl.Owner = cmp.Or(acl.Owner, q.bucket.ACL.Owner)
	switch {
	case acl.Owner != asked.ACL.Owner:
		return s3err.AccessDenied.Errorf("The object has another owner, who could read what you append.")
	case asked.Tags != nil && !slices.Equal(asked.Tags, found.Tags):
		return errAppendDescribes
	case access.SameACL(acl, asked.ACL):
		return nil
	case q.options.ACL.Given():
		return errAppendDescribes
	case access.Shares(q.bucket, acl) && q.anonymous().MayWrite():
		// What anonymous callers write belongs to the bucket's owner, with the ACL that they chose.
		return s3err.InvalidRequest.Errorf("Others can read the object, and anybody may have made it. Send its ACL with the append.")
	}
	return nil
}

// anonymous returns the question about the request's key, as an anonymous caller would ask it.
func (q *request) anonymous() access.Request {
	r := q.target()
	r.Caller = &access.Caller{Client: q.caller.Client, Op: q.op, Options: &q.options, Now: q.began}
	return r
}

// nonEmpty fails if a body of unknown length turns out to have no bytes.
type nonEmpty struct {
	io.Reader
	begun bool
}

func (r *nonEmpty) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.begun = r.begun || n > 0
	if !r.begun && errors.Is(err, io.EOF) {
		err = errEmptyAppend
	}
	return n, err
}
