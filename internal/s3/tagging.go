package s3

import (
	"encoding/xml"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

type tagXML struct{ Key, Value string }

// checkTags returns valid tags in the order of their names.
func checkTags(list []tagXML, most int) ([]meta.Field, error) {
	if len(list) > most {
		return nil, s3err.InvalidTag.Errorf("There are %d tags, and at most %d are allowed.", len(list), most)
	}
	var tags []meta.Field
	for _, tag := range list {
		switch {
		case tag.Key == "" || !isTagText(tag.Key, maxTagName):
			return nil, s3err.InvalidTag.Errorf("A tag's key must be 1 to %d characters of text.", maxTagName)
		case !isTagText(tag.Value, maxTagValue):
			return nil, s3err.InvalidTag.Errorf("A tag's value must be at most %d characters of text.", maxTagValue)
		case strings.HasPrefix(tag.Key, "aws:"):
			return nil, s3err.InvalidTag.Errorf("Keys that begin with aws: are reserved.")
		case slices.ContainsFunc(tags, func(other meta.Field) bool { return other.Name == tag.Key }):
			return nil, s3err.InvalidTag.Errorf("There are two tags with the key %q.", tag.Key)
		}
		tags = append(tags, meta.Field{Name: tag.Key, Value: tag.Value})
	}
	sortFields(tags)
	return tags, nil
}

func isTagText(s string, most int) bool {
	return utf8.ValidString(s) && len(utf16.Encode([]rune(s))) <= most &&
		!strings.ContainsFunc(s, func(r rune) bool { return unicode.IsControl(r) || !isXMLChar(r) })
}

// parseTagHeader parses x-amz-tagging, which has the form of a query.
func parseTagHeader(header string) ([]meta.Field, error) {
	if header == "" {
		return nil, nil
	}
	query, err := url.ParseQuery(header)
	if err != nil {
		return nil, invalidArgument("x-amz-tagging", header, "must be encoded like a URL's query")
	}
	var list []tagXML
	for name, values := range query {
		for _, value := range values {
			list = append(list, tagXML{name, value})
		}
	}
	return checkTags(list, maxObjectTags)
}

func parseTagging(body []byte, most int) ([]meta.Field, error) {
	var doc struct {
		XMLName xml.Name `xml:"Tagging"`
		TagSet  *struct{ Tag []tagXML }
	}
	if err := xmlsafe.UnmarshalStrict(body, &doc); err != nil {
		return nil, err
	}
	if doc.TagSet == nil {
		return nil, s3err.MalformedXML.Errorf("Tagging needs a TagSet.")
	}
	return checkTags(doc.TagSet.Tag, most)
}

func (q *request) readTags(most int) ([]meta.Field, error) {
	return parseBody(q, maxDocument, func(body []byte) ([]meta.Field, error) { return parseTagging(body, most) })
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
	tags, err := q.readTags(maxBucketTags)
	if err != nil {
		return err
	}
	return assign(q, http.StatusNoContent, tagsOf, tags)
}

func (q *request) getObjectTags() error {
	object, err := q.inspect(access.GetObjectTagging)
	if err != nil {
		return err
	}
	return q.replyTags(object.Attrs.Tags)
}

func (q *request) putObjectTags() error {
	tags, err := q.readTags(maxObjectTags)
	if err != nil {
		return err
	}
	return q.retag(access.PutObjectTagging, tags, http.StatusOK)
}

func (q *request) deleteObjectTags() error {
	return q.retag(access.DeleteObjectTagging, nil, http.StatusNoContent)
}

func (q *request) retag(action access.Action, tags []meta.Field, status int) error {
	question := q.question(action, q.target())
	question.Tags = tags
	err := q.update(question, func(attrs *meta.Attrs) error {
		attrs.Tags = tags
		return nil
	})
	if err != nil {
		return err
	}
	return q.reply(status)
}
