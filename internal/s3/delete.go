package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"strconv"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// errAlreadyGone aborts the commit of a conditional delete whose target does not exist. The
// request succeeds, but must not add a delete marker.
var errAlreadyGone = errors.New("nothing to delete")

// deletion is one thing to delete with its conditions, as DeleteObjects spells it.
type deletion struct {
	Key                          string
	VersionID                    string `xml:"VersionId"`
	ETag, LastModifiedTime, Size string
}

// deleteConditions are the conditions that the version to be deleted must meet.
type deleteConditions struct {
	etag     string    // "" for any
	modified time.Time // zero for any
	size     int64     // -1 for any
}

func (d *deletion) conditions() (c deleteConditions, err error) {
	c.etag = d.ETag
	if text := d.LastModifiedTime; text != "" {
		c.modified, err = http.ParseTime(text)
		if err != nil {
			c.modified, err = time.Parse(time.RFC3339, text)
			if err != nil {
				return c, invalidArgument("LastModifiedTime", text, "must be a date")
			}
		}
	}
	c.size, err = countOr("Size", d.Size, -1)
	return c, err
}

func (c deleteConditions) any() bool { return c.etag != "" || !c.modified.IsZero() || c.size >= 0 }

func (c deleteConditions) check(v *meta.Version) error {
	switch {
	case v == nil:
		return errAlreadyGone
	case c.etag != "" && (v.Marker || !matchesETag(c.etag, v.ETag, false)):
		return preconditionFailed("If-Match")
	case !c.modified.IsZero() && !c.modified.Truncate(time.Second).Equal(seconds(v.Modified)):
		return preconditionFailed("x-amz-if-match-last-modified-time")
	case c.size >= 0 && (v.Marker || c.size != v.Size):
		return preconditionFailed("x-amz-if-match-size")
	}
	return nil
}

// prepareDelete authorizes a deletion as far as can be done before the commit.
func (q *request) prepareDelete(d *deletion, token string) (in gateway.DeleteInput, err error) {
	t := target{q.bucket, d.Key, d.VersionID}
	remove := q.question(access.DeleteObject, t)
	remove.IfMatch = d.ETag
	byTags := access.NeedsObject(q.bucket)
	if !byTags {
		if err := decide(remove, nil); err != nil {
			return in, err
		}
	}
	conditions, err := d.conditions()
	if err != nil {
		return in, err
	}
	in = gateway.DeleteInput{
		Request: gateway.Request{Who: q.caller.User, Token: token},
		Key:     d.Key, VersionID: d.VersionID, BypassGovernance: q.bypassesGovernance(t),
	}
	if !byTags && !conditions.any() {
		return in, nil
	}
	read := q.question(access.GetObject, t)
	in.Check = func(state gateway.KeyState) error {
		if err := decide(remove, state.Target); err != nil || !conditions.any() {
			return err
		}
		if state.Target.Exists() {
			if err := mayCompare(read, state.Target, conditions.etag); err != nil {
				return err
			}
		}
		return conditions.check(state.Target)
	}
	return in, nil
}

// ignoreAlreadyGone converts errAlreadyGone into a success with an empty outcome.
func ignoreAlreadyGone(outcome *gateway.Outcome, err error) (*gateway.Outcome, error) {
	if errors.Is(err, errAlreadyGone) {
		return &gateway.Outcome{}, nil
	}
	return outcome, err
}

func (q *request) deleteObject() error {
	if err := q.refuse("If-None-Match"); err != nil {
		return err
	}
	in, err := q.prepareDelete(&deletion{
		Key: q.key, VersionID: q.versionID, ETag: q.header("If-Match"),
		LastModifiedTime: q.header("X-Amz-If-Match-Last-Modified-Time"), Size: q.header("X-Amz-If-Match-Size"),
	}, q.token())
	if err != nil {
		return err
	}
	outcome, err := ignoreAlreadyGone(q.Gateway.Delete(q.ctx, q.bucket, in))
	if err != nil {
		return err
	}
	if outcome.Marker {
		q.set("x-amz-delete-marker", "true")
		q.set("x-amz-version-id", outcome.VersionID)
	} else {
		q.setIf("x-amz-version-id", q.versionID)
	}
	return q.reply(http.StatusNoContent)
}

type deleteXML struct {
	XMLName xml.Name `xml:"Delete"`
	Quiet   bool
	Objects []deletion `xml:"Object"`
}

func parseDeletions(body []byte) (*deleteXML, error) {
	if err := checkElements(body, maxDeletes); err != nil {
		return nil, err
	}
	var doc deleteXML
	// Parse strictly. If a misspelt VersionId were ignored, the wrong version would be
	// deleted.
	if err := xmlsafe.UnmarshalStrict(hideControls(body), &doc); err != nil {
		return nil, err
	}
	if len(doc.Objects) == 0 || len(doc.Objects) > maxDeletes {
		return nil, s3err.MalformedXML.Errorf("Delete must list 1 to %d objects.", maxDeletes)
	}
	for i := range doc.Objects {
		doc.Objects[i].Key = restoreControls(doc.Objects[i].Key)
	}
	return &doc, nil
}

func (q *request) deleteObjects() error {
	doc, err := parseBody(q, maxManifest, parseDeletions)
	if err != nil {
		return err
	}
	token := q.token()
	refusals := make([]error, len(doc.Objects))
	var inputs []gateway.DeleteInput
	for i := range doc.Objects {
		d := &doc.Objects[i]
		in, err := q.prepareDelete(d, subToken(token, strconv.Itoa(i), d.VersionID, d.ETag, d.LastModifiedTime, d.Size))
		refusals[i] = cmp.Or(err, meta.CheckKey(d.Key))
		if refusals[i] == nil {
			inputs = append(inputs, in)
		}
	}
	outcomes, errs := q.Gateway.DeleteMany(q.ctx, q.bucket, inputs)

	result := newDocument("DeleteResult")
	for i, err := range refusals {
		var outcome *gateway.Outcome
		if err == nil {
			outcome, err = ignoreAlreadyGone(outcomes[0], errs[0])
			outcomes, errs = outcomes[1:], errs[1:]
		}
		if err != nil {
			q.writeNotDeleted(result, &doc.Objects[i], err)
		} else if !doc.Quiet {
			writeDeleted(result, &doc.Objects[i], outcome)
		}
	}
	return q.replyXML(http.StatusOK, result)
}

func (d *deletion) open(result *document, element string) {
	result.open(element)
	result.text("Key", d.Key)
	result.textIf("VersionId", d.VersionID)
}

func writeDeleted(result *document, d *deletion, outcome *gateway.Outcome) {
	d.open(result, "Deleted")
	if outcome.Marker {
		result.flag("DeleteMarker", true)
		result.text("DeleteMarkerVersionId", outcome.VersionID)
	}
	result.close("Deleted")
}

func (q *request) writeNotDeleted(result *document, d *deletion, err error) {
	answer := translate(err)
	if answer.Status >= http.StatusInternalServerError {
		q.cause = err
	}
	d.open(result, "Error")
	result.text("Code", string(answer.Code))
	result.text("Message", answer.Message)
	result.close("Error")
}
