package s3

import (
	"encoding/xml"
	"net/http"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
)

var errNoObjectLock = s3err.InvalidRequest.Errorf("The bucket is missing an Object Lock configuration.")

func isLockMode(mode meta.LockMode) bool { return mode == meta.Governance || mode == meta.Compliance }
func isHold(hold meta.LegalHold) bool    { return hold == meta.HoldOn || hold == meta.HoldOff }

// bypassesGovernance reports whether the caller asks to bypass governance retention, and is
// allowed to.
func (q *request) bypassesGovernance(t target) bool {
	return strings.EqualFold(q.header("X-Amz-Bypass-Governance-Retention"), "true") &&
		decide(q.question(access.BypassGovernanceRetention, t), nil) == nil
}

func (q *request) getLock() error {
	lock := q.bucket.Lock
	if !lock.Enabled {
		return s3err.ObjectLockConfigurationNotFoundError
	}
	d := newDocument("ObjectLockConfiguration")
	d.text("ObjectLockEnabled", "Enabled")
	if lock.Mode != "" {
		d.raw("<Rule><DefaultRetention>")
		d.text("Mode", string(lock.Mode))
		if lock.Years > 0 {
			d.number("Years", int64(lock.Years))
		} else {
			d.number("Days", int64(lock.Days))
		}
		d.raw("</DefaultRetention></Rule>")
	}
	return q.replyXML(http.StatusOK, d)
}

func (q *request) putLock() error {
	var doc struct {
		XMLName           xml.Name `xml:"ObjectLockConfiguration"`
		ObjectLockEnabled string
		Rule              *struct{ DefaultRetention defaultRetentionXML }
	}
	if err := q.readXML(&doc); err != nil {
		return err
	}
	if doc.ObjectLockEnabled != "Enabled" {
		return s3err.MalformedXML.Errorf("ObjectLockEnabled must be Enabled: object lock cannot be turned off.")
	}
	lock := meta.ObjectLock{Enabled: true}
	if doc.Rule != nil {
		if err := doc.Rule.DefaultRetention.fill(&lock); err != nil {
			return err
		}
	}
	return assign(q, http.StatusOK, func(s *meta.Settings) *meta.ObjectLock { return &s.Lock }, lock)
}

type defaultRetentionXML struct {
	Mode        meta.LockMode
	Days, Years *int
}

func (r defaultRetentionXML) fill(lock *meta.ObjectLock) error {
	if !isLockMode(r.Mode) || (r.Days == nil) == (r.Years == nil) {
		return s3err.MalformedXML.Errorf("DefaultRetention needs the Mode GOVERNANCE or COMPLIANCE, and either Days or Years.")
	}
	lock.Mode = r.Mode
	if r.Days != nil {
		lock.Days = *r.Days
	} else {
		lock.Years = *r.Years
	}
	if lock.Days+lock.Years < 1 || lock.Years > maxLockYears || lock.Days > maxLockYears*365 {
		return s3err.InvalidRetentionPeriod.Errorf("The default retention must be between a day and %d years.", maxLockYears)
	}
	return nil
}

// parseUntil parses the end of a retention.
func (q *request) parseUntil(name, text string) (meta.Time, error) {
	until, err := time.Parse(time.RFC3339, text)
	switch {
	case err != nil:
		return 0, invalidArgument(name, text, "must be a time in ISO 8601, such as 2030-01-31T00:00:00Z")
	case !until.After(q.began):
		return 0, invalidArgument(name, text, "must be in the future")
	case !meta.TimeOf(until).Std().Equal(until):
		return 0, invalidArgument(name, text, "must be before the year 2262")
	}
	return meta.TimeOf(until), nil
}

// parseLockHeaders reads the retention and legal hold of a new version.
func (q *request) parseLockHeaders(attrs *meta.Attrs) (err error) {
	mode, until := meta.LockMode(q.header("X-Amz-Object-Lock-Mode")), q.header("X-Amz-Object-Lock-Retain-Until-Date")
	hold := meta.LegalHold(q.header("X-Amz-Object-Lock-Legal-Hold"))
	switch {
	case mode == "" && until == "" && hold == "":
		return nil
	case !q.bucket.Lock.Enabled:
		return errNoObjectLock
	case hold != "" && !isHold(hold):
		return invalidArgument("x-amz-object-lock-legal-hold", string(hold), "must be ON or OFF")
	case mode == "" && until == "":
	case !isLockMode(mode):
		return invalidArgument("x-amz-object-lock-mode", string(mode), "must be GOVERNANCE or COMPLIANCE")
	default:
		attrs.Retention.Until, err = q.parseUntil("x-amz-object-lock-retain-until-date", until)
	}
	attrs.Retention.Mode, attrs.LegalHold = mode, hold
	return err
}

// setLockHeaders describes a version's lock, as far as the caller may see it.
func (q *request) setLockHeaders(v *meta.Version) {
	if r := v.Attrs.Retention; r.Mode != "" && decide(q.question(access.GetObjectRetention, q.target()), v) == nil {
		q.set("x-amz-object-lock-mode", string(r.Mode))
		q.set("x-amz-object-lock-retain-until-date", r.Until.Std().Format(time.RFC3339Nano))
	}
	if v.Attrs.LegalHold != "" && decide(q.question(access.GetObjectLegalHold, q.target()), v) == nil {
		q.set("x-amz-object-lock-legal-hold", string(v.Attrs.LegalHold))
	}
}

// inspectLock is inspect in a bucket that must have object lock.
func (q *request) inspectLock(action access.Action) (*gateway.Object, error) {
	object, err := q.inspect(action)
	if err == nil && !q.bucket.Lock.Enabled {
		return nil, errNoObjectLock
	}
	return object, err
}

// updateLock is update in a bucket that must have object lock, and answers.
func (q *request) updateLock(question access.Request, edit func(*meta.Attrs)) error {
	err := q.update(question, func(attrs *meta.Attrs) error {
		if !q.bucket.Lock.Enabled {
			return errNoObjectLock
		}
		edit(attrs)
		return nil
	})
	if err != nil {
		return err
	}
	return q.reply(http.StatusOK)
}

func (q *request) getRetention() error {
	object, err := q.inspectLock(access.GetObjectRetention)
	if err != nil {
		return err
	}
	retention := object.Attrs.Retention
	if retention.Mode == "" {
		return s3err.NoSuchObjectLockConfiguration
	}
	d := newDocument("Retention")
	d.text("Mode", string(retention.Mode))
	// Keep the nanoseconds, so that a client which sends this date back does not shorten the
	// retention.
	d.text("RetainUntilDate", retention.Until.Std().Format(time.RFC3339Nano))
	return q.replyXML(http.StatusOK, d)
}

func (q *request) putRetention() (err error) {
	var doc struct {
		Mode            meta.LockMode
		RetainUntilDate string
	}
	if err := q.readXML(&doc); err != nil {
		return err
	}
	question := q.question(access.PutObjectRetention, q.target())
	if doc.Mode != "" || doc.RetainUntilDate != "" { // with neither, the retention is removed
		if !isLockMode(doc.Mode) || doc.RetainUntilDate == "" {
			return s3err.MalformedXML.Errorf("Retention needs the Mode GOVERNANCE or COMPLIANCE, and a RetainUntilDate.")
		}
		question.Retention.Mode = doc.Mode
		question.Retention.Until, err = q.parseUntil("RetainUntilDate", doc.RetainUntilDate)
		if err != nil {
			return err
		}
	}
	return q.updateLock(question, func(attrs *meta.Attrs) { attrs.Retention = question.Retention })
}

func (q *request) getLegalHold() error {
	object, err := q.inspectLock(access.GetObjectLegalHold)
	if err != nil {
		return err
	}
	if object.Attrs.LegalHold == "" {
		return s3err.NoSuchObjectLockConfiguration
	}
	d := newDocument("LegalHold")
	d.text("Status", string(object.Attrs.LegalHold))
	return q.replyXML(http.StatusOK, d)
}

func (q *request) putLegalHold() error {
	var doc struct{ Status meta.LegalHold }
	if err := q.readXML(&doc); err != nil {
		return err
	}
	if !isHold(doc.Status) {
		return s3err.MalformedXML.Errorf("Status must be ON or OFF.")
	}
	question := q.question(access.PutObjectLegalHold, q.target())
	question.LegalHold = doc.Status
	return q.updateLock(question, func(attrs *meta.Attrs) { attrs.LegalHold = doc.Status })
}
