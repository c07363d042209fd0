package access

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/s3err"
)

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
	policyOf(allow + everything + `, "Sid": "` + strings.Repeat(" ", MaxPolicySize) + `"`):     "larger",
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
	onCondition(`"StringEquals": {"aws:SourceVcp": "a"}`):                                      "aws:SourceVcp",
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
		e, ok := s3err.From(setPolicy(&s, "pics", []byte(doc)))
		if !ok || e.Code != s3err.MalformedPolicy || !strings.Contains(e.Message, cause) || s.Policy != "" {
			t.Errorf("%.300s: got %v, want %q", doc, e, cause)
		}
	}
}

func denyingOn(action, resource string) string {
	return policyOf(deny + anyone + `"Action": ` + action + `, "Resource": "arn:aws:s3:::` + resource + `"`)
}

// idlePolicies maps policies that release 1 accepted to a part of the reason against them.
var idlePolicies = map[string]string{
	denyingOn(`"s3:GetObject"`, "pics"):                                                        "with /*",
	denyingOn(`"s3:GetObject"`, "pics/"):                                                       "with /*",
	denyingOn(`["s3:GetObject", "s3:ListBucket"]`, "pics/*"):                                   "s3:ListBucket does not apply",
	denyingOn(`"s3:PutObject"`, "pics/${s3:prefix}"):                                           "does not apply",
	strings.Replace(denyingOn(`"s3:*"`, "pics/${aws:username}/*"), "2012", "2008", 1):          "only if the policy's Version",
	policyOf(deny + anyone + `"Action": "s3:GetObject", "NotResource": "arn:aws:s3:::pics/*"`): "does not apply",
	denyingOn(`"s3:DeleteBucketOwnershipControls"`, "pics"):                                    "needs s3:PutBucketOwnershipControls",
	denyingOn(`"s3:ListAllMyBuckets"`, "pics"):                                                 "cannot be denied",
	policyOf(deny + `"Principal": {"AWS": "bbo"}, ` + anything + anywhere):                     `"bbo", who is not a user`,
	policyOf(deny + `"NotPrincipal": "*", ` + anything + anywhere):                             "leaves nobody",

	denying("GetObject", `"StringLike": {"s3:prefix": "secret/*"}`):                                "s3:GetObject has the condition key s3:prefix",
	denying("GetObject", `"StringEquals": {"s3:versionid": "null"}`):                               "s3:versionid",
	denying("PutObject", `"StringEquals": {"s3:ExistingObjectTag/a": "b"}`):                        "s3:ExistingObjectTag/a",
	denying("DeleteObject", `"Null": {"s3:x-amz-acl": false}`):                                     "s3:x-amz-acl",
	denying("PutObject", `"StringEquals": {"s3:x-amz-acl": "public_read"}`):                        "can never match",
	denying("*", `"StringEquals": {"aws:SecureTransport": "False"}`):                               "can never match",
	denying("*", `"StringEquals": {"aws:SourceIp": "10.0.0.0/8"}`):                                 "can never match",
	denying("*", `"StringEquals": {"aws:SourceIp": "10.*"}`):                                       "can never match",
	denying("*", `"StringEquals": {"s3:max-keys": "010"}`):                                         "can never match",
	denying("*", `"StringEquals": {"aws:PrincipalType": "anonymous"}`):                             "can never match",
	denying("*", `"ArnEquals": {"aws:PrincipalArn": "bob"}`):                                       "can never match",
	denying("*", `"StringEquals": {"s3:x-amz-storage-class": "standard"}`):                         "can never match",
	denying("*", `"StringEquals": {"s3:x-amz-grant-read": "bob"}`):                                 "can never match",
	denying("*", `"StringEquals": {"s3:x-amz-grant-read": "uri=AllUsers"}`):                        "can never match",
	denying("*", `"StringEquals": {"s3:x-amz-grant-read": "id=bbo"}`):                              `"bbo", who is not a user`,
	denying("*", `"StringEquals": {"aws:username": ["eve", "bbo"]}`):                               `"bbo", who is not a user`,
	denying("*", `"ArnLike": {"aws:PrincipalArn": "arn:aws:iam:::user/bbo"}`):                      `"bbo", who is not a user`,
	denying("*", `"NumericGreaterThan": {"aws:CurrentTime": 1}`):                                   "can never match",
	denying("*", `"StringLike": {"aws:Referer": "*a`+strings.Repeat("?a", 100)+`*"}`):              "too long to match",
	denying("*", `"StringLike": {"aws:Referer": "`+strings.Repeat("*${aws:UserAgent}", 100)+`*"}`): "too long to match",
}

func TestIdlePoliciesAreRefusedButStillLoad(t *testing.T) {
	for doc, cause := range idlePolicies {
		b := newBucket(canned("public-read"))
		e, ok := s3err.From(setPolicy(&b.Settings, b.Name, []byte(doc)))
		if !ok || e.Code != s3err.MalformedPolicy || !strings.Contains(e.Message, cause) {
			t.Errorf("%.300s: got %v, want %q", doc, e, cause)
		}
		if flaw := must(ReviewPolicy(t.Context(), directory{}, doc)); !strings.Contains(flaw, cause) {
			t.Errorf("%.300s: the review says %q, want %q", doc, flaw, cause)
		}
		b.Policy = doc
		wantError(t, "stored: "+doc, bobs("HeadBucket", b).Authorize(operation.Always), nil)
	}
}

func TestAcceptedPolicies(t *testing.T) {
	for _, doc := range []string{
		denyingOn(`"s3:*"`, "pics/*"),
		denyingOn(`["s3:RestoreObject", "s3:Get*"]`, "pics"),
		denying("PutObject", `"StringNotEquals": {"s3:x-amz-server-side-encryption": "AES256"}`),
		denying("*", `"StringEquals": {"aws:SourceVpce": "vpce-1", "aws:PrincipalTag/team": "red"}`),
		denying("*", `"StringLike": {"aws:Referer": [`+strings.Repeat(`"http://*.example.com/*",`, 700)+`"*${aws:UserAgent}b"]}`),
		policyOf(allow + anyone + `"Action": ["s3:GetObject", "s3:ListBucket"], "Resource": "arn:aws:s3:::pics/*"`),
		policyOf(allow + anyone + `"Action": "s3:PutObject", "Resource": "arn:aws:s3:::pics"`),
		denying("*", `"StringNotEquals": {"aws:username": "gone"}, "StringLike": {"aws:userid": ["anonymous", "bob", "tmp-*"], "aws:SourceIp": "10.*"}`),
		denying("*", `"StringEqualsIgnoreCase": {"aws:username": "BOB"}, "StringEquals": {"s3:x-amz-storage-class": "GLACIER"}`),
		denying("*", `"StringLike": {"s3:x-amz-grant-read": ["*AllUsers*", "id=\"bob\"", "uri=`+groupURIs[meta.AllUsers]+`"]}`),
		policyOf(allow+everything) + strings.Repeat(" ", 2*MaxPolicySize),
	} {
		b := withPolicy(t, doc)
		if flaw := must(ReviewPolicy(t.Context(), directory{}, b.Policy)); flaw != "" || len(b.Policy) > MaxPolicySize {
			t.Errorf("%.300s is stored in %d bytes, with the flaw %q", doc, len(b.Policy), flaw)
		}
	}
}

// For every need in the table, a Deny is written about what a request really has. It must be
// accepted and must refuse that request, whoever asks and whatever else allows it.
func TestAMatchingDenyAlwaysBinds(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	names := append(slices.Sorted(maps.Keys(keys)), "s3:ExistingObjectTag/Team", "s3:RequestObjectTag/a")
	used := map[string]bool{}
	for _, op := range operation.All {
		for _, need := range op.Needs {
			if classes[need.Action].reserved {
				continue // the owner keeps control of the policy, and nobody else has it
			}
			for range 12 {
				r := richRequest(&op, random)
				q := &question{Request: r, need: need, action: need.Action}
				if r.VersionID != "" && need.Keys&operation.VersionKey != 0 {
					q.action = need.Action.OnVersion()
				}
				var tests []string
				for _, i := range random.Perm(len(names))[:8] {
					if values := must(new(parser).key(names[i])).in(q); values != nil {
						spellings := values[random.IntN(len(values))]
						tests, used[names[i]] = append(tests, fmt.Sprintf("%q: %q", names[i], spellings[random.IntN(len(spellings))])), true
					}
				}
				resource := map[operation.Scope]string{operation.Bucket: "pics", operation.Object: []string{"pics/*", "pics/k", "pics/?"}[random.IntN(3)]}
				statement := deny + anyone + `"Action": "s3:` + string(q.action) + `", "Resource": "arn:aws:s3:::` + resource[need.On] + `"`
				if tests != nil {
					statement += `, "Condition": {"StringEquals": {` + strings.Join(tests, ",") + `}}`
				}
				r.Bucket = withPolicy(t, policyOf(allow+everything))
				wantError(t, op.Name+" without the Deny", r.Authorize(need.For), nil)
				r.Bucket = withPolicy(t, policyOf(allow+everything, statement))
				wantError(t, op.Name+" under "+statement, r.Authorize(need.For), s3err.AccessDenied)
			}
		}
	}
	for _, name := range names {
		if k := keys[name]; !used[name] && (k == nil || k.values != nil) {
			t.Errorf("no request had a value for %s", name)
		}
	}
}

// richRequest has a value for every key.
func richRequest(op *operation.Operation, random *rand.Rand) Request {
	r := bobsRequest(newBucket(nil), "")
	h := headers("Referer", "r", "User-Agent", "u", "x-amz-acl", private, "x-amz-copy-source", "b/a+b?versionId=1", "If-None-Match", "*",
		"x-amz-metadata-directive", "REPLACE", "x-amz-storage-class", "STANDARD", "x-amz-website-redirect-location", "/x")
	r.Op, r.Options = op, must(optionsOf(h, "prefix=p&delimiter=/&max-keys=007"))
	r.User, r.SignatureVersion = callers[random.IntN(len(callers))], "AWS"
	r.Key, r.VersionID, r.Initiator = "k", []string{"", "v"}[random.IntN(2)], r.User
	r.IfMatch, r.LegalHold, r.Ownership = `"e"`, meta.HoldOn, objectWriter
	r.ACL = aclOf(headers("x-amz-grant-read", "id=eve,id=bob", "x-amz-grant-write", "id=eve", "x-amz-grant-read-acp", "id=eve",
		"x-amz-grant-write-acp", "id=eve", "x-amz-grant-full-control", "id=eve"))
	return r
}
