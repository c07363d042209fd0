package cors

import (
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"example.com/varve/internal/s3/s3err"
)

// A set matches a name exactly if one of its patterns does.
func FuzzPatternSet(f *testing.F) {
	for _, name := range []string{"", "ab", "aba", "abba", "x-amz-date", "etag", "etags", "cb", "ca"} {
		f.Add("ab*ba X-Amz-* ETag c*b a*b a*c b*a", name)
		f.Add("*", name)
	}
	f.Fuzz(func(t *testing.T, patterns, name string) {
		texts := strings.Fields(patterns)
		set, name := newPatternSet(texts), strings.ToLower(name)
		want := slices.ContainsFunc(texts, func(text string) bool { return newPattern(text).matches(name) })
		if set.matches(name) != want {
			t.Errorf("%q against %q: want %v", name, texts, want)
		}
	})
}

// An answer is no longer than the request and the rules allow.
func FuzzPreflight(f *testing.F) {
	rules := stored(f)
	f.Add("https://app.example.com", "PUT", "x-amz-a,x-amz-b, ,Content-Type")
	f.Add("abba", "POST", "")
	f.Fuzz(func(t *testing.T, origin, method, headers string) {
		resp, size := http.Header{}, 0
		err := Preflight(rules, request(origin, method, headers), resp)
		for _, values := range resp {
			size += len(values[0])
		}
		if (err == nil) != (resp.Get("Access-Control-Allow-Origin") != "") || size > len(rules)+len(origin)+3*len(headers) {
			t.Errorf("got %v and %v", resp, err)
		}
	})
}

func TestRepeatsAreAnsweredOnce(t *testing.T) {
	rules := withRules(strings.Repeat("<AllowedMethod>GET</AllowedMethod><AllowedHeader>*</AllowedHeader><ExposeHeader>ETag</ExposeHeader>", 3), 1)
	resp := http.Header{}
	err := Preflight(rules, request("a", "GET", "b,a,B,b"), resp)
	for name, want := range map[string]string{"Allow-Methods": "GET", "Allow-Headers": "b, a", "Expose-Headers": "ETag"} {
		if got := resp.Get("Access-Control-" + name); err != nil || got != want {
			t.Errorf("%s: got %q and %v, want %q", name, got, err, want)
		}
	}
	for size, want := range map[int]error{maxRequested: nil, maxRequested + 1: s3err.AccessForbidden} {
		if err := Preflight(rules, request("a", "GET", strings.Repeat("a", size)), resp); !errors.Is(err, want) {
			t.Errorf("asking for %d bytes of headers: got %v, want %v", size, err, want)
		}
	}
}

// upTo joins the texts for 0, 1, 2, ... until they fill size bytes.
func upTo(size int, text func(i int) string) string {
	var all strings.Builder
	for i := 0; all.Len()+len(text(i)) <= size; i++ {
		all.WriteString(text(i))
	}
	return all.String()
}

func BenchmarkCostlyPreflights(b *testing.B) {
	allowed := func(text string) string { return "<AllowedHeader>" + text + "</AllowedHeader>" }
	oneRule := func(text func(int) string, last string) string {
		return withRules(upTo(MaxSize-300, func(i int) string { return allowed(text(i)) })+allowed(last), 1)
	}
	word := func(i int) string { return strconv.FormatInt(int64(i), 36) }
	as := func(n int) string { return strings.Repeat("a", n) }
	short := upTo(maxRequested-2, func(i int) string { return "a" + word(i) + "," })
	long := upTo(maxRequested, func(i int) string { return as(32) + word(i) + as(32) + "," })
	for name, c := range map[string]struct{ rules, headers string }{
		"many patterns": {oneRule(func(i int) string { return "-" + word(i) + "*" }, "*"), short},
		"many shapes":   {oneRule(func(i int) string { return as(i/32) + "*-" + as(i%32) }, as(32)+"*"+as(32)), long},
		"many rules":    {withRules(allowed("a*"), maxRules), short + "b"},
	} {
		b.Run(name, func(b *testing.B) {
			req := request("a", "GET", c.headers)
			for b.Loop() {
				_ = Preflight(c.rules, req, http.Header{})
			}
		})
	}
}
