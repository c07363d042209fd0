package lifecycle

import (
	"cmp"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/memo"
	"example.com/varve/internal/s3/xmlsafe"
)

// Day is the length of a day outside tests.
const Day = 24 * time.Hour

// Rules is a bucket's enabled rules. The zero value has none.
type Rules struct {
	enabled []scopedRule
	day     time.Duration
}

type scopedRule struct {
	rule
	scope *scope
	date  time.Time // of the expiration, if it has one
}

// Due is the earliest time at which a rule acts, and the ID of that rule.
type Due struct {
	At   time.Time
	Rule string
}

// load is strict, so that a filter from a newer release cannot be overlooked.
var load = memo.Parser(func(stored []byte) ([]scopedRule, error) {
	var doc document
	if err := xmlsafe.UnmarshalStrict(stored, &doc); err != nil {
		return nil, fmt.Errorf("%w: the lifecycle rules do not parse: %s", codec.ErrCorrupt, err.Error())
	}
	var rules []scopedRule
	for _, r := range doc.Rules {
		if r.Status != enabled {
			continue
		}
		scoped := scopedRule{rule: r, scope: r.scope()}
		if e := r.Expiration; e != nil && e.Date != nil {
			scoped.date = e.Date.time()
		}
		rules = append(rules, scoped)
	}
	return rules, nil
})

// Load returns the rules in a stored document, for days of that length; zero means Day.
func Load(stored string, day time.Duration) (Rules, error) {
	if stored == "" {
		return Rules{}, nil
	}
	rules, err := load(stored)
	return Rules{enabled: rules, day: cmp.Or(day, Day)}, err
}

// after returns the time so many days after start. As in S3, it is rounded up
// to a midnight in UTC; a shortened day has no midnight.
func (r Rules) after(start meta.Time, days int32) time.Time {
	if r.day != Day {
		most := math.MaxInt64 / int64(r.day) // what a Duration can hold
		return start.Std().Add(time.Duration(min(int64(days), most)) * r.day)
	}
	at := start.Std().AddDate(0, 0, int(days)).Add(Day - 1).Truncate(Day)
	if at.After(lastDay) {
		return lastDay
	}
	return at
}

// lastDay is the last midnight that clients can read in a header.
var lastDay = time.Date(9999, time.December, 31, 0, 0, 0, 0, time.UTC)

// earliest asks when of each rule that covers v. The zero time means never.
func (r Rules) earliest(key string, v *meta.Version, when func(*scopedRule) time.Time) (first Due, found bool) {
	for i := range r.enabled {
		candidate := &r.enabled[i]
		if !candidate.scope.covers(key, v) {
			continue
		}
		if at := when(candidate); !at.IsZero() && (!found || at.Before(first.At)) {
			first, found = Due{At: at, Rule: candidate.ID}, true
		}
	}
	return first, found
}

// born returns when v was committed. The answer to a retry lacks that time, so there it
// returns the mtime.
func born(v *meta.Version) meta.Time { return cmp.Or(v.Committed, v.Modified) }

func (r Rules) expiry(rule *scopedRule, v *meta.Version) time.Time {
	if e := rule.Expiration; e != nil && e.Days != nil {
		return r.after(born(v), *e.Days)
	}
	return rule.date
}

// Current says when v, the current version of key, expires. A marker never does.
func (r Rules) Current(key string, v *meta.Version) (Due, bool) {
	if !v.Exists() {
		return Due{}, false
	}
	return r.earliest(key, v, func(rule *scopedRule) time.Time { return r.expiry(rule, v) })
}

// Noncurrent says when a version or marker that is not current is removed.
// since is when its successor was committed, and newer counts the noncurrent
// versions that are newer than it.
func (r Rules) Noncurrent(key string, v *meta.Version, since meta.Time, newer int) (Due, bool) {
	return r.earliest(key, v, func(rule *scopedRule) time.Time {
		if e := rule.NoncurrentVersionExpiration; e != nil && newer >= e.keep() {
			return r.after(max(since, born(v)), e.NoncurrentDays)
		}
		return time.Time{}
	})
}

// LoneMarker says when v, a delete marker and all that is left of key, is removed.
func (r Rules) LoneMarker(key string, v *meta.Version) (Due, bool) {
	if !v.Marker {
		return Due{}, false
	}
	return r.earliest(key, v, func(rule *scopedRule) time.Time {
		if rule.Expiration.removesMarkers() {
			return born(v).Std()
		}
		return r.expiry(rule, v)
	})
}

// AbortUpload says when an upload to key is aborted.
func (r Rules) AbortUpload(key string, created meta.Time) (Due, bool) {
	return r.earliest(key, nil, func(rule *scopedRule) time.Time {
		if a := rule.AbortIncompleteMultipartUpload; a != nil {
			return r.after(created, a.DaysAfterInitiation)
		}
		return time.Time{}
	})
}

// ExpirationHeader returns the x-amz-expiration of a current version, or "". It counts real
// days even when days are shortened, because a test that shortens them still compares the
// header with the rule's number of days.
func (r Rules) ExpirationHeader(key string, v *meta.Version) string {
	r.day = Day
	due, ok := r.Current(key, v)
	if !ok {
		return ""
	}
	return fmt.Sprintf(`expiry-date="%s", rule-id="%s"`, due.At.Format(http.TimeFormat), url.PathEscape(due.Rule))
}

// Prefixes returns the prefixes that hold every key which a rule can touch, in
// order, and none inside another.
func (r Rules) Prefixes() []string {
	var all, outer []string
	for _, rule := range r.enabled {
		all = append(all, rule.scope.prefix)
	}
	slices.Sort(all)
	for _, prefix := range all {
		if outer == nil || !strings.HasPrefix(prefix, outer[len(outer)-1]) {
			outer = append(outer, prefix)
		}
	}
	return outer
}
