package s3

import (
	"net/http"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/operation"
)

func (q *request) readACL(r *access.Request) (err error) {
	r.ACL, err = parseBody(q, maxDocument, func(body []byte) (*access.ACLChange, error) {
		return access.ParseACL(q.ctx, q.Users, q.options.ACL, body)
	})
	return err
}

func (q *request) getBucketACL() error {
	return q.replyElement(string(access.MarshalACL(q.bucket.ACL)))
}

func (q *request) putBucketACL() error {
	r := q.target()
	if err := q.readACL(&r); err != nil {
		return err
	}
	if err := r.Authorize(operation.Always); err != nil {
		return err
	}
	return q.configure(http.StatusOK, r.ACL.ApplyToBucket)
}

func (q *request) getObjectACL() error {
	object, err := q.inspect()
	if err != nil {
		return err
	}
	return q.replyElement(string(access.MarshalACL(access.ObjectACL(&q.bucket.Settings, object.Attrs.ACL))))
}

func (q *request) putObjectACL() error {
	err := q.update(q.readACL, func(r *access.Request, attrs *meta.Attrs) error {
		return r.ACL.ApplyToObject(&q.bucket.Settings, &attrs.ACL)
	})
	if err != nil {
		return err
	}
	return q.reply(http.StatusOK)
}

// owner returns who owns a version or an upload in the request's bucket.
func (q *request) owner(attrs *meta.Attrs) string {
	return access.ObjectACL(&q.bucket.Settings, attrs.ACL).Owner
}
