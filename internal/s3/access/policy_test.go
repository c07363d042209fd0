package access

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/s3err"
)

const (
	allow      = `"Effect": "Allow", `
	deny       = `"Effect": "Deny", `
	anyone     = `"Principal": "*", `
	anything   = `"Action": "s3:*", `
	anywhere   = `"Resource": ["arn:aws:s3:::pics", "arn:aws:s3:::pics/*"]`
	everything = anyone + anything + anywhere
)

func policyOf(statements ...string) string {
	return `{"Version": "2012-10-17", "Statement": [{` + strings.Join(statements, "}, {") + `}]}`
}

func onCondition(condition string) string {
	return policyOf(allow + everything + `, "Condition": {` + condition + `}`)
}

func withPolicy(t testing.TB, doc string) *meta.Bucket {
	t.Helper()
	b := newBucket(nil)
	if err := SetPolicy(&b.Settings, b.Name, []byte(doc)); err != nil {
		t.Fatalf("%s: %v", doc, err)
	}
	return b
}

func TestStatements(t *testing.T) {
	principal := func(p string) string { return policyOf(allow + `"Principal": ` + p + `, ` + anything + anywhere) }
	resource := func(r string) string {
		return policyOf(allow + anyone + anything + `"Resource": "arn:aws:s3:::` + r + `"`)
	}
	for _, c := range []struct {
		doc    string
		action Action
		key    string
		want   string
	}{
		{principal(`{"AWS": "*"}`), GetObject, "k", all},
		{principal(`{"AWS": ["bob", "arn:aws:iam:::user/eve"]}`), GetObject, "k", "ann bob eve"},
		{principal(`{"AWS": "arn:aws:iam::bob:root"}`), GetObject, "k", "ann bob"},
		{principal(`{"CanonicalUser": "eve"}`), GetObject, "k", "ann eve"},
		{principal(`"*"`), PutBucketPolicy, "", "ann"},

		{resource("pics"), ListBucket, "", all},
		{resource("pics"), GetObject, "k", "ann"},
		{resource("pics/*"), ListBucket, "k", "ann"},
		{resource("*"), ListBucket, "", all},
		{resource("pi*"), GetObject, "a/b", all},
		{resource("*/*"), ListBucket, "", "ann"},
		{resource("pics/a/*.p?g"), GetObject, "a/b/é.pég", all},
		{resource("pics/a/*.p?g"), GetObject, "A/b.png", "ann"},
		{resource("pics/home/${aws:username}/*"), PutObject, "home/bob/k", "ann bob"},
		{resource("pics/home/${aws:username}/*"), PutObject, "home//k", "ann"},
		{resource("pics/${aws:username, 'guest'}"), PutObject, "guest", "ann -"},
		{resource("pics/${*}"), PutObject, "k", "ann"},
		{resource("pics/${*}"), PutObject, "*", all},
		{strings.Replace(resource("pics/${aws:username}"), "2012", "2008", 1), PutObject, "bob", "ann"},

		{policyOf(allow + anyone + `"Action": "S3:get*", ` + anywhere), GetObjectVersion, "k", all},
		{policyOf(allow + anyone + `"Action": "s3:GetObject", ` + anywhere), GetObjectVersion, "k", "ann"},
		{policyOf(allow + anyone + `"Action": "s3:RestoreObject", ` + anywhere), GetObject, "k", "ann"},
		{policyOf(allow + anyone + `"NotAction": "s3:Delete*", ` + anywhere), PutObject, "k", all},
		{policyOf(allow + anyone + `"NotAction": "s3:Delete*", ` + anywhere), DeleteObject, "k", "ann"},
		{policyOf(allow + anyone + anything + `"NotResource": "arn:aws:s3:::pics/secret/*"`), GetObject, "secret/k", "ann"},
		{policyOf(allow + anyone + anything + `"NotResource": "arn:aws:s3:::pics/secret/*"`), GetObject, "k", all},

		{policyOf(allow+everything, deny+`"Principal": {"AWS": "eve"}, `+anything+anywhere), GetObject, "k", "ann bob -"},
		{policyOf(allow+everything, deny+`"NotPrincipal": {"AWS": "bob"}, `+anything+anywhere), GetObject, "k", "bob"},
		{policyOf(deny + everything), GetObject, "k", ""},
		{policyOf(deny + everything), DeleteBucketPolicy, "", "ann"},
	} {
		b := withPolicy(t, c.doc)
		wantAllowed(t, c.doc, Request{Action: c.action, Bucket: b, Key: c.key}, c.want)
		b.Name = "renamed"
		wantAllowed(t, "renamed, "+c.doc, Request{Action: c.action, Bucket: b, Key: c.key}, c.want)
	}
}

func TestPolicyDoesNotGiveAwayOthersObjects(t *testing.T) {
	b := withPolicy(t, policyOf(allow+everything))
	wantAllowed(t, "bob's", Request{Action: GetObject, Bucket: b, Key: "k", Object: newObject(b, "bob", nil)}, "bob")
}

func TestUnreadablePolicyDenies(t *testing.T) {
	b := newBucket(canned("public-read"))
	b.Policy = onCondition(`"FromTheFuture": {"aws:userid": "x"}`)
	wantAllowed(t, "unreadable", Request{Action: ListBucket, Bucket: b}, "")
	wantAllowed(t, "unreadable", Request{Action: PutBucketPolicy, Bucket: b}, "ann")
}

// bobsRequest has a value for most keys.
func bobsRequest(b *meta.Bucket, action Action) *Request {
	now := time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	r := httptest.NewRequest(http.MethodGet, "/pics?prefix=a%2Fb&max-keys=10", nil)
	r.RemoteAddr, r.TLS = "[::ffff:192.0.2.7]:999", &tls.ConnectionState{Version: tls.VersionTLS13}
	r.Header = headers("Referer", "*", "x-amz-acl", private, "x-amz-copy-source", "/pics/%73ecret/k", "X-Forwarded-For", "10.0.0.1")
	return &Request{
		Identity: auth.Identity{User: "bob", AuthType: "REST-HEADER", Age: time.Second},
		Action:   action, Bucket: b, HTTP: r, Now: now,
		Object:    &meta.Attrs{Tags: []meta.Field{{Name: "Team", Value: "red"}}},
		Tags:      []meta.Field{{Name: "a", Value: "1"}, {Name: "b", Value: ""}},
		Retention: meta.Retention{Mode: meta.Governance, Until: meta.TimeOf(now.Add(25 * time.Hour))},
	}
}

var conditions = map[string]bool{
	`"StringEquals": {"s3:prefix": ["x", "a/b"]}`:                                          true,
	`"StringEquals": {"s3:prefix": "a/*"}`:                                                 false,
	`"StringLike": {"S3:Prefix": "a/*"}`:                                                   true,
	`"StringNotLike": {"s3:prefix": ["x", "a/*"]}`:                                         false,
	`"StringEqualsIgnoreCase": {"s3:x-amz-acl": "PRIVATE"}`:                                true,
	`"StringEquals": {"s3:x-amz-acl": "private", "aws:username": "eve"}`:                   false,
	`"StringLike": {"s3:prefix": "${aws:Referer}"}`:                                        false,
	`"StringNotLike": {"s3:x-amz-copy-source": "pics/secret/*"}`:                           false,
	`"StringLike": {"s3:x-amz-copy-source": "/pics/secret/*"}`:                             true,
	`"StringEquals": {"s3:authType": "REST-HEADER", "aws:userid": "bob"}`:                  true,
	`"ArnLike": {"aws:PrincipalArn": "arn:aws:iam::*:user/b*"}`:                            true,
	`"ArnNotEquals": {"aws:PrincipalArn": "arn:aws:iam::bob:root"}`:                        false,
	`"StringEquals": {"s3:ExistingObjectTag/Team": "red"}`:                                 true,
	`"StringEquals": {"s3:ExistingObjectTag/team": "red"}`:                                 false,
	`"StringEquals": {"s3:RequestObjectTag/b": ""}`:                                        true,
	`"ForAllValues:StringEquals": {"s3:RequestObjectTagKeys": ["a", "b"]}`:                 true,
	`"ForAllValues:StringEquals": {"s3:RequestObjectTagKeys": "a"}`:                        false,
	`"ForAnyValue:StringEquals": {"s3:RequestObjectTagKeys": "a"}`:                         true,
	`"ForAnyValue:StringNotEquals": {"s3:RequestObjectTagKeys": "a"}`:                      true,
	`"ForAllValues:StringNotEquals": {"s3:RequestObjectTagKeys": "a"}`:                     false,
	`"StringEquals": {"s3:delimiter": "/"}`:                                                false,
	`"StringNotEquals": {"s3:delimiter": "/"}`:                                             true,
	`"StringEqualsIfExists": {"s3:delimiter": "/"}`:                                        true,
	`"StringEqualsIfExists": {"s3:prefix": "/"}`:                                           false,
	`"ForAllValues:StringEquals": {"s3:delimiter": "/"}`:                                   true,
	`"ForAnyValue:StringNotEquals": {"s3:delimiter": "/"}`:                                 false,
	`"Null": {"s3:delimiter": true, "s3:prefix": "false"}`:                                 true,
	`"Null": {"s3:prefix": true}`:                                                          false,
	`"Bool": {"aws:SecureTransport": false}`:                                               false,
	`"NumericGreaterThan": {"s3:TlsVersion": 1.2, "s3:signatureAge": 999}`:                 true,
	`"NumericLessThan": {"s3:max-keys": "9"}`:                                              false,
	`"NumericLessThanEquals": {"s3:max-keys": 10}`:                                         true,
	`"NumericEquals": {"s3:object-lock-remaining-retention-days": 2}`:                      true,
	`"DateGreaterThan": {"aws:CurrentTime": "2030-01-02T04:04:04+01:00"}`:                  true,
	`"DateLessThan": {"aws:EpochTime": "2030-01-02"}`:                                      false,
	`"IpAddress": {"aws:SourceIp": ["2001:db8::/32", "192.0.2.0/24"]}`:                     true,
	`"IpAddress": {"aws:SourceIp": "10.0.0.1"}`:                                            false,
	`"Bool": {"aws:SecureTransport": true}, "NotIpAddress": {"aws:SourceIp": "192.0.2.7"}`: false,
}

func TestConditions(t *testing.T) {
	for condition, want := range conditions {
		b := withPolicy(t, onCondition(condition))
		if got := Decide(bobsRequest(b, ListBucket)) == nil; got != want {
			t.Errorf("%s: got %v", condition, got)
		}
		if got := NeedsObject(b); got != strings.Contains(condition, "ExistingObjectTag") {
			t.Errorf("%s: NeedsObject is %v", condition, got)
		}
	}
}

func TestPrefixInTheQueryOpensNothingElse(t *testing.T) {
	b := withPolicy(t, onCondition(`"StringLike": {"s3:prefix": "a/*"}`))
	wantError(t, "a read", Decide(bobsRequest(b, GetObject)), s3err.AccessDenied)
	missing := bobsRequest(b, ListBucket)
	for key, want := range map[string]error{"a/k": nil, "secret": s3err.AccessDenied} {
		missing.Key = key
		wantError(t, key, Decide(missing), want)
	}
}

func TestPartsNeedNotRepeatTheUploadsHeaders(t *testing.T) {
	for _, doc := range []string{
		onCondition(`"StringEquals": {"s3:x-amz-acl": "bucket-owner-full-control"}`),
		policyOf(allow+everything, deny+anyone+anything+anywhere+`, "Condition": {"Null": {"s3:x-amz-acl": true}}`),
	} {
		r := Request{Identity: auth.Identity{User: "bob"}, Action: PutObject, Bucket: withPolicy(t, doc), Key: "k"}
		for initiator, want := range map[string]error{"bob": nil, "eve": s3err.AccessDenied, "": s3err.AccessDenied} {
			r.Initiator = initiator
			wantError(t, "begun by "+initiator+" under "+doc, Decide(&r), want)
		}
	}
	r := bobsRequest(withPolicy(t, onCondition(`"IpAddress": {"aws:SourceIp": "10.0.0.1"}`)), PutObject)
	r.Initiator = "bob"
	wantError(t, "another kind of condition", Decide(r), s3err.AccessDenied)
}

func TestObjectCreationOperation(t *testing.T) {
	r := bobsRequest(withPolicy(t, onCondition(`"Bool": {"s3:ObjectCreationOperation": false}`)), PutObject)
	for line, want := range map[[2]string]error{
		{"POST", "?uploads"}: nil, {"PUT", "?uploadId=u"}: nil, {"POST", "?uploadId=u"}: s3err.AccessDenied, {"PUT"}: s3err.AccessDenied,
	} {
		r.HTTP = httptest.NewRequest(line[0], "/pics/k"+line[1], nil)
		wantError(t, line[0]+line[1], Decide(r), want)
	}
}

// refusedPolicies maps each to a part of its message.
var refusedPolicies = map[string]string{
	``:                                "ends too early",
	"{\n\"Statement\": [,]}":          "line 2",
	`[]`:                              "must be a JSON object",
	`{"Statement": []}`:               "no Statement",
	`{"Version": "2020"}`:             "Version",
	`[[[[[[[[]]]]]]]]`:                "nest",
	"\"\xff\"":                        "UTF-8",
	policyOf(everything):              "Effect",
	policyOf(allow+everything) + "{}": "more after",
	policyOf(allow+everything) + strings.Repeat(" ", MaxPolicySize):                            "larger",
	policyOf(allow + deny + everything):                                                        `"Effect" twice`,
	policyOf(allow + everything + `, "Conditions": {}`):                                        `"Conditions"`,
	policyOf(allow + everything + `, "Condition": null`):                                       "null",
	policyOf(allow + anything + anywhere):                                                      "Principal",
	policyOf(allow + `"NotPrincipal": "*", ` + anything + anywhere):                            "only with Deny",
	policyOf(allow + `"Principal": {}, ` + anything + anywhere):                                "empty",
	policyOf(allow + `"Principal": {"Service": "x"}, ` + anything + anywhere):                  "Service",
	policyOf(deny + `"Principal": {"AWS": "arn:aws:iam::1:user/bob"}, ` + anything + anywhere): "user/bob",
	policyOf(deny + anyone + `"Action": "s3:GetObjekt", ` + anywhere):                          "GetObjekt",
	policyOf(deny + `"NotAction": "s3:*", ` + everything):                                      "either Action",
	policyOf(deny + anyone + anything + `"Resource": "pics/*"`):                                "does not start",
	policyOf(deny + anyone + anything + `"Resource": "arn:aws:s3:::docs/*"`):                   "not the bucket",
	onCondition(`"StringSounds": {"s3:prefix": "a"}`):                                          "StringSounds",
	onCondition(`"NullIfExists": {"s3:prefix": true}`):                                         "NullIfExists",
	onCondition(`"StringEquals": {"aws:SourceVpc": "a"}`):                                      "aws:SourceVpc",
	onCondition(`"StringEquals": {"s3:prefix": "${aws:who}"}`):                                 "aws:who",
	onCondition(`"StringEquals": {"s3:prefix": "${aws:userid"}`):                               "closing brace",
	onCondition(`"StringEquals": {"s3:prefix": []}`):                                           "empty",
	onCondition(`"StringEquals": {}`):                                                          "no key",
	onCondition(`"Null": {"s3:prefix": true}, "Null": {"s3:delimiter": true}`):                 `"Null" twice`,
	onCondition(`"IpAddress": {"aws:SourceIp": "10.0.0.0/33"}`):                                "CIDR",
	onCondition(`"NumericEquals": {"s3:max-keys": "ten"}`):                                     "not a number",
	onCondition(`"DateEquals": {"aws:CurrentTime": "today"}`):                                  "neither a date",
	onCondition(`"Bool": {"aws:SecureTransport": "yes"}`):                                      "neither true",
}

func TestRefusedPolicies(t *testing.T) {
	for doc, cause := range refusedPolicies {
		var s meta.Settings
		e, ok := s3err.From(SetPolicy(&s, "pics", []byte(doc)))
		if !ok || e.Code != s3err.MalformedPolicy || !strings.Contains(e.Message, cause) || s.Policy != "" {
			t.Errorf("%.300s: got %v, want %q", doc, e, cause)
		}
	}
}

func TestPublicPolicies(t *testing.T) {
	for doc, public := range map[string]bool{
		policyOf(allow + everything): true,
		policyOf(deny + everything):  false,
		policyOf(allow + `"Principal": {"AWS": "bob"}, ` + anything + anywhere):       false,
		onCondition(`"IpAddress": {"aws:SourceIp": "192.0.0.0/8"}`):                   false,
		onCondition(`"IpAddress": {"aws:SourceIp": ["192.0.2.0/24", "128.0.0.0/1"]}`): true,
		onCondition(`"NotIpAddress": {"aws:SourceIp": "10.0.0.1"}`):                   true,
		onCondition(`"StringEquals": {"aws:username": "bob"}`):                        false,
		onCondition(`"StringEqualsIfExists": {"aws:username": "bob"}`):                true,
		onCondition(`"StringLike": {"aws:userid": "b*"}`):                             true,
		onCondition(`"Null": {"aws:username": false}`):                                true,
		onCondition(`"StringEquals": {"aws:Referer": "*"}`):                           true,
	} {
		b := withPolicy(t, doc)
		before := Decide(bobsRequest(b, GetObject)) == nil
		b.PublicAccess = &meta.PublicAccessBlock{BlockPublicPolicy: true, RestrictPublicBuckets: true}
		after := Decide(bobsRequest(b, GetObject)) == nil
		blocked := SetPolicy(&b.Settings, b.Name, []byte(doc)) != nil
		if IsPublic(&b.Settings) != public || blocked != public || after != (before && !public) {
			t.Errorf("%s: public %v, blocked %v, allowed %v and then %v", doc, IsPublic(&b.Settings), blocked, before, after)
		}
	}
}

// Whatever is accepted can be evaluated, and leaves the policy in its owner's hands.
func FuzzPolicy(f *testing.F) {
	for doc := range refusedPolicies {
		f.Add(doc)
	}
	for condition := range conditions {
		f.Add(onCondition(condition))
	}
	f.Fuzz(func(t *testing.T, doc string) {
		b := newBucket(nil)
		if SetPolicy(&b.Settings, b.Name, []byte(doc)) != nil {
			return
		}
		if Decide(bobsRequest(b, ListBucket)) == nil && !strings.Contains(doc, "Allow") && !strings.Contains(doc, `\u`) {
			t.Fatal("allowed without an Allow")
		}
		wantAllowed(t, doc, Request{Action: PutBucketPolicy, Bucket: b}, "ann")
	})
}

func FuzzPattern(f *testing.F) {
	f.Add("a*b?c*", "axbbéc")
	f.Add("*a*a*a*a*a*b", strings.Repeat("a", 100))
	f.Add("**", "")
	f.Fuzz(func(t *testing.T, text, s string) {
		expression := strings.NewReplacer(`\\`, `\\`, `\*`, `.*`, `\?`, `.`).Replace(regexp.QuoteMeta(text))
		reference, err := regexp.Compile(`(?s)^` + expression + `$`)
		if err == nil && utf8.ValidString(s) && compile(text, true).matches(s) != reference.MatchString(s) {
			t.Fatalf("%q and %q: the regular expression disagrees", text, s)
		}
	})
}

func BenchmarkDecide(b *testing.B) {
	for name, bucket := range map[string]*meta.Bucket{
		"acl":    newBucket(canned("public-read")),
		"policy": withPolicy(b, onCondition(`"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}`)),
	} {
		b.Run(name, func(b *testing.B) {
			r := bobsRequest(bucket, ListBucket)
			b.ReportAllocs()
			for b.Loop() {
				must(r, Decide(r))
			}
		})
	}
}
