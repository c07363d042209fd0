package s3

import (
	"cmp"
	"net/http"
	"net/url"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

// authenticateForm reads a form up to its file. The client can be slow about that, so it waits
// in one of the places for anonymous callers, not in one for requests that have just arrived.
func (q *request) authenticateForm() (err error) {
	if err := q.enter(q.serving); err != nil {
		return err
	}
	q.form, err = q.verifier.VerifyForm(q.http, q.bucketName)
	if err != nil {
		return err
	}
	q.caller.Identity, q.key = q.form.Identity, q.form.Key
	return meta.CheckKey(q.key)
}

// postObject stores the file of a browser's form.
func (q *request) postObject() error {
	in, err := q.newVersion(q.options.Object.Tags)
	if err != nil {
		return err
	}
	expected, err := q.options.Checksum.ForBody()
	if err != nil {
		return err
	}
	in.Body, err = newBody(expected.Reader(q.form.File, nil), -1, nil)
	if err != nil {
		return err
	}
	in.Body.MD5 = q.options.ContentMD5
	outcome, err := q.Gateway.Put(q.ctx, q.bucket, q.key, in)
	if err != nil {
		return err
	}
	return q.replyForm(q.form.Fields, outcome)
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
