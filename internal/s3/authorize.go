package s3

import (
	"errors"
	"fmt"
	"net/http"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/s3err"
)

// target returns the question about what the request's path and query address.
func (q *request) target() access.Request {
	return access.Request{
		Caller: &q.caller, Bucket: q.bucket, Key: q.key, VersionID: q.options.VersionID, IfMatch: q.options.Conditions.Match,
	}
}

// screen refuses a caller who cannot be allowed, before the request costs anything. For most
// operations on a bucket, that is the whole decision. The others decide again when they have
// the version, the upload or the body that it depends on.
func (q *request) screen() error {
	if q.op.Is(operation.Bucketless) {
		if q.caller.User == "" {
			return s3err.AccessDenied
		}
		return expectOwner(q.caller.User, q.options.ExpectedOwner)
	}
	if err := expectOwner(q.bucket.ACL.Owner, q.options.ExpectedOwner); err != nil {
		return err
	}
	err := q.target().Screen()
	if err != nil && q.op.Is(operation.Batch) {
		q.barred, err = true, nil // S3 answers for each key
	}
	return err
}

// authorize decides about a version, which is nil if there is none.
func authorize(r access.Request, purpose operation.Purpose, v *meta.Version) error {
	if v != nil {
		r.Object = &v.Attrs
	}
	return r.Authorize(purpose)
}

// lookUp finds a bucket. An invalid name is reported as a missing bucket.
func (q *request) lookUp(name string, uncached bool) (b *meta.Bucket, err error) {
	switch {
	case !uncached:
		b, err = q.Gateway.Bucket(q.ctx, name)
	case q.http.Method == http.MethodGet || q.http.Method == http.MethodHead:
		// Many clients begin with HeadBucket, so it must keep working while the `buckets`
		// object does not answer.
		b, err = q.Gateway.FreshBucket(stall.AllowStale(q.ctx), name)
	default:
		b, err = q.Gateway.FreshBucket(q.ctx, name)
	}
	if errors.Is(err, meta.ErrInvalidBucketName) {
		return nil, meta.ErrNoSuchBucket
	}
	return b, err
}

func expectOwner(owner, expected string) error {
	if expected != "" && expected != owner {
		return s3err.AccessDenied
	}
	return nil
}

// open opens the version that r is about with its bytes, if the caller has the permission.
func (q *request) open(r access.Request, purpose operation.Purpose) (*gateway.Object, error) {
	object, err := q.Gateway.Get(q.ctx, r.Bucket, r.Key, r.VersionID)
	return disclose(r, purpose, object, err)
}

// stat is open without the bytes.
func (q *request) stat(r access.Request, purpose operation.Purpose) (*gateway.Object, error) {
	object, err := q.Gateway.Head(q.ctx, r.Bucket, r.Key, r.VersionID)
	return disclose(r, purpose, object, err)
}

// disclose returns the result of looking up a version, as far as the caller may know it.
func disclose(r access.Request, purpose operation.Purpose, object *gateway.Object, err error) (*gateway.Object, error) {
	switch {
	case errors.Is(err, codec.ErrCorrupt) && !mayKnow(r, purpose): // only what exists can be damaged
		return nil, fmt.Errorf("%w: %w", s3err.AccessDenied, err)
	case err != nil:
		return nil, explainAbsence(r, err)
	}
	if err := authorize(r, purpose, &object.Version); err != nil {
		return nil, err
	}
	return object, nil
}

// mayKnow reports whether the caller may list r's key, or has the permission for whatever the
// bucket's owner keeps there. Either way it could find out whether the key exists.
func mayKnow(r access.Request, purpose operation.Purpose) bool {
	return r.Authorize(purpose) == nil || r.Authorize(operation.LearnAbsence) == nil
}

// explainAbsence returns the error to give for a failed lookup of a version. Only a caller
// who may list the key is told that it is missing. Others get AccessDenied.
func explainAbsence(r access.Request, err error) error {
	if !errors.Is(err, meta.ErrNoSuchKey) && !errors.Is(err, meta.ErrNoSuchVersion) {
		return err
	}
	if r.Authorize(operation.LearnAbsence) != nil {
		return s3err.AccessDenied
	}
	if _, marker := errors.AsType[*meta.MarkerError](err); marker && r.VersionID != "" {
		return fmt.Errorf("%w: %w", s3err.MethodNotAllowed, err)
	}
	return err
}

// mayCompare refuses a request whose outcome would tell what a key holds, or that it holds
// nothing, unless the caller could find that out anyway. v is nil or a marker if it is absent.
func mayCompare(r access.Request, v *meta.Version) error {
	switch {
	case v.Exists():
		return authorize(r, operation.Compare, v)
	case mayKnow(r, operation.Compare):
		return nil
	}
	return s3err.AccessDenied
}

// mayBypass returns the decision about bypassing a version's governance retention. It is made
// at the commit, since a policy can make it depend on the version's tags.
func mayBypass(r access.Request) func(*meta.Version) bool {
	return func(v *meta.Version) bool { return authorize(r, operation.Bypass, v) == nil }
}

// update changes the attributes of the request's target, and sets x-amz-version-id. First read
// puts what the request would set into the question, and then edit sets it from there.
func (q *request) update(read func(*access.Request) error, edit func(*access.Request, *meta.Attrs) error) error {
	// The permission is decided at the commit. Deciding it earlier as well keeps a caller without
	// it from having a body read or grantees looked up, and from causing any write to the store.
	r := q.target()
	r.Unknown = operation.AllKeys &^ (operation.VersionKey | operation.ExistingTags | operation.ListingKeys)
	object, err := q.stat(r, operation.Always)
	if err != nil {
		return err
	}
	r.Unknown = 0
	if err := read(&r); err != nil {
		return err
	}
	if err := authorize(r, operation.Always, &object.Version); err != nil {
		return err
	}
	change := q.change(func(state gateway.KeyState) error {
		if !state.Target.Exists() {
			return nil // Update says what is missing
		}
		return authorize(r, operation.Always, state.Target)
	})
	change.MayBypass = mayBypass(r)
	outcome, err := q.Gateway.Update(q.ctx, q.bucket, q.key, gateway.UpdateInput{
		Request: change, VersionID: r.VersionID, BypassGovernance: q.options.BypassGovernance,
		Edit: func(attrs *meta.Attrs) error { return edit(&r, attrs) },
	})
	if err != nil {
		return explainAbsence(r, err)
	}
	q.setVersionID(outcome.VersionID)
	return nil
}
