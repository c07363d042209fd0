package s3

import (
	"net/http"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
)

func (q *request) readACL() (*access.ACLChange, error) {
	return parseBody(q, maxDocument, func(body []byte) (*access.ACLChange, error) {
		return access.ParseACL(q.ctx, q.Users, q.http.Header, body)
	})
}

func (q *request) getBucketACL() error {
	return q.replyElement(string(access.MarshalACL(q.bucket.ACL)))
}

func (q *request) putBucketACL() error {
	change, err := q.readACL()
	if err != nil {
		return err
	}
	return q.configure(http.StatusOK, change.ApplyToBucket)
}

func (q *request) getObjectACL() error {
	object, err := q.inspect(access.GetObjectACL)
	if err != nil {
		return err
	}
	return q.replyElement(string(access.MarshalACL(access.ObjectACL(&q.bucket.Settings, object.Attrs.ACL))))
}

func (q *request) putObjectACL() error {
	question := q.question(access.PutObjectACL, q.target())
	// Authorize first, because parsing the ACL looks users up and so reveals which ones
	// exist.
	if _, err := q.stat(question); err != nil {
		return err
	}
	change, err := q.readACL()
	if err != nil {
		return err
	}
	err = q.update(question, func(attrs *meta.Attrs) error { return change.ApplyToObject(&q.bucket.Settings, &attrs.ACL) })
	if err != nil {
		return err
	}
	return q.reply(http.StatusOK)
}

// owner returns who owns a version or an upload in the request's bucket.
func (q *request) owner(attrs *meta.Attrs) string {
	return access.ObjectACL(&q.bucket.Settings, attrs.ACL).Owner
}
