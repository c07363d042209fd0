package s3

import (
	"encoding/xml"
	"net/http"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

var errNoObjectLock = s3err.InvalidRequest.Errorf("Bucket is missing Object Lock Configuration")

// untilLayout has the three decimals that some clients insist on.
const untilLayout = "2006-01-02T15:04:05.000Z"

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
	if !option.IsLockMode(r.Mode) || (r.Days == nil) == (r.Years == nil) {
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

// setLockHeaders describes a version's lock, as far as the caller may see it.
func (q *request) setLockHeaders(v *meta.Version) {
	if r := v.Attrs.Retention; r.Mode != "" && authorize(q.target(), operation.SeeRetention, v) == nil {
		q.set("x-amz-object-lock-mode", string(r.Mode))
		q.set("x-amz-object-lock-retain-until-date", r.Until.Std().Format(untilLayout))
	}
	if v.Attrs.LegalHold != "" && authorize(q.target(), operation.SeeHold, v) == nil {
		q.set("x-amz-object-lock-legal-hold", string(v.Attrs.LegalHold))
	}
}

// inspectLock is inspect in a bucket that must have object lock.
func (q *request) inspectLock() (*gateway.Object, error) {
	object, err := q.inspect()
	if err == nil && !q.bucket.Lock.Enabled {
		return nil, errNoObjectLock
	}
	return object, err
}

// updateLock is update in a bucket that must have object lock, and answers.
func (q *request) updateLock(read func(*access.Request) error, edit func(*access.Request, *meta.Attrs)) error {
	err := q.update(read, func(r *access.Request, attrs *meta.Attrs) error {
		if !q.bucket.Lock.Enabled {
			return errNoObjectLock
		}
		edit(r, attrs)
		return nil
	})
	if err != nil {
		return err
	}
	return q.reply(http.StatusOK)
}

func (q *request) getRetention() error {
	object, err := q.inspectLock()
	if err != nil {
		return err
	}
	retention := object.Attrs.Retention
	if retention.Mode == "" {
		return s3err.NoSuchObjectLockConfiguration
	}
	d := newDocument("Retention")
	d.text("Mode", string(retention.Mode))
	d.text("RetainUntilDate", retention.Until.Std().Format(untilLayout))
	return q.replyXML(http.StatusOK, d)
}

func (q *request) readRetention(r *access.Request) (err error) {
	var doc struct {
		Mode            meta.LockMode
		RetainUntilDate string
	}
	if err := q.readXML(&doc); err != nil || doc.Mode == "" && doc.RetainUntilDate == "" {
		return err // with neither, the retention is removed
	}
	if !option.IsLockMode(doc.Mode) || doc.RetainUntilDate == "" {
		return s3err.MalformedXML.Errorf("Retention needs the Mode GOVERNANCE or COMPLIANCE, and a RetainUntilDate.")
	}
	r.Retention.Mode = doc.Mode
	r.Retention.Until, err = option.ParseUntil("RetainUntilDate", doc.RetainUntilDate, q.began)
	return err
}

func (q *request) putRetention() error {
	return q.updateLock(q.readRetention, func(r *access.Request, attrs *meta.Attrs) {
		was := attrs.Retention.Until
		attrs.Retention = r.Retention
		// Release 1 stored nanoseconds. Writing back the date as shown must not shorten it.
		if was.Std().Truncate(time.Millisecond).Equal(r.Retention.Until.Std()) {
			attrs.Retention.Until = was
		}
	})
}

func (q *request) getLegalHold() error {
	object, err := q.inspectLock()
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

func (q *request) readLegalHold(r *access.Request) error {
	var doc struct{ Status meta.LegalHold }
	if err := q.readXML(&doc); err != nil {
		return err
	}
	if !option.IsHold(doc.Status) {
		return s3err.MalformedXML.Errorf("Status must be ON or OFF.")
	}
	r.LegalHold = doc.Status
	return nil
}

func (q *request) putLegalHold() error {
	return q.updateLock(q.readLegalHold, func(r *access.Request, attrs *meta.Attrs) { attrs.LegalHold = r.LegalHold })
}
