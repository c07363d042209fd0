package s3

import (
	"errors"
	"fmt"
	"net/http"

	"example.com/varve/internal/backend/stall"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
)

// target is a version of a key: the current one if versionID is empty.
type target struct {
	bucket         *meta.Bucket
	key, versionID string
}

// target returns what the request's path and query address.
func (q *request) target() target { return target{q.bucket, q.key, q.versionID} }

// versionActions gives the action that takes another's place when a request names a version.
var versionActions = map[access.Action]access.Action{
	access.GetObject:           access.GetObjectVersion,
	access.GetObjectAttributes: access.GetObjectVersionAttributes,
	access.DeleteObject:        access.DeleteObjectVersion,
	access.GetObjectACL:        access.GetObjectVersionACL,
	access.PutObjectACL:        access.PutObjectVersionACL,
	access.GetObjectTagging:    access.GetObjectVersionTagging,
	access.PutObjectTagging:    access.PutObjectVersionTagging,
	access.DeleteObjectTagging: access.DeleteObjectVersionTagging,
}

// question builds the access.Request that asks whether the caller may do action to t.
func (q *request) question(action access.Action, t target) access.Request {
	if t.versionID != "" {
		if variant, ok := versionActions[action]; ok {
			action = variant
		}
	}
	return access.Request{
		Identity: q.caller, Action: action, Bucket: t.bucket, Key: t.key, VersionID: t.versionID, HTTP: q.http, Now: q.began,
	}
}

// decide answers a question about a version, which is nil if absent or unknown.
func decide(question access.Request, v *meta.Version) error {
	if v != nil {
		question.Object = &v.Attrs
	}
	return access.Decide(&question)
}

// authorize decides an action that does not depend on a version.
func (q *request) authorize(action access.Action) error {
	return decide(q.question(action, q.target()), nil)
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

func expectOwner(b *meta.Bucket, owner string) error {
	if owner != "" && owner != b.ACL.Owner {
		return s3err.AccessDenied
	}
	return nil
}

// open opens a version with its bytes, if the caller may do action to it.
func (q *request) open(action access.Action, t target) (*gateway.Object, error) {
	object, err := q.Gateway.Get(q.ctx, t.bucket, t.key, t.versionID)
	return q.admit(q.question(action, t), object, err)
}

// stat is open for the request's own target, without the bytes.
func (q *request) stat(question access.Request) (*gateway.Object, error) {
	object, err := q.Gateway.Head(q.ctx, q.bucket, q.key, q.versionID)
	return q.admit(question, object, err)
}

func (q *request) admit(question access.Request, object *gateway.Object, err error) (*gateway.Object, error) {
	if err != nil {
		return nil, explainAbsence(question, err)
	}
	if err := decide(question, &object.Version); err != nil {
		return nil, err
	}
	return object, nil
}

// explainAbsence returns the error to give for a failed lookup of a version. Only a caller
// who may list the key is told that it is missing. Others get AccessDenied.
func explainAbsence(question access.Request, err error) error {
	if !errors.Is(err, meta.ErrNoSuchKey) && !errors.Is(err, meta.ErrNoSuchVersion) {
		return err
	}
	question.Action = access.ListBucket
	if denied := decide(question, nil); denied != nil {
		return denied
	}
	if _, marker := errors.AsType[*meta.MarkerError](err); marker && question.VersionID != "" {
		return fmt.Errorf("%w: %w", s3err.MethodNotAllowed, err)
	}
	return err
}

// update changes the attributes of the request's target, and sets x-amz-version-id.
func (q *request) update(question access.Request, edit func(*meta.Attrs) error) error {
	// The permission is decided at the commit. Checking it here as well keeps an
	// unauthorized caller from causing any write to the store.
	if _, err := q.stat(question); err != nil {
		return err
	}
	outcome, err := q.Gateway.Update(q.ctx, q.bucket, q.key, gateway.UpdateInput{
		Request: q.change(func(state gateway.KeyState) error {
			if !state.Target.Exists() {
				return nil // Update says what is missing
			}
			return decide(question, state.Target)
		}),
		VersionID:        q.versionID,
		BypassGovernance: q.bypassesGovernance(q.target()),
		Edit:             edit,
	})
	if err != nil {
		return explainAbsence(question, err)
	}
	q.setVersionID(outcome.VersionID)
	return nil
}
