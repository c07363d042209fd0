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
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// errAlreadyGone aborts the commit of a conditional delete whose target does not exist. The
// request succeeds, but must not add a delete marker.
var errAlreadyGone = errors.New("nothing to delete")

// deletion is one thing to delete, as DeleteObjects spells it. An element that is there but
// empty must not be taken for one that is absent, which would delete something else.
type deletion struct {
	Key                          string
	VersionID                    *string `xml:"VersionId"`
	ETag, LastModifiedTime, Size *string
}

// parse returns the version to delete, or "", and the conditions that it must meet.
func (d *deletion) parse() (versionID string, c option.Conditions, err error) {
	text := func(name string, element *string) string {
		if element == nil {
			return ""
		}
		if *element == "" || len(*element) > maxEchoedName {
			err = cmp.Or[error](err, s3err.InvalidArgument.Errorf("%s must have 1 to %d bytes, or be left out.", name, maxEchoedName))
		}
		return *element
	}
	versionID, c.Match = text("VersionId", d.VersionID), option.ParseETags(text("ETag", d.ETag))
	modified, size := text("LastModifiedTime", d.LastModifiedTime), text("Size", d.Size)
	if err == nil && modified != "" {
		c.Modified, err = option.ParseDate("LastModifiedTime", modified)
	}
	if err == nil {
		c.Size, err = option.ParseCount("Size", size)
	}
	return versionID, c, cmp.Or(err, meta.CheckKey(d.Key))
}

func checkDeleted(c *option.Conditions, v *meta.Version) error {
	switch {
	case v == nil:
		return errAlreadyGone
	case c.Match != "" && (v.Marker || !c.Match.Match(v.ETag, false)):
		return preconditionFailed("If-Match")
	case !c.Modified.IsZero() && !c.Modified.Truncate(time.Second).Equal(seconds(v.Modified)):
		return preconditionFailed("x-amz-if-match-last-modified-time")
	case c.Size.Given && (v.Marker || c.Size.Value != v.Size):
		return preconditionFailed("x-amz-if-match-size")
	}
	return nil
}

// prepareDelete authorizes a deletion as far as can be done before the commit.
func (q *request) prepareDelete(key, versionID string, c *option.Conditions, token string) (in gateway.DeleteInput, err error) {
	r := access.Request{Caller: &q.caller, Bucket: q.bucket, Key: key, VersionID: versionID, IfMatch: c.Match}
	early := r
	early.Unknown = operation.ExistingTags
	if err := early.Authorize(operation.Always); err != nil {
		return in, err
	}
	in = gateway.DeleteInput{
		Request: gateway.Request{Who: q.caller.User, Token: token},
		Key:     key, VersionID: versionID, BypassGovernance: q.options.BypassGovernance,
	}
	if in.BypassGovernance {
		in.MayBypass = mayBypass(r)
	}
	// As on AWS, "If-Match: *" needs no permission to read.
	compares := c.Match.Specific() || !c.Modified.IsZero() || c.Size.Given
	conditional := compares || c.Match != ""
	if !conditional && !access.NeedsObject(q.bucket) {
		return in, nil
	}
	in.Check = func(state gateway.KeyState) error {
		err := authorize(r, operation.Always, state.Target)
		if err == nil && compares {
			err = mayCompare(r, state.Target)
		}
		if err == nil && conditional {
			err = checkDeleted(c, state.Target)
		}
		return err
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
	in, err := q.prepareDelete(q.key, q.options.VersionID, &q.options.Conditions, q.token())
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
		q.setIf("x-amz-version-id", q.options.VersionID)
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
		var in gateway.DeleteInput
		versionID, conditions, err := doc.Objects[i].parse()
		if err == nil {
			in, err = q.prepareDelete(doc.Objects[i].Key, versionID, &conditions, subToken(token, strconv.Itoa(i)))
		}
		refusals[i] = err
		if err == nil {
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
	result.text("Key", clip(d.Key, maxEchoedText))
	if d.VersionID != nil {
		result.text("VersionId", clip(*d.VersionID, maxEchoedName))
	}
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
	result.failure(answer, false)
	result.close("Error")
}
