package s3

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

// policyFor lets everybody do actions to a bucket's objects.
func policyFor(bucket, actions, condition string) string {
	if condition != "" {
		condition = `, "Condition": ` + condition
	}
	return `{"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Principal": "*", "Action": [` + actions +
		`], "Resource": "arn:aws:s3:::` + bucket + `/*"` + condition + `}]}`
}

// attemptOf returns a request for op on /locked/k that is valid, if the operation has a body to
// which a permission can refer.
func attemptOf(op *operation.Operation, upload string) (line, body string, headers []string) {
	path := map[operation.Scope]string{operation.Bucket: "/locked?", operation.Object: "/locked/k?"}[op.Scope] + op.Subresource
	switch op.Subresource {
	case "uploadId":
		path = upload
		if op.Method == http.MethodPut {
			path += "&partNumber=1"
		}
	case "list-type":
		path += "=2"
	case "attributes":
		headers = append(headers, "x-amz-object-attributes: ETag")
	}
	if op.Copies {
		headers = append(headers, "x-amz-copy-source: locked/source")
	}
	if op.Method == http.MethodPut {
		body = map[string]string{
			"tagging": taggingXML("a", "b"), "retention": "<Retention/>", "legal-hold": holdXML("ON"), "acl": "<AccessControlPolicy/>",
			"ownershipControls": string(access.MarshalOwnership("ObjectWriter")),
		}[op.Subresource]
	}
	return op.Method + " " + path, body, headers
}

// Every operation is tried, so that a new one cannot forget to authorize. A Deny that depends on
// a key which is absent gets past the screening, so it shows that the operation decides again.
func TestEveryOperationIsAuthorized(t *testing.T) {
	c := start(t)
	c.do("PUT /locked", "", "x-amz-bucket-object-lock-enabled: true").is(200)
	c.put("/locked/k", "data")
	c.put("/locked/source", "data")
	upload := c.createUpload("/locked/k")
	const unlessAnyKey = `{"Null": {"s3:ExistingObjectTag/x": true, "s3:RequestObjectTag/x": true, "s3:x-amz-grant-write": true,
		"s3:if-match": true}, "StringNotEquals": {"s3:x-amz-object-ownership": "BucketOwnerEnforced"}}`
	for _, op := range operation.All {
		equal(t, op.Name+" has a handler", handlers[op.Name] != nil, true)
		if op.Is(operation.Bucketless | operation.Unsigned | operation.Form | operation.Batch) {
			continue // these have tests of their own
		}
		line, body, headers := attemptOf(&op, upload)
		c.do("DELETE /locked?policy", "").is(204)
		for _, stranger := range []string{"bob", ""} {
			c.as(stranger).do(line, body, headers...).is(403)
		}
		for _, need := range op.Needs {
			if need.For != operation.Always || op.Subresource == "policy" {
				continue
			}
			condition := unlessAnyKey
			if need.Settled != 0 {
				condition = `{"Null": {"s3:RequestObjectTag/x": true}}`
			}
			c.deny("locked", string(need.Action), condition)
			c.do(line, body, headers...).is(403)
		}
	}
}

// deny sets a policy that allows everybody everything but one action.
func (c client) deny(bucket, action, condition string) {
	c.tb.Helper()
	const statement = `{"Effect": %q, "Principal": "*", "Action": "s3:%s", "Resource": ["arn:aws:s3:::%s", "arn:aws:s3:::%[3]s/*"]%s}`
	c.do("PUT /"+bucket+"?policy", `{"Version": "2012-10-17", "Statement": [`+fmt.Sprintf(statement, "Allow", "*", bucket, "")+", "+
		fmt.Sprintf(statement, "Deny", action, bucket, `, "Condition": `+condition)+"]}").is(204)
}

func TestEachVersionHasItsOwnACL(t *testing.T) {
	c := start(t)
	bob := c.as("bob")
	public := c.put("/versioned/k", "public", "x-amz-acl: public-read")
	private := c.put("/versioned/k", "private")
	bob.holds("/versioned/k?versionId="+public, "public")
	bob.do("GET /versioned/k", "").fails(s3err.AccessDenied)
	c.as("").do("GET /versioned/k?response-content-type=text/html&versionId="+public, "").fails(s3err.InvalidRequest)

	c.do("PUT /versioned/k?acl&versionId="+private, "", "x-amz-grant-read: id=bob").is(200).has("x-amz-version-id: " + private)
	c.do("PUT /versioned/k?acl&versionId="+public, "", "x-amz-acl: private").is(200)
	bob.holds("/versioned/k", "private")
	c.do("GET /versioned/k?acl", "").lists("AccessControlList/Grant/Grantee/ID", "bob")

	bob.do("PUT /bobs", "").is(200)
	bob.put("/bobs/k", "", "x-amz-copy-source: versioned/k")
	bob.do("PUT /bobs/k", "", "x-amz-copy-source: versioned/k?versionId="+public).fails(s3err.AccessDenied)
	bob.do("PUT /versioned/copy", "", "x-amz-copy-source: bobs/k").fails(s3err.AccessDenied)
	bob.do("GET /bobs/k", "", "x-amz-expected-bucket-owner: alice").fails(s3err.AccessDenied)
}

func TestAbsenceIsToldOnlyToThoseWhoMayList(t *testing.T) {
	c := start(t)
	c.do("DELETE /versioned/k", "").is(204)
	c.as("bob").do("GET /versioned/k", "").fails(s3err.AccessDenied).has("x-amz-delete-marker", "x-amz-version-id")
	c.do("PUT /versioned?acl", "", "x-amz-acl: public-read").is(200)
	c.as("bob").do("GET /versioned/k", "").fails(s3err.NoSuchKey).has("x-amz-delete-marker: true")
}

func TestWriterCannotProbeContent(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "secret")
	c.do("PUT /plain?policy", policyFor("plain", `"s3:PutObject", "s3:DeleteObject"`, "")).is(204)
	bob := c.as("bob")
	bob.do("PUT /plain/k", "x", "If-Match: "+etagOf("guess")).fails(s3err.AccessDenied)
	bob.do("DELETE /plain/k", "", "If-Match: "+etagOf("guess")).fails(s3err.AccessDenied)
	bob.do("PUT /plain/k", "x", "If-None-Match: *").fails(s3err.PreconditionFailed)
}

func TestPolicySeesTheTagsOfTheVersion(t *testing.T) {
	c := start(t)
	scratch := c.put("/versioned/k", "x", "x-amz-tagging: kind=scratch")
	kept := c.put("/versioned/k", "x", "x-amz-tagging: kind=kept")
	c.do("PUT /versioned?policy", policyFor("versioned", `"s3:DeleteObjectVersion", "s3:PutObjectVersionTagging"`,
		`{"StringEquals": {"s3:ExistingObjectTag/kind": "scratch"}}`)).is(204)
	bob := c.as("bob")
	bob.do("PUT /versioned/k?tagging&versionId="+kept, taggingXML("kind", "scratch")).fails(s3err.AccessDenied)
	bob.do("DELETE /versioned/k?versionId="+kept, "").fails(s3err.AccessDenied)
	bob.do("DELETE /versioned/k?versionId="+scratch, "").is(204)
	c.do("GET /versioned?versions", "").lists("Version/VersionId", kept)
}

func TestDenialsCoverTagsAndGrantsOfNewVersions(t *testing.T) {
	c := start(t)
	c.do("PUT /plain?policy", strings.Replace(policyFor("plain", `"s3:PutObjectTagging", "s3:PutObjectAcl"`, ""), "Allow", "Deny", 1)).is(204)
	c.put("/plain/k", "x", "x-amz-acl: bucket-owner-full-control")
	for _, header := range []string{"x-amz-tagging: a=b", "x-amz-acl: public-read", "x-amz-grant-read: id=bob"} {
		c.do("PUT /plain/k", "x", header).fails(s3err.AccessDenied)
		c.do("POST /plain/k?uploads", "", header).fails(s3err.AccessDenied)
	}
}

func TestObjectTags(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "x", "x-amz-tagging: z=1+2&bare")
	c.do("GET /plain/k?tagging", "").lists("TagSet/Tag/Key", "bare", "z").lists("TagSet/Tag/Value", "", "1 2")
	c.do("PUT /plain/k?tagging", taggingXML(strings.Repeat("é", option.MaxTagName), "v")).is(200)
	for _, bad := range []string{"a=1&a=2", "=v", "aws:a=1", "a=%00", "a=%FF", "a&b&c&d&e&f&g&h&i&j&k", strings.Repeat("k", option.MaxTagName+1)} {
		c.do("PUT /plain/k", "y", "x-amz-tagging: "+bad).fails(s3err.InvalidTag)
	}
	c.holds("/plain/k", "x").has("x-amz-tagging-count: 1")
	c.do("DELETE /plain/k?tagging", "").is(204)
	c.holds("/plain/k", "x").has("x-amz-tagging-count")
	c.do("PUT /plain/missing?tagging", taggingXML("a", "b")).fails(s3err.NoSuchKey)
}

func holdXML(status string) string { return "<LegalHold><Status>" + status + "</Status></LegalHold>" }

func retentionXML(mode, until string) string {
	return "<Retention><Mode>" + mode + "</Mode><RetainUntilDate>" + until + "</RetainUntilDate></Retention>"
}

func inDays(days int) string { return time.Now().UTC().AddDate(0, 0, days).Format(time.RFC3339) }

const bypass = "x-amz-bypass-governance-retention: true"

func TestObjectLock(t *testing.T) {
	c := start(t)
	const config = `<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>
		<Rule><DefaultRetention><Mode>GOVERNANCE</Mode><Days>2</Days></DefaultRetention></Rule></ObjectLockConfiguration>`
	c.do("PUT /plain?object-lock", config).fails(s3err.InvalidBucketState)
	c.do("PUT /versioned/k", "x", "x-amz-object-lock-legal-hold: ON").fails(s3err.InvalidRequest)
	c.do("PUT /versioned?object-lock", config).is(200)
	c.do("GET /versioned?object-lock", "").lists("Rule/DefaultRetention/Days", "2")
	c.do("PUT /versioned?versioning", versioningXML("Suspended")).fails(s3err.InvalidBucketState)
	c.do("PUT /versioned?policy", policyFor("versioned", `"s3:DeleteObjectVersion", "s3:PutObject"`, "")).is(204)

	governed := "/versioned/k?versionId=" + c.put("/versioned/k", "x")
	c.holds(governed, "x").has("x-amz-object-lock-mode: GOVERNANCE")
	c.do("DELETE "+governed, "").fails(s3err.AccessDenied)
	c.as("bob").do("DELETE "+governed, "", bypass).fails(s3err.AccessDenied)
	c.as("bob").do("PUT /versioned/k", "x", "x-amz-object-lock-legal-hold: ON").fails(s3err.AccessDenied)
	c.do("PUT "+governed+"&retention", retentionXML("GOVERNANCE", inDays(1))).fails(s3err.AccessDenied)
	c.do("PUT "+governed+"&legal-hold", holdXML("ON")).is(200)
	c.do("GET "+governed+"&legal-hold", "").lists("Status", "ON")
	c.do("DELETE "+governed, "", bypass).fails(s3err.AccessDenied)
	c.do("PUT "+governed+"&legal-hold", holdXML("OFF")).is(200)
	c.do("DELETE "+governed, "", bypass).is(204)

	until := inDays(5)
	strict := "/versioned/k?versionId=" + c.put("/versioned/k", "x", "x-amz-object-lock-mode: COMPLIANCE", "x-amz-object-lock-retain-until-date: "+until)
	c.do("DELETE "+strict, "", bypass).fails(s3err.AccessDenied)
	c.do("PUT "+strict+"&retention", "<Retention/>", bypass).fails(s3err.AccessDenied)
	for _, bad := range []string{inDays(-1), "9999-01-01T00:00:00Z", "soon"} {
		c.do("PUT "+strict+"&retention", retentionXML("COMPLIANCE", bad)).fails(s3err.InvalidArgument)
	}
	c.do("GET "+strict+"&retention", "").lists("RetainUntilDate", strings.Replace(until, "Z", ".000Z", 1))
	c.do("PUT "+strict+"&retention", retentionXML("COMPLIANCE", inDays(6))).is(200)
}

func TestAttributesNeedTheirOwnPermissionToo(t *testing.T) {
	c := start(t)
	version := "&versionId=" + c.put("/versioned/k", "data")
	for actions, want := range map[string][2]int{
		`"s3:GetObject", "s3:GetObjectVersion"`:                     {403, 403},
		`"s3:GetObjectAttributes", "s3:GetObjectVersionAttributes"`: {403, 403},
		`"s3:GetObject", "s3:GetObjectAttributes"`:                  {200, 403},
		`"s3:GetObjectVersion", "s3:GetObjectVersionAttributes"`:    {403, 200},
	} {
		c.do("PUT /versioned?policy", policyFor("versioned", actions, "")).is(204)
		for i, query := range []string{"", version} {
			c.as("bob").do("GET /versioned/k?attributes"+query, "", "x-amz-object-attributes: ETag").is(want[i])
		}
	}
}

func TestPolicyCanDemandConditionalDeletes(t *testing.T) {
	c := start(t)
	c.put("/plain/a", "data")
	c.put("/plain/b", "data")
	c.do("PUT /plain?policy", policyFor("plain", `"s3:DeleteObject"`, `{"Null": {"s3:if-match": "false"}}`)).is(204)
	const both = "<Delete><Object><Key>a</Key><ETag>*</ETag></Object><Object><Key>b</Key></Object></Delete>"
	bob := c.as("bob")
	bob.do("POST /plain?delete", both, "If-Match: *").fails(s3err.NotImplemented)
	bob.do("POST /plain?delete", both).is(200).lists("Deleted/Key", "a").lists("Error/Code", "AccessDenied")
	bob.do("DELETE /plain/b", "").fails(s3err.AccessDenied)
	bob.do("DELETE /plain/b", "", "If-Match: *").is(204)
}

func TestPolicySeesTheLegalHoldThatIsSet(t *testing.T) {
	c := start(t)
	c.do("PUT /locked", "", "x-amz-bucket-object-lock-enabled: true").is(200)
	c.put("/locked/k", "data")
	const onlyOn, on = `{"StringEquals": {"s3:object-lock-legal-hold": "ON"}}`, "x-amz-object-lock-legal-hold: ON"
	c.do("PUT /locked?policy", policyFor("locked", `"s3:PutObject", "s3:PutObjectLegalHold"`, onlyOn)).is(204)
	bob := c.as("bob")
	bob.do("PUT /locked/k?legal-hold", holdXML("ON")).is(200)
	bob.do("PUT /locked/k?legal-hold", holdXML("OFF")).fails(s3err.AccessDenied)
	bob.do("PUT /locked/k?legal-hold", holdXML("OFF"), on).fails(s3err.InvalidArgument)
	bob.do("PUT /locked/new", "data").fails(s3err.AccessDenied)
	bob.put("/locked/new", "data", on)
	bob.putParts(bob.createUpload("/locked/large", on), "data")
}

func TestPolicyAndOperationReadTheSameCondition(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "kept")
	c.do("PUT /plain?policy", policyFor("plain", `"s3:PutObject", "s3:GetObject"`, `{"Null": {"s3:if-none-match": "false"}}`)).is(204)
	bob := c.as("bob")
	bob.do("PUT /plain/k", "x", "If-None-Match: ", "+If-None-Match: *").fails(s3err.InvalidArgument)
	bob.do("PUT /plain/k", "x", "If-None-Match: *", "+If-None-Match: *").fails(s3err.InvalidArgument)
	bob.do("PUT /plain/k", "x", `If-None-Match: "x"`).fails(s3err.AccessDenied)
	bob.do("PUT /plain/k", "x", `If-None-Match: "x", *`).fails(s3err.PreconditionFailed)
	bob.do("PUT /plain/k?if-none-match=*", "x").fails(s3err.PreconditionFailed)
	bob.put("/plain/new", "x", "If-None-Match: *")
	c.holds("/plain/k", "kept")
}

func TestDenyBindsWhereverAnOptionStands(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "data")
	c.deny("plain", "*", `{"StringEquals": {"s3:x-amz-acl": "public-read"}}`)
	c.do("PUT /plain/k", "x", "x-amz-acl: public-read").fails(s3err.AccessDenied)
	c.do("PUT /plain/k?X-Amz-Acl=public-read", "x").fails(s3err.AccessDenied)
	c.do("PUT /plain/k?x-amz-acl=public-read", "x", "x-amz-acl: private").fails(s3err.InvalidArgument)
	c.postForm("x", "key: k", "acl: public-read").fails(s3err.AccessDenied)
	c.postForm("x", "key: k", "acl: private", "x-amz-acl: public-read").fails(s3err.InvalidArgument)

	c.deny("plain", "*", `{"StringEquals": {"s3:x-amz-grant-read": "id=bob"}}`)
	const doc = "<AccessControlPolicy><AccessControlList><Grant><Grantee><ID>bob</ID></Grantee><Permission>READ</Permission></Grant></AccessControlList></AccessControlPolicy>"
	c.do("PUT /plain/k?acl", doc).fails(s3err.AccessDenied)
	c.do("PUT /plain?acl", doc).fails(s3err.AccessDenied)

	c.put("/plain/a b", "secret")
	c.deny("plain", "PutObject", `{"StringEquals": {"s3:x-amz-copy-source": "plain/a b"}}`)
	for _, source := range []string{"plain/a+b", "/plain/%61%20b", "plain%2Fa%20b?versionId=null"} {
		c.do("PUT /plain/copy", "", "x-amz-copy-source: "+source).fails(s3err.AccessDenied)
	}
}

func TestDenyOfBypassSeesTheVersionsTags(t *testing.T) {
	c := start(t)
	c.do("PUT /locked", "", "x-amz-bucket-object-lock-enabled: true").is(200)
	put := func(keep string) string {
		return c.put("/locked/k", "x", "x-amz-tagging: keep="+keep, "x-amz-object-lock-mode: GOVERNANCE", "x-amz-object-lock-retain-until-date: "+inDays(1))
	}
	kept, free := put("yes"), put("no")
	c.deny("locked", "BypassGovernanceRetention", `{"StringEquals": {"s3:ExistingObjectTag/keep": "yes"}}`)
	c.do("DELETE /locked/k?versionId="+kept, "", bypass).fails(s3err.AccessDenied)
	c.do("PUT /locked/k?retention&versionId="+kept, "<Retention/>", bypass).fails(s3err.AccessDenied)
	c.do("POST /locked?delete", "<Delete><Object><Key>k</Key><VersionId>"+kept+"</VersionId></Object><Object><Key>k</Key><VersionId>"+
		free+"</VersionId></Object></Delete>", bypass).is(200).lists("Error/VersionId", kept).lists("Deleted/VersionId", free)
}

func TestTagsAndGrantsNeedMoreThanPutObject(t *testing.T) {
	c := start(t)
	c.do("PUT /plain?policy", policyFor("plain", `"s3:PutObject"`, "")).is(204)
	c.do("PUT /versioned?acl", "", "x-amz-grant-write: id=bob").is(200)
	bob := c.as("bob")
	for _, header := range []string{"x-amz-tagging: a=b", "x-amz-acl: public-read"} {
		bob.do("PUT /plain/k", "x", header).fails(s3err.AccessDenied)
		bob.do("POST /plain/k?uploads", "", header).fails(s3err.AccessDenied)
		bob.put("/versioned/k", "x", header)
	}
	bob.put("/plain/k", "x", "x-amz-acl: bucket-owner-full-control")
}

func TestAnUploadIsItsInitiators(t *testing.T) {
	c := start(t)
	c.do("PUT /plain?policy", policyFor("plain", `"s3:PutObject"`, "")).is(204)
	upload := c.createUpload("/plain/k", "x-amz-meta-a: b")
	manifest := c.putParts(upload, "secret")
	c.as("bob").do("PUT "+upload+"&partNumber=1", "other").fails(s3err.AccessDenied)
	c.as("bob").do("POST "+upload, manifest).fails(s3err.AccessDenied)
	for _, header := range []string{"x-amz-meta-a: c", "x-amz-acl: public-read", "x-amz-tagging: a=b"} {
		c.do("POST "+upload, manifest, header).fails(s3err.InvalidRequest)
	}
	c.do("POST "+upload, manifest, "x-amz-meta-a: b", "x-amz-acl: private").is(200)
}

// Whoever may not read a key gets the same answer whatever it holds.
func TestRefusalsTellNothing(t *testing.T) {
	c := start(t)
	c.put("/plain/full", "secret", "x-amz-tagging: a=b")
	c.put("/plain/empty", "")
	c.do("PUT /plain?policy", strings.Replace(policyFor("plain", `"s3:PutObject", "s3:DeleteObject"`, ""), "]}", `, {"Effect": "Deny",
		"Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::plain/*", "Condition": {"Null": {"s3:ExistingObjectTag/a": false}}}]}`, 1)).is(204)
	bob := c.as("bob")
	bob.do("PUT /bobs", "").is(200)
	for _, attempt := range [][]string{
		{"GET /plain/KEY", ""}, {"GET /plain/KEY", "", "Range: bytes=3-"}, {"GET /plain/KEY?partNumber=2", ""}, {"GET /plain/KEY?retention", ""},
		{"PUT /plain/KEY?tagging", "malformed"}, {"PUT /plain/KEY?acl", "", "x-amz-grant-read: id=nobody"},
		{"PUT /plain/KEY", "x", "If-Match: *"}, {"PUT /plain/KEY", "x", "If-None-Match: " + etagOf("secret")},
		{"PUT /plain/KEY", "x", "x-amz-write-offset-bytes: 6"}, {"PUT /plain/KEY", "x", "x-amz-write-offset-bytes: 6", "x-amz-meta-a: b"},
		{"DELETE /plain/KEY", "", "x-amz-if-match-size: 6"}, {"DELETE /plain/KEY", "", "x-amz-if-match-last-modified-time: " + httpDate(0)},
		{"PUT /bobs/copy", "", "x-amz-copy-source: plain/KEY"},
	} {
		for _, key := range []string{"full", "empty", "missing"} {
			words := strings.Split(strings.ReplaceAll(strings.Join(attempt, "\n"), "KEY", key), "\n")
			bob.do(words[0], words[1], words[2:]...).fails(s3err.AccessDenied).lists("Message", "Access Denied").lists("Advice")
		}
	}
}
