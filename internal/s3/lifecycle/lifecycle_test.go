package lifecycle

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

var start = time.Date(2030, 1, 15, 10, 30, 0, 0, time.UTC)

func midnight(day int) time.Time { return time.Date(2030, 1, day, 0, 0, 0, 0, time.UTC) }

func object(size int64, tags ...meta.Field) *meta.Version {
	return &meta.Version{Size: size, Committed: meta.TimeOf(start), Modified: 1, Attrs: meta.Attrs{Tags: tags}}
}

var marker = &meta.Version{Marker: true, Committed: meta.TimeOf(start)}

func inJSON(rules ...string) string {
	var objects []string
	for _, rule := range rules {
		if !strings.Contains(rule, `"Status"`) {
			rule = `"Status": "Enabled", ` + rule
		}
		objects = append(objects, "{"+rule+"}")
	}
	return `{"Rules": [` + strings.Join(objects, ", ") + `]}`
}

func rulesOf(t *testing.T, day time.Duration, rules ...string) Rules {
	t.Helper()
	c, err := ParseJSON([]byte(inJSON(rules...)))
	if err != nil {
		t.Fatal(err)
	}
	r, err := Load(c.String(), day)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// when returns the zero time for never.
func when(due Due, _ bool) time.Time { return due.At }

func wantTime(t *testing.T, got, want time.Time) {
	t.Helper()
	if !got.Equal(want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

const (
	whole     = `"Filter": {}, `
	threeDays = `"Expiration": {"Days": 3}`
)

func TestFilters(t *testing.T) {
	red, big := meta.Field{Name: "team", Value: "red"}, meta.Field{Name: "big"}
	v := object(100, red, big)
	for filter, want := range map[string]bool{
		`"Prefix": "logs/"`:                                  true,
		`"Prefix": "Logs/"`:                                  false,
		`"Filter": {"Prefix": "logs/a/"}`:                    false,
		`"Filter": {"Tag": {"Key": "team", "Value": "red"}}`: true,
		`"Filter": {"Tag": {"Key": "team", "Value": ""}}`:    false,
		`"Filter": {"ObjectSizeGreaterThan": 99}`:            true,
		`"Filter": {"ObjectSizeGreaterThan": 100}`:           false,
		`"Filter": {"ObjectSizeLessThan": 101}`:              true,
		`"Filter": {"ObjectSizeLessThan": 100}`:              false,
		`"Filter": {"And": {"Prefix": "l", "ObjectSizeLessThan": 200, "Tags": [{"Key": "big"}, {"Key": "team", "Value": "red"}]}}`: true,
		`"Filter": {"And": {"Tags": [{"Key": "big"}, {"Key": "old"}]}}`:                                                            false,
		`"Filter": {"Prefix": "logs/x", "And": {"Prefix": "logs/"}}`:                                                               false,
		`"Filter": {}, "Status": "Disabled"`:                                                                                       false,
	} {
		if _, got := rulesOf(t, 0, filter+", "+threeDays).Current("logs/a", v); got != want {
			t.Errorf("%s: got %v", filter, got)
		}
	}
}

func TestCurrent(t *testing.T) {
	wantTime(t, when(rulesOf(t, 0, whole+threeDays).Current("k", object(0))), midnight(19))
	wantTime(t, when(rulesOf(t, 10*time.Second, whole+threeDays).Current("k", object(0))), start.Add(30*time.Second))
	wantTime(t, when(rulesOf(t, 0, whole+threeDays).Current("k", marker)), time.Time{})
	wantTime(t, when(Rules{}.Current("k", object(0))), time.Time{})
	for days, year := range map[string]int{"146097": 2430, "2147483647": 9999} { // 400 years are more than a Duration holds
		if at := when(rulesOf(t, 0, whole+`"Expiration": {"Days": `+days+`}`).Current("k", object(0))); at.Year() != year {
			t.Errorf("%s days end at %v, want %d", days, at, year)
		}
	}
	r := rulesOf(t, time.Second, whole+threeDays, `"ID": "a \"b\"", "Prefix": "k", "Expiration": {"Date": "2030-01-17"}`)
	for key, want := range map[string]string{
		"j": `expiry-date="Sat, 19 Jan 2030 00:00:00 GMT", rule-id="rule-1"`,
		"k": `expiry-date="Thu, 17 Jan 2030 00:00:00 GMT", rule-id="a%20%22b%22"`,
	} {
		if got := r.ExpirationHeader(key, object(0)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestNoncurrent(t *testing.T) {
	r := rulesOf(t, 0, whole+threeDays,
		whole+`"NoncurrentVersionExpiration": {"NoncurrentDays": 1, "NewerNoncurrentVersions": 2}`,
		`"Prefix": "tmp/", "NoncurrentVersionExpiration": {"NoncurrentDays": 5}`)
	since := meta.TimeOf(midnight(20))
	wantTime(t, when(r.Noncurrent("k", object(0), since, 1)), time.Time{})
	wantTime(t, when(r.Noncurrent("k", object(0), since, 2)), midnight(21))
	wantTime(t, when(r.Noncurrent("k", marker, since, 2)), midnight(21))
	wantTime(t, when(r.Noncurrent("tmp/k", object(0), since, 0)), midnight(25))
	wantTime(t, when(r.Noncurrent("k", object(0), 1, 2)), midnight(17)) // the successor's clock was behind
}

func TestLoneMarker(t *testing.T) {
	for rule, want := range map[string]time.Time{
		whole + `"Expiration": {"ExpiredObjectDeleteMarker": true}`:  start,
		whole + `"Expiration": {"ExpiredObjectDeleteMarker": false}`: {},
		whole + threeDays: midnight(19),
		`"Filter": {"ObjectSizeLessThan": 5}, ` + threeDays: {},
	} {
		wantTime(t, when(rulesOf(t, 0, rule).LoneMarker("k", marker)), want)
		wantTime(t, when(rulesOf(t, 0, rule).LoneMarker("k", object(0))), time.Time{})
	}
}

func TestAbortUpload(t *testing.T) {
	r := rulesOf(t, 0, whole+threeDays, `"Prefix": "tmp/", "AbortIncompleteMultipartUpload": {"DaysAfterInitiation": 1}`)
	wantTime(t, when(r.AbortUpload("tmp/k", meta.TimeOf(start))), midnight(17))
	wantTime(t, when(r.AbortUpload("k", meta.TimeOf(start))), time.Time{})
}

func TestPrefixes(t *testing.T) {
	under := func(prefix string) string { return `"Prefix": "` + prefix + `", ` + threeDays }
	got := rulesOf(t, 0, under("b/"), under("a/x"), under("a/"), under("b/"), under("")+`, "Status": "Disabled"`).Prefixes()
	if !slices.Equal(got, []string{"a/", "b/"}) {
		t.Errorf("got %q", got)
	}
}

var refused = map[string]error{
	`{"Rules": []}`:   s3err.MalformedXML,
	inJSON(threeDays): s3err.MalformedXML,
	inJSON(whole + `"Prefix": "", ` + threeDays):                                                            s3err.MalformedXML,
	inJSON(whole + `"Status": "enabled", ` + threeDays):                                                     s3err.MalformedXML,
	inJSON(whole + `"ID": "x"`):                                                                             s3err.InvalidRequest,
	inJSON(whole + `"ID": "` + strings.Repeat("x", maxID+1) + `", ` + threeDays):                            s3err.InvalidArgument,
	inJSON(whole+`"ID": "x", `+threeDays, whole+`"ID": "x", `+threeDays):                                    s3err.InvalidArgument,
	inJSON(`"Filter": {"Prefx": "tmp/"}, ` + threeDays):                                                     s3err.InvalidArgument,
	inJSON(`"Prefix": "\u0001", ` + threeDays):                                                              s3err.InvalidArgument,
	inJSON(`"Filter": {"Prefix": "a", "And": {"Prefix": "b"}}, ` + threeDays):                               s3err.InvalidArgument,
	inJSON(`"Filter": {"ObjectSizeGreaterThan": -1}, ` + threeDays):                                         s3err.InvalidArgument,
	inJSON(`"Filter": {"ObjectSizeGreaterThan": 5, "ObjectSizeLessThan": 5}, ` + threeDays):                 s3err.InvalidArgument,
	inJSON(`"Filter": {"And": {"Tags": [{"Key": "a"}, {"Key": "a"}]}}, ` + threeDays):                       s3err.InvalidRequest,
	inJSON(whole + `"Expiration": {}`):                                                                      s3err.MalformedXML,
	inJSON(whole + `"Expiration": {"Days": 0}`):                                                             s3err.InvalidArgument,
	inJSON(whole + `"Expiration": {"Days": 1, "Date": "2030-01-01"}`):                                       s3err.MalformedXML,
	inJSON(whole + `"Expiration": {"Days": 1, "ExpiredObjectDeleteMarker": true}`):                          s3err.MalformedXML,
	inJSON(whole + `"Expiration": {"Date": "2030-01-01T00:00:00+01:00"}`):                                   s3err.InvalidArgument,
	inJSON(whole + `"Expiration": {"Date": "soon"}`):                                                        s3err.InvalidArgument,
	inJSON(whole + `"NoncurrentVersionExpiration": {"NewerNoncurrentVersions": 1}`):                         s3err.InvalidArgument,
	inJSON(whole + `"NoncurrentVersionExpiration": {"NoncurrentDays": 1, "NewerNoncurrentVersions": 101}`):  s3err.InvalidArgument,
	inJSON(whole + `"AbortIncompleteMultipartUpload": {}`):                                                  s3err.InvalidArgument,
	inJSON(`"Filter": {"Tag": {"Key": "a"}}, "AbortIncompleteMultipartUpload": {"DaysAfterInitiation": 1}`): s3err.InvalidRequest,
	inJSON(`"Filter": {"Tag": {"Key": "a"}}, "Expiration": {"ExpiredObjectDeleteMarker": true}`):            s3err.InvalidRequest,
	inJSON(whole + threeDays + `, "Transitions": [{"Days": 1, "StorageClass": "GLACIER"}]`):                 s3err.NotImplemented,

	inJSON(whole + `"NoncurrentVersionTransitions": [{"NoncurrentDays": 1, "StorageClass": "GLACIER"}]`):           s3err.NotImplemented,
	inJSON(whole + `"NoncurrentVersionTransitions": [{"NoncurrentDays": 1}]`):                                      s3err.MalformedXML,
	inJSON(whole + `"NoncurrentVersionTransitions": [{"Days": 1, "StorageClass": "GLACIER"}]`):                     s3err.MalformedXML,
	inJSON(whole + `"Transitions": [{"Days": 1, "StorageClass": "FRIDGE"}]`):                                       s3err.MalformedXML,
	inJSON(whole + `"Transitions": [{"StorageClass": "GLACIER"}]`):                                                 s3err.MalformedXML,
	inJSON(whole + `"Transitions": [{"Days": -1, "StorageClass": "GLACIER"}]`):                                     s3err.InvalidArgument,
	inJSON(whole + `"Transitions": [{"Date": "20220927", "StorageClass": "GLACIER"}]`):                             s3err.InvalidArgument,
	inJSON(whole+`"Transitions": [{"Days": 1, "StorageClass": "GLACIER"}]`, whole+`"ID": "idle"`):                  s3err.InvalidRequest,
	inJSON(`"Filter": {"Tag": {"Key": "` + strings.Repeat("k", maxTagKey+1) + `"}}, ` + threeDays):                 s3err.InvalidRequest,
	inJSON(`"Filter": {"Tag": {"Key": "k", "Value": "` + strings.Repeat("v", maxTagValue+1) + `"}}, ` + threeDays): s3err.InvalidRequest,
}

func TestRefusedRules(t *testing.T) {
	for doc, want := range refused {
		if _, err := ParseJSON([]byte(doc)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", doc, err, want)
		}
	}
}

const twoRules = `<LifecycleConfiguration xmlns="http://s3.amazonaws.com/doc/2006-03-01/">` +
	`<Rule><ID>rule-2</ID><Prefix></Prefix><Status>Disabled</Status><Expiration><Date>2030-01-01T00:00:00Z</Date></Expiration></Rule>` +
	`<Rule><ID>rule-1</ID><Filter><And><Prefix>a&amp;</Prefix><Tag><Key>k</Key><Value>v</Value></Tag></And></Filter>` +
	`<Status>Enabled</Status><Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>`

func TestXMLKeepsItsShape(t *testing.T) {
	if c, err := Parse([]byte(strings.Replace(twoRules, "<ID>rule-2</ID>", "", 1))); err != nil || c.String() != twoRules {
		t.Errorf("got %v, %v", c, err)
	}
}

func TestSpellingsOfADate(t *testing.T) {
	for _, text := range []string{
		"2030-01-17", "2030-01-17 00:00:00Z", "2030-01-17T00:00:00.000+0000", "2030-01-17 05:30:00+05:30", " 2030-01-17 ",
		"Thu, 17 Jan 2030 00:00:00 GMT",
	} {
		wantTime(t, when(rulesOf(t, 0, whole+`"Expiration": {"Date": "`+text+`"}`).Current("k", object(0))), midnight(17))
	}
}

// A filter that was skipped would expire the whole bucket.
func TestUnknownFilterIsNeverSkipped(t *testing.T) {
	doc := strings.ReplaceAll(twoRules, "And>", "Or>")
	if _, err := Parse([]byte(doc)); !errors.Is(err, s3err.MalformedXML) {
		t.Errorf("Parse: got %v", err)
	}
	for _, filter := range []string{`{"Prefix": null}`, `{"ObjectSizeGreaterThan": null}`, `{"Prefix": "logs/", "Prefix": ""}`} {
		if c, err := ParseJSON([]byte(inJSON(`"Filter": ` + filter + `, "Expiration": {"Days": 1}`))); !errors.Is(err, s3err.InvalidArgument) {
			t.Errorf("%s: got %v, %v", filter, c, err)
		}
	}
	if r, err := Load(doc, 0); !errors.Is(err, codec.ErrCorrupt) || r.Prefixes() != nil {
		t.Errorf("Load: got %v, %v", r, err)
	}
}

// What is accepted can be stored and loaded, and no count of days ends before it begins.
func FuzzParse(f *testing.F) {
	f.Add([]byte(twoRules))
	f.Add([]byte(inJSON(whole + `"NoncurrentVersionExpiration": {"NoncurrentDays": 999999}`)))
	for doc := range refused {
		f.Add([]byte(doc))
	}
	f.Fuzz(func(t *testing.T, doc []byte) {
		for _, parse := range []func([]byte) (*Config, error){Parse, ParseJSON} {
			c, err := parse(doc)
			if err != nil {
				continue
			}
			if again, err := Parse([]byte(c.String())); err != nil || again.String() != c.String() {
				t.Fatalf("%s came back as %s, %v", c, again, err)
			}
			r, err := Load(c.String(), 0)
			if due, ok := r.Noncurrent("k", object(1), 0, maxNewer); err != nil || ok && !due.At.After(start) {
				t.Fatalf("%s: got %v, %v", c, due, err)
			}
		}
	})
}
