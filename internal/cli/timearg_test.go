package cli

import (
	"fmt"
	"testing"
	"time"
	_ "time/tzdata" // the machine may have no zones

	"example.com/varve/internal/testing/clitest"
)

func TestParseTime(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	must(t, err)
	now := time.Date(2026, 7, 10, 12, 0, 0, 0, berlin)
	for text, want := range map[string]string{
		"2026-03-01T14:30:00Z":          "2026-03-01T14:30:00Z",
		"2026-03-01t14:30:00.25z":       "2026-03-01T14:30:00.25Z",
		"2026-03-01T14:30:00-05:00":     "2026-03-01T19:30:00Z",
		"2026-03-01 14:30:00 +0200":     "2026-03-01T12:30:00Z",
		"2026-03-01 14:30":              "2026-03-01T13:30:00Z",
		" 2026-07-01T14:30:05 ":         "2026-07-01T12:30:05Z",
		"2026-03-01":                    "2026-02-28T23:00:00Z",
		"2026-03-29 03:00":              "2026-03-29T01:00:00Z",
		"2026-10-25T02:30:00+01:00":     "2026-10-25T01:30:00Z",
		"1969-07-20T20:17:00Z":          "1969-07-20T20:17:00Z",
		"Sun, 01 Mar 2026 14:30:00 GMT": "2026-03-01T14:30:00Z",
		"2h":                            "2026-07-10T08:00:00Z",
		"1d12h":                         "2026-07-08T22:00:00Z",
		"1w":                            "2026-07-03T10:00:00Z",
	} {
		got, err := parseTime(text, now)
		must(t, err)
		clitest.Equal(t, text, got.UTC().Format(time.RFC3339Nano), want)
	}
	for text, want := range map[string]string{
		"01/02/2024":               "write it like",
		"1700000000":               "write it like",
		"0":                        "write it like",
		"-2h":                      "write 2h,",
		"yesterday":                "write 1d, or give a date such as 2026-07-09",
		"2 hours ago":              "write 2h,",
		"an hour ago":              "write 1h,",
		"Last week":                "write 1w,",
		"30min":                    "write 30m,",
		"Sun Mar  1 14:30:00 2026": "write it like",
		"3M":                       "write it like",
		"":                         "write it like",
		"2026-02-30":               "write it like",
		"2026-03-01 14:30 CST":     "write it like",
		"2026-03-29 02:30":         "skipped or repeated",
		"2026-10-25 02:30":         "2026-10-25T02:30:00+02:00",
		"9999-01-01":               "out of range",
		"0001-01-01T00:00:00Z":     "out of range",
	} {
		_, err := parseTime(text, now)
		contains(t, fmt.Sprint(err), want)
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]string{"0": "0s", "90s": "1m30s", "7d": "7d", "2w": "14d", "1.5d": "36h", "10m": "10m", "3601s": "1h0m1s", "48h": "2d"} {
		got, err := parseDuration(text)
		must(t, err)
		clitest.Equal(t, text, FormatDuration(got), want)
	}
	for _, text := range []string{"", "7", "d", "-1d", "1d-1h", "1d2", "999999999d", "7 days"} {
		_, err := parseDuration(text)
		contains(t, fmt.Sprint(err), "is not a duration")
	}
}
