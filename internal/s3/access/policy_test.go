package access

import (
	"context"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/auth"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/peer"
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

func setPolicy(s *meta.Settings, bucket string, doc []byte) error {
	p, err := NewPolicy(context.Background(), directory{}, bucket, doc)
	if err != nil {
		return err
	}
	return p.ApplyTo(s)
}

func withPolicy(t testing.TB, doc string) *meta.Bucket {
	t.Helper()
	b := newBucket(nil)
	if err := setPolicy(&b.Settings, b.Name, []byte(doc)); err != nil {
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
		action operation.Action
		key    string
		want   string
	}{
		{principal(`{"AWS": "*"}`), operation.GetObject, "k", all},
		{principal(`{"AWS": ["bob", "arn:aws:iam:::user/eve"]}`), operation.GetObject, "k", "ann bob eve"},
		{principal(`{"AWS": "arn:aws:iam::bob:root"}`), operation.GetObject, "k", "ann bob"},
		{principal(`{"CanonicalUser": "eve"}`), operation.GetObject, "k", "ann eve"},
		{principal(`"*"`), operation.PutBucketPolicy, "", "ann"},

		{resource("pics"), operation.ListBucket, "", all},
		{resource("pics"), operation.GetObject, "k", "ann"},
		{resource("pics/*"), operation.ListBucket, "k", "ann"},
		{resource("*"), operation.ListBucket, "", all},
		{resource("pi*"), operation.GetObject, "a/b", all},
		{resource("*/*"), operation.ListBucket, "", "ann"},
		{resource("pics/a/*.p?g"), operation.GetObject, "a/b/é.pég", all},
		{resource("pics/a/*.p?g"), operation.GetObject, "A/b.png", "ann"},
		{resource("pics/home/${aws:username}/*"), operation.PutObject, "home/bob/k", "ann bob"},
		{resource("pics/home/${aws:username}/*"), operation.PutObject, "home//k", "ann"},
		{resource("pics/${aws:username, 'guest'}"), operation.PutObject, "guest", "ann -"},
		{resource("pics/${*}"), operation.PutObject, "k", "ann"},
		{resource("pics/${*}"), operation.PutObject, "*", all},
		{strings.Replace(resource("pics/${aws:username}"), "2012", "2008", 1), operation.PutObject, "bob", "ann"},

		{policyOf(allow + anyone + `"Action": "S3:get*", ` + anywhere), operation.GetObjectVersion, "k", all},
		{policyOf(allow + anyone + `"Action": "s3:GetObject", ` + anywhere), operation.GetObjectVersion, "k", "ann"},
		{policyOf(allow + anyone + `"Action": "s3:RestoreObject", ` + anywhere), operation.GetObject, "k", "ann"},
		{policyOf(allow + anyone + `"NotAction": "s3:Delete*", ` + anywhere), operation.PutObject, "k", all},
		{policyOf(allow + anyone + `"NotAction": "s3:Delete*", ` + anywhere), operation.DeleteObject, "k", "ann"},
		{policyOf(allow + anyone + anything + `"NotResource": "arn:aws:s3:::pics/secret/*"`), operation.GetObject, "secret/k", "ann"},
		{policyOf(allow + anyone + anything + `"NotResource": "arn:aws:s3:::pics/secret/*"`), operation.GetObject, "k", all},

		{policyOf(allow+everything, deny+`"Principal": {"AWS": "eve"}, `+anything+anywhere), operation.GetObject, "k", "ann bob -"},
		{policyOf(allow+everything, deny+`"NotPrincipal": {"AWS": "bob"}, `+anything+anywhere), operation.GetObject, "k", "bob"},
		{policyOf(deny + everything), operation.GetObject, "k", ""},
		{policyOf(deny + everything), operation.DeleteBucketPolicy, "", "ann"},
	} {
		b := withPolicy(t, c.doc)
		wantAllowed(t, c.doc, attempt{Action: c.action, Bucket: b, Key: c.key}, c.want)
		b.Name = "renamed"
		wantAllowed(t, "renamed, "+c.doc, attempt{Action: c.action, Bucket: b, Key: c.key}, c.want)
	}
}

func TestPolicyDoesNotGiveAwayOthersObjects(t *testing.T) {
	b := withPolicy(t, policyOf(allow+everything))
	wantAllowed(t, "bob's", attempt{Action: operation.GetObject, Bucket: b, Key: "k", Object: newObject(b, "bob", nil)}, "bob")
}

func TestUnreadablePolicyDenies(t *testing.T) {
	b := newBucket(canned("public-read"))
	b.Policy = onCondition(`"FromTheFuture": {"aws:userid": "x"}`)
	wantAllowed(t, "unreadable", attempt{Action: operation.ListBucket, Bucket: b}, "")
	wantAllowed(t, "unreadable", attempt{Action: operation.PutBucketPolicy, Bucket: b}, "ann")
}

// bobsRequest has a value for most keys.
func bobsRequest(b *meta.Bucket, action operation.Action) Request {
	now := time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	h := headers("Referer", "*", "x-amz-acl", private, "x-amz-copy-source", "/pics/%73ecret/k")
	return Request{
		Caller: &Caller{
			Identity: auth.Identity{User: "bob", AuthType: "REST-HEADER", Age: time.Second},
			Client:   peer.Client{Addr: netip.MustParseAddr("192.0.2.7"), Secure: true, TLSVersion: "1.3"},
			Op:       needing(action), Options: must(optionsOf(h, "prefix=a%2Fb&max-keys=10")), Now: now,
		},
		Bucket:    b,
		Object:    &meta.Attrs{Tags: []meta.Field{{Name: "Team", Value: "red"}}},
		Tags:      []meta.Field{{Name: "a", Value: "1"}, {Name: "b", Value: ""}},
		Retention: meta.Retention{Mode: meta.Governance, Until: meta.TimeOf(now.Add(25 * time.Hour))},
	}
}

// bobs is bobsRequest for an operation of the table.
func bobs(name string, b *meta.Bucket) Request {
	r := bobsRequest(b, "")
	r.Op, r.Key, r.Object = operationNamed(name), "k", nil
	return r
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
	`"IpAddress": {"aws:SourceIp": "::ffff:192.0.2.0/120"}`:                                true,
	`"DateGreaterThan": {"aws:CurrentTime": "Tue, 9 Aug 2022 01:01:01 GMT"}`:               true,
	`"StringEquals": {"aws:SourceVpce": "vpce-1"}`:                                         false,
	`"StringNotEquals": {"aws:PrincipalOrgID": "o-1"}`:                                     true,
	`"IpAddress": {"aws:SourceIp": "10.0.0.1"}`:                                            false,
	`"Bool": {"aws:SecureTransport": true}, "NotIpAddress": {"aws:SourceIp": "192.0.2.7"}`: false,
}

func TestConditions(t *testing.T) {
	for condition, want := range conditions {
		b := withPolicy(t, onCondition(condition))
		if got := bobsRequest(b, operation.ListBucket).Authorize(operation.Always) == nil; got != want {
			t.Errorf("%s: got %v", condition, got)
		}
		if got := NeedsObject(b); got != strings.Contains(condition, "ExistingObjectTag") {
			t.Errorf("%s: NeedsObject is %v", condition, got)
		}
	}
}

func TestPrefixInTheQueryOpensNothingElse(t *testing.T) {
	b := withPolicy(t, onCondition(`"StringLike": {"s3:prefix": "a/*"}`))
	read := bobs("GetObject", b)
	wantError(t, "a read", read.Authorize(operation.Always), s3err.AccessDenied)
	for key, want := range map[string]error{"a/k": nil, "secret": s3err.AccessDenied} {
		read.Key = key
		wantError(t, key, read.Authorize(operation.LearnAbsence), want)
	}
}

func TestPartsNeedNotRepeatTheUploadsHeaders(t *testing.T) {
	for _, doc := range []string{
		onCondition(`"StringEquals": {"s3:x-amz-acl": "bucket-owner-full-control"}`),
		policyOf(allow+everything, deny+anyone+anything+anywhere+`, "Condition": {"Null": {"s3:x-amz-acl": true}}`),
	} {
		r := bobs("UploadPart", withPolicy(t, doc))
		wantError(t, "screening under "+doc, r.Screen(), nil)
		for initiator, want := range map[string]error{"bob": nil, "eve": s3err.AccessDenied, "": s3err.AccessDenied} {
			r.Initiator = initiator
			wantError(t, "begun by "+initiator+" under "+doc, r.Authorize(operation.Always), want)
		}
	}
	r := bobs("UploadPart", withPolicy(t, onCondition(`"IpAddress": {"aws:SourceIp": "10.0.0.1"}`)))
	r.Initiator = "bob"
	wantError(t, "another kind of condition", r.Authorize(operation.Always), s3err.AccessDenied)
}

func TestObjectCreationOperation(t *testing.T) {
	b := withPolicy(t, onCondition(`"Bool": {"s3:ObjectCreationOperation": false}`))
	for name, want := range map[string]error{
		"CreateMultipartUpload": nil, "UploadPart": nil, "CompleteMultipartUpload": s3err.AccessDenied, "PutObject": s3err.AccessDenied,
	} {
		wantError(t, name, bobs(name, b).Authorize(operation.Always), want)
	}
}

func denying(action, condition string) string {
	return policyOf(allow+everything, deny+anyone+`"Action": "s3:`+action+`", `+anywhere+`, "Condition": {`+condition+`}`)
}

func TestADenyCoversWhatALeftOutOptionMeans(t *testing.T) {
	for _, c := range []struct {
		op, action, condition string
		want                  error
	}{
		{"ListObjects", "ListBucket", `"StringEquals": {"s3:prefix": ""}`, s3err.AccessDenied},
		{"ListObjects", "ListBucket", `"NumericGreaterThan": {"s3:max-keys": 10}`, s3err.AccessDenied},
		{"HeadBucket", "ListBucket", `"NumericGreaterThan": {"s3:max-keys": 10}`, nil},
		{"ListObjects", "ListBucket", `"Null": {"s3:prefix": false}`, nil},
		{"PutObject", "PutObject", `"StringEquals": {"s3:x-amz-storage-class": "STANDARD"}`, s3err.AccessDenied},
		{"CopyObject", "PutObject", `"StringEquals": {"s3:x-amz-metadata-directive": "COPY"}`, s3err.AccessDenied},
		{"PutObject", "PutObject", `"StringEquals": {"s3:x-amz-metadata-directive": "COPY"}`, nil},
		{"PutObjectRetention", "PutObjectRetention", `"NumericLessThan": {"s3:object-lock-remaining-retention-days": 9}`, s3err.AccessDenied},
		{"PutObject", "PutObject", `"NumericLessThan": {"s3:object-lock-remaining-retention-days": 9}`, nil},
	} {
		r := bobs(c.op, withPolicy(t, denying(c.action, c.condition)))
		r.Options, r.Retention = &option.Options{}, meta.Retention{}
		wantError(t, c.op+" with "+c.condition, r.Authorize(operation.Always), c.want)
	}
}

func TestEachGranteeIsJudged(t *testing.T) {
	const everybody = `uri="http://acs.amazonaws.com/groups/global/AllUsers"`
	onlyAnn := onCondition(`"StringEquals": {"s3:x-amz-grant-read": "id=\"ann\""}`)
	notEve := denying("PutObject", `"StringEquals": {"s3:x-amz-grant-read": "emailAddress=Eve@example.com"}`)
	noneButAnn := denying("PutObject", `"StringNotEquals": {"s3:x-amz-grant-read": "id=ann"}`)
	notPublic := denying("PutObject", `"StringLike": {"s3:x-amz-grant-read": "*/AllUsers"}`)
	for _, c := range []struct {
		doc, grantees string
		allowed       bool
	}{
		{onlyAnn, "ID = ann", true}, {onlyAnn, "emailAddress=ann@example.com", true}, {onlyAnn, "id=ann, id=eve", false},
		{notEve, "id=ann", true}, {notEve, `id=ann,id="eve"`, false},
		{noneButAnn, `id="ann"`, true}, {noneButAnn, "id=ann,id=eve", false},
		{notPublic, "id=ann", true}, {notPublic, everybody + ", id=ann", false},
	} {
		r := bobs("PutObject", withPolicy(t, c.doc))
		r.ACL = aclOf(headers("x-amz-grant-read", c.grantees))
		if got := r.Authorize(operation.Always) == nil; got != c.allowed {
			t.Errorf("%s under %s: allowed is %v", c.grantees, c.doc, got)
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
		onCondition(`"StringEquals": {"aws:PrincipalOrgID": "o-1"}`):                  false,
		onCondition(`"StringEquals": {"aws:username": "bob"}`):                        false,
		onCondition(`"StringEqualsIfExists": {"aws:username": "bob"}`):                true,
		onCondition(`"StringLike": {"aws:userid": "b*"}`):                             true,
		onCondition(`"Null": {"aws:username": false}`):                                true,
		onCondition(`"StringEquals": {"aws:Referer": "*"}`):                           true,
	} {
		b := withPolicy(t, doc)
		before := bobsRequest(b, operation.GetObject).Authorize(operation.Always) == nil
		b.PublicAccess = &meta.PublicAccessBlock{BlockPublicPolicy: true, RestrictPublicBuckets: true}
		after := bobsRequest(b, operation.GetObject).Authorize(operation.Always) == nil
		blocked := setPolicy(&b.Settings, b.Name, []byte(doc)) != nil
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
		if setPolicy(&b.Settings, b.Name, []byte(doc)) != nil {
			return
		}
		if bobsRequest(b, operation.ListBucket).Authorize(operation.Always) == nil && !strings.Contains(doc, "Allow") && !strings.Contains(doc, `\u`) {
			t.Fatal("allowed without an Allow")
		}
		wantAllowed(t, doc, attempt{Action: operation.PutBucketPolicy, Bucket: b}, "ann")
	})
}

func FuzzPattern(f *testing.F) {
	f.Add("a*b?c*", "axbbéc")
	f.Add("*a*a*a*a*a*b", strings.Repeat("a", 100))
	f.Add("**", "")
	f.Add("a*?b*é?*a", "aébéba")
	f.Add("ab*ba", "aba")
	f.Fuzz(func(t *testing.T, text, s string) {
		expression := strings.NewReplacer(`\\`, `\\`, `\*`, `.*`, `\?`, `.`).Replace(regexp.QuoteMeta(text))
		reference, err := regexp.Compile(`(?s)^` + expression + `$`)
		if err == nil && utf8.ValidString(s) && compile(text, true).matches(nil, s) != reference.MatchString(s) {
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
			r := bobsRequest(bucket, operation.ListBucket)
			b.ReportAllocs()
			for b.Loop() {
				must(r, r.Authorize(operation.Always))
			}
		})
	}
}

// Each of these took seconds when matching went back, and variables were expanded.
func BenchmarkLongHeaders(b *testing.B) {
	for name, patterns := range map[string]string{
		"suffixes": strings.Repeat(`"*${aws:UserAgent}b",`, 900),
		"searches": strings.Repeat(`"*aaab*",`, maxCost-1),
		"tries":    `"*` + strings.Repeat("a?", 60) + `b*",`,
	} {
		b.Run(name, func(b *testing.B) {
			r := bobs("GetObject", withPolicy(b, onCondition(`"StringLike": {"aws:Referer": [`+patterns+`"b"]}`)))
			r.Options.Referer, r.Options.UserAgent = strings.Repeat("a", 10_000), strings.Repeat("a", 5000)
			for b.Loop() {
				if r.Authorize(operation.Always) == nil {
					b.Fatal("allowed")
				}
			}
		})
	}
}
