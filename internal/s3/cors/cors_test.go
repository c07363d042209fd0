package cors

import (
	"errors"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"example.com/varve/internal/s3/s3err"
)

const rulesJSON = `{"CORSRules": [
	{"AllowedOrigins": ["https://*.example.com"], "AllowedMethods": ["PUT", "GET"],
	 "AllowedHeaders": ["x-amz-*", "Content-Type"], "ExposeHeaders": ["ETag"], "MaxAgeSeconds": 0},
	{"ID": "all", "AllowedOrigins": ["*"], "AllowedMethods": ["GET"]},
	{"AllowedOrigins": ["ab*ba"], "AllowedMethods": ["POST"]}]}`

func stored(t testing.TB) string {
	c, err := ParseJSON([]byte(rulesJSON))
	if err != nil {
		t.Fatal(err)
	}
	return c.String()
}

func request(origin, method, headers string) http.Header {
	return http.Header{"Origin": {origin}, requestMethod: {method}, requestHeaders: {headers}}
}

func TestPreflightAnswer(t *testing.T) {
	got := http.Header{}
	err := Preflight(stored(t), request("https://app.example.com", "PUT", "X-Amz-Date,content-type"), got)
	want := http.Header{
		"Access-Control-Allow-Origin":      {"https://app.example.com"},
		"Access-Control-Allow-Credentials": {"true"},
		"Access-Control-Allow-Methods":     {"PUT, GET"},
		"Access-Control-Allow-Headers":     {"x-amz-date, content-type"},
		"Access-Control-Expose-Headers":    {"ETag"},
		"Access-Control-Max-Age":           {"0"},
		"Vary":                             {"Origin, Access-Control-Request-Headers, Access-Control-Request-Method"},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestPreflightRefusals(t *testing.T) {
	for r, want := range map[[3]string]error{
		{"abba", "POST"}:                              nil,
		{"aba", "POST"}:                               s3err.AccessForbidden,
		{"https://app.example.com.test", "PUT"}:       s3err.AccessForbidden,
		{"https://app.example.com", "DELETE"}:         s3err.AccessForbidden,
		{"https://app.example.com", "PUT", "x-other"}: s3err.AccessForbidden,
		{"", "GET"}:                                   s3err.BadRequest,
		{"https://app.example.com", ""}:               s3err.BadRequest,
	} {
		resp := http.Header{}
		err := Preflight(stored(t), request(r[0], r[1], r[2]), resp)
		if !errors.Is(err, want) || (resp.Get("Access-Control-Allow-Origin") != "") != (want == nil) {
			t.Errorf("%q: got %v, %v, want %v", r, resp, err, want)
		}
	}
	if err := Preflight("", request("a", "GET", ""), http.Header{}); !errors.Is(err, s3err.AccessForbidden) {
		t.Errorf("without rules: got %v", err)
	}
}

func TestAnnotate(t *testing.T) {
	for r, want := range map[[2]string]string{{"https://other.test", "GET"}: "*", {"https://other.test", "PUT"}: "", {"", "GET"}: ""} {
		resp := http.Header{}
		Annotate(stored(t), r[1], http.Header{"Origin": {r[0]}}, resp)
		if resp.Get("Access-Control-Allow-Origin") != want || resp.Get("Access-Control-Allow-Credentials") != "" || resp.Get("Vary") == "" {
			t.Errorf("%q: got %v", r, resp)
		}
	}
}

func withRules(extra string, n int) string {
	rule := "<CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod>" + extra + "</CORSRule>"
	return "<CORSConfiguration>" + strings.Repeat(rule, n) + "</CORSConfiguration>"
}

var documents = map[string]error{
	withRules("", maxRules):                                   nil,
	withRules("", maxRules+1):                                 s3err.MalformedXML,
	withRules("", 0):                                          s3err.MalformedXML,
	withRules(strings.Repeat(" ", MaxSize), 1):                s3err.MaxMessageLengthExceeded,
	withRules("<AllowedMethod>PATCH</AllowedMethod>", 1):      s3err.InvalidRequest,
	withRules("<AllowedOrigin>*.*</AllowedOrigin>", 1):        s3err.InvalidRequest,
	withRules("<ExposeHeader>*</ExposeHeader>", 1):            s3err.InvalidRequest,
	withRules("<ExposeHeader>a&#10;b</ExposeHeader>", 1):      s3err.InvalidRequest,
	withRules("<MaxAgeSeconds>-1</MaxAgeSeconds>", 1):         s3err.MalformedXML,
	withRules("<MaxAgeSeconds/>", 1):                          s3err.MalformedXML,
	withRules("<ID>"+strings.Repeat("é", maxID)+"</ID>", 1):   nil,
	withRules("<ID>"+strings.Repeat("e", maxID+1)+"</ID>", 1): s3err.InvalidArgument,
	withRules("<AllowedHeaders>*</AllowedHeaders>", 1):        s3err.MalformedXML,
	"<CORSConfiguration><CORSRule/></CORSConfiguration>":      s3err.MalformedXML,
}

func TestParse(t *testing.T) {
	for doc, want := range documents {
		if _, err := Parse([]byte(doc)); !errors.Is(err, want) {
			t.Errorf("%.200s: got %v, want %v", doc, err, want)
		}
	}
}

// What is stored is what was accepted.
func FuzzParse(f *testing.F) {
	f.Add([]byte(rulesJSON))
	f.Add([]byte(stored(f)))
	f.Fuzz(func(t *testing.T, doc []byte) {
		for _, parse := range []func([]byte) (*Config, error){Parse, ParseJSON} {
			c, err := parse(doc)
			if err != nil {
				continue
			}
			matchers, err := load(c.String())
			var rules []rule
			for _, m := range matchers {
				rules = append(rules, m.rule)
			}
			if again := (&Config{document{Rules: rules}}); err != nil || again.String() != c.String() {
				t.Fatalf("%s came back as %s, %v", c, again, err)
			}
		}
	})
}
