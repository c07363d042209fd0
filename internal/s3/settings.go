package s3

import (
	"net/http"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/cors"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

// The settings that can be deleted.

func policyOf(s *meta.Settings) *string                        { return &s.Policy }
func corsOf(s *meta.Settings) *string                          { return &s.CORS }
func lifecycleOf(s *meta.Settings) *string                     { return &s.Lifecycle }
func ownershipOf(s *meta.Settings) *string                     { return &s.Ownership }
func tagsOf(s *meta.Settings) *[]meta.Field                    { return &s.Tags }
func publicAccessOf(s *meta.Settings) **meta.PublicAccessBlock { return &s.PublicAccess }

// configure edits the bucket's settings and answers with status.
func (q *request) configure(status int, edit func(*meta.Settings) error) error {
	if err := q.Gateway.Configure(q.ctx, q.bucket, edit); err != nil {
		return err
	}
	return q.reply(status)
}

// assign sets one setting and answers with status.
func assign[T any](q *request, status int, setting func(*meta.Settings) *T, value T) error {
	return q.configure(status, func(s *meta.Settings) error {
		*setting(s) = value
		return nil
	})
}

// unset returns the operation that deletes a setting.
func unset[T any](setting func(*meta.Settings) *T) func(*request) error {
	var none T
	return func(q *request) error { return assign(q, http.StatusNoContent, setting, none) }
}

func (q *request) getPolicy() error {
	if q.bucket.Policy == "" {
		return s3err.NoSuchBucketPolicy
	}
	return q.replyWith(http.StatusOK, "application/json", []byte(q.bucket.Policy))
}

func (q *request) putPolicy() error {
	policy, err := parseBody(q, access.MaxPolicyText, func(doc []byte) (*access.Policy, error) {
		return access.NewPolicy(q.ctx, q.Users, q.bucketName, doc)
	})
	if err != nil {
		return err
	}
	return q.configure(http.StatusNoContent, policy.ApplyTo)
}

func (q *request) getPolicyStatus() error {
	return q.replyElement(string(access.MarshalPolicyStatus(access.IsPublic(&q.bucket.Settings))))
}

func (q *request) getOwnership() error {
	if q.bucket.Ownership == "" {
		return s3err.OwnershipControlsNotFoundError
	}
	return q.replyElement(string(access.MarshalOwnership(q.bucket.Ownership)))
}

func (q *request) putOwnership() (err error) {
	r := q.target()
	r.Ownership, err = parseBody(q, maxDocument, access.ParseOwnership)
	if err != nil {
		return err
	}
	if err := r.Authorize(operation.Always); err != nil {
		return err
	}
	return q.configure(http.StatusOK, func(s *meta.Settings) error { return access.SetOwnership(s, r.Ownership) })
}

func (q *request) getPublicAccess() error {
	if q.bucket.PublicAccess == nil {
		return s3err.NoSuchPublicAccessBlockConfiguration
	}
	return q.replyElement(string(access.MarshalPublicAccessBlock(q.bucket.PublicAccess)))
}

func (q *request) putPublicAccess() error {
	block, err := parseBody(q, maxDocument, access.ParsePublicAccessBlock)
	if err != nil {
		return err
	}
	return assign(q, http.StatusOK, publicAccessOf, block)
}

func (q *request) getCORS() error {
	if q.bucket.CORS == "" {
		return s3err.NoSuchCORSConfiguration
	}
	return q.replyElement(q.bucket.CORS)
}

func (q *request) putCORS() error {
	config, err := parseBody(q, cors.MaxSize, cors.Parse)
	if err != nil {
		return err
	}
	return assign(q, http.StatusOK, corsOf, config.String())
}

func (q *request) preflight() error {
	if err := cors.Preflight(q.bucket.CORS, q.http.Header, q.w.Header()); err != nil {
		return err
	}
	return q.reply(http.StatusOK)
}

func (q *request) getLifecycle() error {
	if q.bucket.Lifecycle == "" {
		return s3err.NoSuchLifecycleConfiguration
	}
	doc, size := lifecycle.Show(q.bucket.Lifecycle)
	q.set(option.MinimumSizeHeader, string(size))
	return q.replyElement(doc)
}

func (q *request) putLifecycle() error {
	config, err := parseBody(q, lifecycle.MaxSize, lifecycle.Parse)
	if err != nil {
		return err
	}
	if q.options.MinimumSize != "" {
		config.SetMinimumSize(q.options.MinimumSize)
	}
	stored := config.String()
	_, size := lifecycle.Show(stored)
	q.set(option.MinimumSizeHeader, string(size))
	return assign(q, http.StatusOK, lifecycleOf, stored)
}

// lifecycleRules returns the bucket's rules, if it has any. They only feed
// headers here, so rules that cannot be read do not fail a request.
func (q *request) lifecycleRules() (rules lifecycle.Rules, ok bool) {
	if q.bucket.Lifecycle == "" {
		return rules, false
	}
	rules, q.cause = lifecycle.Load(q.bucket.Lifecycle, q.LifecycleDay)
	return rules, q.cause == nil
}

// setExpiration says when a current version will expire.
func (q *request) setExpiration(v *meta.Version) {
	if rules, ok := q.lifecycleRules(); ok {
		q.setIf("x-amz-expiration", rules.ExpirationHeader(q.key, v))
	}
}

// setAbortDate says when an incomplete upload will be aborted.
func (q *request) setAbortDate(upload *meta.Upload) {
	if rules, ok := q.lifecycleRules(); ok {
		if due, ok := rules.AbortUpload(q.key, upload.Created); ok {
			q.setTime("x-amz-abort-date", due.At)
			q.set("x-amz-abort-rule-id", due.Rule)
		}
	}
}
