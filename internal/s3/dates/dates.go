// Package dates reads dates as S3's clients spell them. Every header, parameter and
// document that takes a date uses it.
package dates

import (
	"strings"
	"time"
)

// maxLength is more than any spelling needs.
const maxLength = 64

// isoLayouts are ISO 8601's. Package time also accepts a fraction after the seconds.
var isoLayouts = []string{
	"20060102T150405Z0700", time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
	"2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", time.DateOnly,
}

// httpLayouts are HTTP's and mail's, without the day of the week. The day of the month may
// have one digit.
var httpLayouts = []string{
	"2 Jan 2006 15:04:05 -0700", "2 Jan 2006 15:04:05 -07:00", "2-Jan-06 15:04:05 -0700", "2-Jan-2006 15:04:05 -0700",
	"2 Jan 06 15:04:05 -0700", "Jan 2 15:04:05 2006",
}

// zones are the names that RFC 5322 knows. Package time would take any other name for UTC,
// and so misread the time by hours.
var zones = map[string]string{
	"GMT": "+0000", "UTC": "+0000", "UT": "+0000", "Z": "+0000",
	"EST": "-0500", "EDT": "-0400", "CST": "-0600", "CDT": "-0500", "MST": "-0700", "MDT": "-0600", "PST": "-0800", "PDT": "-0700",
}

// Parse returns the time in UTC, which is also what a date without a zone is in.
func Parse(text string) (time.Time, bool) {
	if text == "" || len(text) > maxLength {
		return time.Time{}, false
	}
	layouts := isoLayouts
	if strings.Contains(text, " ") {
		layouts, text = httpLayouts, normalize(text)
	}
	for _, layout := range layouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UTC(), true
		}
	}
	return time.Time{}, false
}

// normalize drops the day of the week, and makes the zone a number.
func normalize(text string) string {
	words := strings.Fields(strings.ReplaceAll(text, ",", " "))
	if len(words) < 2 {
		return text
	}
	if isWeekday(words[0]) {
		words = words[1:]
	}
	zone := &words[len(words)-1]
	if offset, ok := zones[strings.ToUpper(*zone)]; ok {
		*zone = offset
	}
	*zone = strings.TrimPrefix(*zone, "GMT") // Java writes GMT+00:00
	return strings.Join(words, " ")
}

func isWeekday(word string) bool {
	for day := range time.Saturday + 1 {
		if name := day.String(); strings.EqualFold(word, name) || strings.EqualFold(word, name[:3]) {
			return true
		}
	}
	return false
}
