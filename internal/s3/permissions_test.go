package s3

import (
	"strings"
	"testing"
	"time"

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

// Every operation is tried, so that a new one cannot forget to authorize.
func TestStrangersCanDoNothing(t *testing.T) {
	c := start(t)
	c.do("PUT /locked", "", "x-amz-bucket-object-lock-enabled: true").is(200)
	c.put("/locked/k", "data")
	upload := c.createUpload("/locked/k")
	bodies := map[string]string{"tagging": taggingXML("a", "b"), "retention": "<Retention/>", "legal-hold": holdXML("ON")}
	for at, op := range operations {
		if op.traits&(bucketless|unsigned) != 0 || op.name == "DeleteObjects" { // these have tests of their own
			continue
		}
		path := map[scope]string{onBucket: "/locked", onObject: "/locked/k"}[at.scope] + "?" + at.subresource
		if at.subresource == "uploadId" {
			path = upload
		}
		if op.traits&parted != 0 {
			path += "&partNumber=1"
		}
		headers := []string{"x-amz-object-attributes: ETag"}
		if at.copies {
			headers = append(headers, "x-amz-copy-source: locked/k")
		}
		for _, stranger := range []string{"bob", ""} {
			c.as(stranger).do(at.method+" "+path, bodies[at.subresource], headers...).is(403)
		}
	}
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
	c.do("PUT /plain/k?tagging", taggingXML(strings.Repeat("é", maxTagName), "v")).is(200)
	for _, bad := range []string{"a=1&a=2", "=v", "aws:a=1", "a=%00", "a=%FF", "a&b&c&d&e&f&g&h&i&j&k", strings.Repeat("k", maxTagName+1)} {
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
	c.do("GET "+strict+"&retention", "").lists("RetainUntilDate", until)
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
	bob.do("PUT /locked/k?legal-hold", holdXML("OFF"), on).fails(s3err.AccessDenied)
	bob.do("PUT /locked/new", "data").fails(s3err.AccessDenied)
	bob.put("/locked/new", "data", on)
	bob.putParts(bob.createUpload("/locked/large", on), "data")
}
