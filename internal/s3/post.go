package s3

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/checksum"
)

// postObject stores the file of a browser's form.
func (q *request) postObject() error {
	form, err := q.verifier.VerifyForm(q.http, q.bucketName)
	if err != nil {
		return err
	}
	q.caller, q.key = form.Identity, form.Key
	if err := cmp.Or(meta.CheckKey(q.key), checkHeaders(form.Fields)); err != nil {
		return err
	}
	q.http = withFields(q.http, form.Fields)
	if err := cmp.Or(q.checkConditions(), q.refuse(writeOffsetHeader, copySourceHeader, "X-Amz-Tagging")); err != nil {
		return err
	}

	var tags []meta.Field
	if tagging := form.Fields.Get("tagging"); tagging != "" {
		tags, err = parseTagging([]byte(tagging), maxObjectTags)
		if err != nil {
			return err
		}
	}
	in, err := q.newTaggedVersion(tags)
	if err != nil {
		return err
	}
	expected, err := checksum.Expect(form.Fields)
	if err != nil {
		return err
	}
	in.Body, err = newBody(expected.Reader(form.File, nil), -1, nil)
	if err != nil {
		return err
	}
	in.Body.MD5, err = checksum.ContentMD5(form.Fields)
	if err != nil {
		return err
	}
	outcome, err := q.Gateway.Put(q.ctx, q.bucket, q.key, in)
	if err != nil {
		return err
	}
	return q.replyForm(form.Fields, outcome)
}

// withFields returns r as the PUT that its form stands for. Headers that describe the
// object are taken only from the form's fields, because only those are signed. No other
// field becomes a header, so a field cannot pose as one that policies trust, such as
// Referer.
func withFields(r *http.Request, fields http.Header) *http.Request {
	put := r.WithContext(r.Context())
	put.Header = http.Header{}
	for name, values := range r.Header {
		if !isParameter(name) || strings.HasPrefix(name, "If-") {
			put.Header[name] = values
		}
	}
	for name, values := range fields {
		if isParameter(name) {
			put.Header[name] = values
		}
	}
	if acl := fields.Get("acl"); acl != "" {
		put.Header.Set("X-Amz-Acl", acl)
	}
	return put
}

func (q *request) replyForm(fields http.Header, outcome *gateway.Outcome) error {
	q.describeStored(outcome)
	if next, err := url.Parse(cmp.Or(fields.Get("success_action_redirect"), fields.Get("redirect"))); err == nil && next.Host != "" {
		if next.RawQuery != "" {
			next.RawQuery += "&"
		}
		next.RawQuery += "bucket=" + q.bucketName + "&key=" + url.QueryEscape(q.key) + "&etag=" + url.QueryEscape(`"`+outcome.ETag+`"`)
		q.set("Location", next.String())
		return q.reply(http.StatusSeeOther)
	}
	q.set("Location", q.location())
	switch fields.Get("success_action_status") {
	case "200":
		return q.reply(http.StatusOK)
	case "201":
		d := beginDocument("PostResponse", "")
		q.writeCreated(d, outcome)
		return q.replyXML(http.StatusCreated, d)
	default:
		return q.reply(http.StatusNoContent)
	}
}

// writeCreated writes where a new version is.
func (q *request) writeCreated(d *document, outcome *gateway.Outcome) {
	d.text("Location", q.location())
	d.text("Bucket", q.bucketName)
	d.text("Key", q.key)
	d.etag(outcome.ETag)
}
