package cli

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/dates"
)

const day = 24 * time.Hour

var leadingDays = regexp.MustCompile(`^(\d+(?:\.\d+)?)([dw])(\d.*)?$`)

// parseDuration reads a Go duration that may start with days or weeks: 90s, 3d, 1d12h, 2w.
func parseDuration(text string) (time.Duration, error) {
	plain := text
	if m := leadingDays.FindStringSubmatch(text); m != nil {
		if n, err := strconv.ParseFloat(m[1], 64); err == nil {
			hours := map[string]float64{"d": 24, "w": 7 * 24}[m[2]]
			plain = strconv.FormatFloat(n*hours, 'f', -1, 64) + "h" + m[3]
		}
	}
	d, err := time.ParseDuration(plain)
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a duration; write it like 90s, 15m, 12h or 7d", text)
	}
	return d, nil
}

// FormatDuration is the inverse of parseDuration.
func FormatDuration(d time.Duration) string {
	if d > 0 && d%day == 0 {
		return fmt.Sprintf("%dd", d/day)
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

// parseTime reads RFC 3339, a date or a time in now's zone, or an age before now.
func parseTime(text string, now time.Time) (time.Time, error) {
	t, err := readTime(strings.TrimSpace(text), now)
	if err == nil && !time.Unix(0, int64(meta.TimeOf(t))).Equal(t) {
		err = fmt.Errorf("%q is out of range; use a year from 1678 to 2261", text)
	}
	return t, err
}

func readAge(text string) (time.Duration, bool) {
	text = strings.TrimSpace(text)
	age, err := parseDuration(text)
	return age, err == nil && text != "0"
}

// isAge reports whether a time was written as a duration before now.
func isAge(text string) bool {
	_, ok := readAge(text)
	return ok
}

var (
	spokenAge = regexp.MustCompile(`^-?(\d+(?:\.\d+)?|an?|one|last) ?(s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)( ago)?$`)
	namedAges = map[string]string{"yesterday": "1d", "now": "0s"}
)

// suggestAge returns the duration that a phrase such as "yesterday" or "2 hours ago" probably
// means, or "". It is only suggested, because "yesterday" and "last week" have other readings.
func suggestAge(text string) string {
	m := spokenAge.FindStringSubmatch(strings.ToLower(text))
	switch {
	case m == nil:
		return namedAges[strings.ToLower(text)]
	case m[2] == "m" && strings.Contains(text, "M"): // months, to some
		return ""
	case m[1][0] > '9':
		return "1" + m[2][:1]
	}
	return m[1] + m[2][:1]
}

func readTime(text string, now time.Time) (time.Time, error) {
	if age, ok := readAge(text); ok {
		return now.Add(-age), nil
	}
	if t, ok := dates.Parse(text); ok && strings.HasSuffix(text, " GMT") { // as in a Last-Modified header
		return t, nil
	}
	if age := suggestAge(text); age != "" {
		return time.Time{}, fmt.Errorf("%q is not a time; for that long before now, write %s, or give a date such as %s",
			text, age, now.AddDate(0, 0, -1).Format(time.DateOnly))
	}
	iso := strings.ReplaceAll(strings.Replace(strings.ToUpper(text), " ", "T", 1), " ", "")
	for _, layout := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		for _, zone := range []string{"Z07:00", "Z0700"} {
			if t, err := time.Parse(layout+zone, iso); err == nil && layout != time.DateOnly {
				return t, nil
			}
		}
		if wall, err := time.Parse(layout, iso); err == nil {
			return inZone(text, wall, now.Location())
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a time that can be read in only one way; "+
		`write it like 2026-03-01T14:30:00Z, "2026-03-01 14:30", 2026-03-01 or 2h`, text)
}

// inZone takes the date and time of wall, which was parsed as UTC, to be local to
// zone. It fails if a change of the clocks skips that time or repeats it.
func inZone(text string, wall time.Time, zone *time.Location) (time.Time, error) {
	var found []time.Time
	for _, near := range []time.Time{wall.Add(-day), wall.Add(day)} {
		_, offset := near.In(zone).Zone()
		t := wall.Add(-time.Duration(offset) * time.Second).In(zone)
		if _, actual := t.Zone(); actual == offset && (found == nil || !found[0].Equal(t)) {
			found = append(found, t)
		}
	}
	if len(found) != 1 {
		return time.Time{}, fmt.Errorf("%q is skipped or repeated when the clocks change; add the offset, as in %s",
			text, wall.Format("2006-01-02T15:04:05")+wall.Add(-day).In(zone).Format("Z07:00"))
	}
	return found[0], nil
}
