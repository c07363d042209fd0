package lifecycle

import (
	"cmp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/dates"
	"example.com/varve/internal/s3/s3err"
)

const (
	enabled  = "Enabled"
	disabled = "Disabled"

	maxID    = 255
	maxNewer = 100

	maxTagKey, maxTagValue = 128, 256 // in characters
)

// transitionClasses are the storage classes that S3 moves versions to.
var transitionClasses = []string{"STANDARD_IA", "INTELLIGENT_TIERING", "ONEZONE_IA", "GLACIER_IR", "GLACIER", "DEEP_ARCHIVE"}

func (r *rule) check() *s3err.Error {
	switch {
	case utf8.RuneCountInString(r.ID) > maxID:
		return s3err.InvalidArgument.Errorf("an ID can have at most %d characters.", maxID)
	case r.Status != enabled && r.Status != disabled:
		return s3err.MalformedXML.Errorf("Status must be %s or %s, not %.40q.", enabled, disabled, r.Status)
	case (r.Prefix == nil) == (r.Filter == nil):
		return s3err.MalformedXML.Errorf("give either Filter or Prefix. An empty Filter selects the whole bucket.")
	}
	s := r.scope()
	return cmp.Or(s.check(), r.Expiration.check(s), r.NoncurrentVersionExpiration.check(),
		r.AbortIncompleteMultipartUpload.check(s), r.checkActions())
}

func (r *rule) checkActions() *s3err.Error {
	for _, t := range r.Transitions {
		if (t.Date == nil) == (t.Days == nil) || t.NoncurrentDays != nil || t.NewerNoncurrentVersions != nil {
			return s3err.MalformedXML.Errorf("Transition takes a StorageClass, and one of Days and Date.")
		}
	}
	for _, t := range r.NoncurrentVersionTransitions {
		if t.NoncurrentDays == nil || t.Date != nil || t.Days != nil {
			return s3err.MalformedXML.Errorf("NoncurrentVersionTransition takes NoncurrentDays, and neither Days nor Date.")
		}
	}
	transitions := slices.Concat(r.Transitions, r.NoncurrentVersionTransitions)
	for _, t := range transitions {
		if e := t.check(); e != nil {
			return e
		}
	}
	if len(transitions) == 0 && r.Expiration == nil && r.NoncurrentVersionExpiration == nil && r.AbortIncompleteMultipartUpload == nil {
		return s3err.InvalidRequest.Errorf("it has no action.")
	}
	return nil
}

func (t *transition) check() *s3err.Error {
	if !slices.Contains(transitionClasses, t.StorageClass) {
		return s3err.MalformedXML.Errorf("%.40q is not a storage class for a transition.", t.StorageClass)
	}
	if days := cmp.Or(t.Days, t.NoncurrentDays); days != nil && *days < 0 {
		return s3err.InvalidArgument.Errorf("the days before a transition cannot be negative.")
	}
	return t.Date.check()
}

func (s *scope) check() *s3err.Error {
	switch {
	case s.contradictory:
		return s3err.InvalidArgument.Errorf("no key can have both of the filter's prefixes.")
	case len(s.prefix) > meta.MaxKey:
		return s3err.InvalidArgument.Errorf("the prefix is longer than a key can be.")
	case s.negative:
		return s3err.InvalidArgument.Errorf("a size cannot be negative.")
	case s.above >= s.below:
		return s3err.InvalidArgument.Errorf("ObjectSizeGreaterThan must be less than ObjectSizeLessThan.")
	}
	seen := map[string]bool{}
	for _, t := range s.tags {
		switch {
		case t.Key == "" || seen[t.Key]:
			return s3err.InvalidRequest.Errorf("each tag in the filter needs a Key of its own.")
		case utf8.RuneCountInString(t.Key) > maxTagKey || utf8.RuneCountInString(t.Value) > maxTagValue:
			return s3err.InvalidRequest.Errorf("a tag's Key can have at most %d characters, and its Value %d.", maxTagKey, maxTagValue)
		}
		seen[t.Key] = true
	}
	return nil
}

func (e *expiration) check(s *scope) *s3err.Error {
	if e == nil {
		return nil
	}
	// Some clients write a false ExpiredObjectDeleteMarker beside whatever they mean.
	timed := e.Date != nil || e.Days != nil
	switch {
	case e.Date != nil && e.Days != nil, timed && e.removesMarkers(), !timed && e.ExpiredObjectDeleteMarker == nil:
		return s3err.MalformedXML.Errorf("Expiration takes one of Days, Date and ExpiredObjectDeleteMarker.")
	case e.Days != nil && *e.Days <= 0:
		return s3err.InvalidArgument.Errorf("Days must be positive.")
	case e.removesMarkers() && !s.keysOnly():
		return s3err.InvalidRequest.Errorf("a delete marker has no tags or size to filter by.")
	}
	return e.Date.check()
}

func (e *expiration) removesMarkers() bool {
	return e != nil && e.ExpiredObjectDeleteMarker != nil && *e.ExpiredObjectDeleteMarker
}

func (e *noncurrentExpiration) check() *s3err.Error {
	switch {
	case e == nil:
	case e.NoncurrentDays <= 0:
		return s3err.InvalidArgument.Errorf("NoncurrentDays must be positive.")
	case e.NewerNoncurrentVersions != nil && (e.keep() < 1 || e.keep() > maxNewer):
		return s3err.InvalidArgument.Errorf("NewerNoncurrentVersions must be from 1 to %d.", maxNewer)
	}
	return nil
}

// keep returns how many noncurrent versions stay, however old.
func (e *noncurrentExpiration) keep() int {
	if e.NewerNoncurrentVersions == nil {
		return 0
	}
	return int(*e.NewerNoncurrentVersions)
}

func (a *abort) check(s *scope) *s3err.Error {
	switch {
	case a == nil:
	case a.DaysAfterInitiation <= 0:
		return s3err.InvalidArgument.Errorf("DaysAfterInitiation must be positive.")
	case !s.keysOnly():
		return s3err.InvalidRequest.Errorf("uploads cannot be aborted by their tags or size.")
	}
	return nil
}

// date is a midnight in UTC, in any spelling that package dates knows.
type date string

// time returns the zero time for what is not a date.
func (d *date) time() time.Time {
	text := strings.TrimSpace(string(*d))
	t, ok := dates.Parse(text)
	if !ok {
		t, _ = dates.Parse(strings.Replace(text, " ", "T", 1)) // Python prints a space for ISO 8601's T
	}
	return t
}

// check also rewrites d in the one form that all clients parse.
func (d *date) check() *s3err.Error {
	if d == nil {
		return nil
	}
	t := d.time()
	if t.Unix() < 0 || t.Year() > 9999 || !t.Equal(t.Truncate(Day)) {
		return s3err.InvalidArgument.Errorf("Date must be a midnight in UTC, such as 2030-01-01T00:00:00Z, not %.40q.", string(*d))
	}
	*d = date(t.Format(time.RFC3339))
	return nil
}
