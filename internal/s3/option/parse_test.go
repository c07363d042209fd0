package option

import (
	"errors"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"example.com/varve/internal/s3/s3err"
)

var takesAll = Rules{Operation: "Test", Takes: ^Group(0)}

// parse reads name with each of values, from one place.
func parse(rules Rules, at place, name string, values ...string) (*Options, error) {
	var r Request
	fields := http.Header{http.CanonicalHeaderKey(name): values}
	switch at {
	case inHeader:
		r.Header = fields
	case inForm:
		r.Form = fields
	case inQuery:
		for _, value := range values {
			r.Query = append(r.Query, Param{Name: name, Value: value})
		}
	}
	o := new(Options)
	err := o.Parse(&r, rules)
	o.given = nil
	return o, err
}

var samples = []string{"", "1", "true", "ON", "REPLACE", "STANDARD", "b/k", "a=b", "id=ann", "ETag", "AAAAAA==", "CRC32", "2030-01-01T00:00:00Z"}

// checkSame requires an x-amz- option to mean the same in all three places.
func checkSame(t *testing.T, name, text string) {
	t.Helper()
	want, wantErr := parse(takesAll, inHeader, name, text)
	if _, ok := s3err.From(wantErr); wantErr != nil && !ok {
		t.Errorf("%s: %q gave %v, which is not an S3 error", name, text, wantErr)
	}
	for _, at := range []place{inQuery, inForm} {
		if got, err := parse(takesAll, at, name, text); !reflect.DeepEqual(got, want) || !reflect.DeepEqual(err, wantErr) {
			t.Errorf("%s: %q in place %d gave %+v, %v, and as a header %+v, %v", name, text, at, got, err, want, wantErr)
		}
	}
}

func TestAnOptionMeansTheSameEverywhere(t *testing.T) {
	for _, s := range table {
		for _, text := range samples {
			if IsAmz(s.name) {
				checkSame(t, s.name, text)
			}
		}
	}
}

func TestRepeatedAndForeignOptionsAreRefused(t *testing.T) {
	for _, s := range table {
		at := inHeader
		if s.traits&parameter != 0 {
			at = inQuery
		}
		for _, text := range samples[1:] {
			if _, err := parse(takesAll, at, s.name, text, text); err == nil && s.traits&joined == 0 {
				t.Errorf("%s: %q is accepted twice", s.name, text)
			}
			if _, err := parse(Rules{}, at, s.name, text); err == nil && s.group > Common && s.traits&ambient == 0 {
				t.Errorf("%s: %q is ignored by a write that does not take it", s.name, text)
			}
		}
	}
}

func TestOptionsInTwoPlaces(t *testing.T) {
	for query, want := range map[string]error{
		"x-amz-acl=private":                       nil,
		"X-Amz-ACL=public-read":                   s3err.InvalidArgument,
		"content-type=text/html":                  nil, // a browser adds its own
		"x-amz-grant-read=id%3Dann":               s3err.InvalidRequest,
		"x-amz-meta-a=%0A":                        s3err.InvalidArgument,
		"x-amz-object-lock-mode=GOVERNANCE":       s3err.InvalidArgument,
		"expires=" + strings.Repeat("e", MaxSize): s3err.RequestHeaderSectionTooLarge,
		"x-amz-checksum-crc32=AAAAAA==&x-amz-sdk-checksum-algorithm=SHA1": s3err.InvalidRequest,
	} {
		r := Request{Header: http.Header{"X-Amz-Acl": {"private"}, "Content-Type": {"text/plain"}}}
		r.Query, _ = ParseQuery(query)
		var o Options
		err := o.Parse(&r, takesAll)
		if !errors.Is(err, want) || err == nil && (o.ACL.Canned != "private" || o.Object.Header("content-type") != "text/plain") {
			t.Errorf("%.80s: got %+v, %v, want %v", query, o, err, want)
		}
	}
}

func TestPresignersEmptyChecksumIsNoClaim(t *testing.T) {
	for query, want := range map[string]string{"": emptyCRC32, "&x-amz-sdk-checksum-algorithm=CRC32": ""} {
		var r Request
		r.Query, _ = ParseQuery("x-amz-checksum-crc32=AAAAAA%3D%3D" + query)
		var o Options
		if err := o.Parse(&r, takesAll); err != nil || o.Checksum.Sum != want {
			t.Errorf("%q: got %+v, %v", query, o.Checksum, err)
		}
	}
}

func TestSplitChunked(t *testing.T) {
	for header, want := range map[string]string{"": "", "gzip": "gzip", "aws-chunked": "", "aws-chunked, gzip": "gzip", "br, gzip,AWS-Chunked": "br, gzip"} {
		if got, chunked := SplitChunked(header); got != want || chunked != (header != want) {
			t.Errorf("%q: got %q, %v", header, got, chunked)
		}
	}
}

func FuzzOption(f *testing.F) {
	for i := range table {
		f.Add(uint8(i), samples[i%len(samples)])
	}
	f.Fuzz(func(t *testing.T, i uint8, text string) {
		if name := table[int(i)%len(table)].name; IsAmz(name) && ValidHeader(name, text) {
			checkSame(t, name, strings.Trim(text, " \t")) // as HTTP does
		}
	})
}

// Without semicolons, a query means what it does to package url.
func FuzzQuery(f *testing.F) {
	f.Add("a=b+c&&d&e=%41&a=")
	f.Add("a=%zz")
	f.Fuzz(func(t *testing.T, raw string) {
		query, err := ParseQuery(raw)
		want, wantErr := url.ParseQuery(strings.ReplaceAll(raw, ";", "%3B"))
		got := url.Values{}
		for _, p := range query {
			got.Add(p.Name, p.Value)
		}
		if (err == nil) != (wantErr == nil) || err == nil && !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, %v, want %v, %v", got, err, want, wantErr)
		}
	})
}
