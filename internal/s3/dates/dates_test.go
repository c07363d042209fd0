package dates

import (
	"net/http"
	"testing"
	"time"
)

func TestSpellings(t *testing.T) {
	want := time.Date(2022, 8, 9, 1, 1, 1, 0, time.UTC)
	for _, text := range []string{
		"Tue, 09 Aug 2022 01:01:01 GMT", "Tue, 9 Aug 2022 01:01:01 GMT", "Tue,  9 Aug 2022 1:01:01 UTC", "9 Aug 2022 01:01:01 GMT",
		"Tue, 09 Aug 2022 03:01:01 +0200", "Tue, 09 Aug 2022 01:01:01 GMT+00:00", "Mon, 8 Aug 2022 18:01:01 PDT",
		"Tuesday, 09-Aug-22 01:01:01 GMT", "Tue, 09-Aug-2022 01:01:01 GMT", "Tue Aug  9 01:01:01 2022",
		"20220809T010101Z", "2022-08-09T01:01:01Z", "2022-08-09T01:01:01.000Z", "2022-08-09T03:01:01+02:00",
		"2022-08-09T01:01:01.000+0000", "2022-08-09T02:01:01+01", "2022-08-09T01:01:01",
	} {
		if got, ok := Parse(text); !ok || got != want {
			t.Errorf("%q: got %v, %t", text, got, ok)
		}
	}
	for _, text := range []string{"", " ", "Tue ,", "yesterday", "20220809", "Tue, 9 Aug 2022 01:01:01 CEST", "31 Feb 2022 01:01:01 GMT", "2022-08-09 01:01:01"} {
		if got, ok := Parse(text); ok {
			t.Errorf("%q: got %v, want a refusal", text, got)
		}
	}
}

// Whatever is understood means the same once it is written as HTTP does.
func FuzzParse(f *testing.F) {
	f.Add("Tue, 9 Aug 2022 01:01:01 GMT")
	f.Add("2022-08-09T01:01:01.5+02:00")
	f.Fuzz(func(t *testing.T, text string) {
		at, ok := Parse(text)
		if !ok || at.Year() < 1 || at.Year() > 9999 {
			return
		}
		if again, ok := Parse(at.Format(http.TimeFormat)); !ok || !again.Equal(at.Truncate(time.Second)) {
			t.Errorf("%q is %v, and then %v", text, at, again)
		}
	})
}
