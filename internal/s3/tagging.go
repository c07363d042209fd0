package s3

import (
	"net/http"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

func (q *request) readTags(most int) ([]meta.Field, error) {
	return parseBody(q, maxDocument, func(body []byte) ([]meta.Field, error) { return option.ParseTagging(body, most) })
}

func (q *request) replyTags(tags []meta.Field) error {
	d := newDocument("Tagging")
	d.open("TagSet")
	for _, tag := range tags {
		d.open("Tag")
		d.text("Key", tag.Name)
		d.text("Value", tag.Value)
		d.close("Tag")
	}
	d.close("TagSet")
	return q.replyXML(http.StatusOK, d)
}

func (q *request) getBucketTags() error {
	if len(q.bucket.Tags) == 0 {
		return s3err.NoSuchTagSet
	}
	return q.replyTags(q.bucket.Tags)
}

func (q *request) putBucketTags() error {
	tags, err := q.readTags(option.MaxBucketTags)
	if err != nil {
		return err
	}
	return assign(q, http.StatusNoContent, tagsOf, tags)
}

func (q *request) getObjectTags() error {
	object, err := q.inspect()
	if err != nil {
		return err
	}
	return q.replyTags(object.Attrs.Tags)
}

func (q *request) putObjectTags() error {
	return q.retag(http.StatusOK, func(r *access.Request) (err error) {
		r.Tags, err = q.readTags(option.MaxObjectTags)
		return err
	})
}

func (q *request) deleteObjectTags() error {
	return q.retag(http.StatusNoContent, func(*access.Request) error { return nil })
}

func (q *request) retag(status int, read func(*access.Request) error) error {
	err := q.update(read, func(r *access.Request, attrs *meta.Attrs) error {
		attrs.Tags = r.Tags
		return nil
	})
	if err != nil {
		return err
	}
	return q.reply(status)
}
