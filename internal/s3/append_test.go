package s3

import (
	"testing"

	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
)

const atStart = "x-amz-write-offset-bytes: 0"

func TestAppendedBytesGetNoWiderAccess(t *testing.T) {
	c := start(t)
	c.do("PUT /plain?acl", "", "x-amz-acl: public-read-write").is(200)
	bob := c.as("bob")
	bob.put("/plain/bobs", "", "x-amz-acl: bucket-owner-full-control")
	c.as("").put("/plain/anonymous", "", "x-amz-acl: public-read")
	for key, code := range map[string]s3err.Code{"bobs": s3err.AccessDenied, "anonymous": s3err.InvalidRequest} {
		c.do("PUT /plain/"+key, "secret", atStart).fails(code)
		c.do("PUT /plain/"+key, "secret", atStart, "x-amz-acl: private").fails(code)
		bob.holds("/plain/"+key, "")
	}
	c.put("/plain/anonymous", "open", atStart, "x-amz-acl: public-read")

	c.do("PUT /plain?acl", "", "x-amz-acl: private").is(200)
	c.put("/plain/anonymous", "!", "x-amz-write-offset-bytes: 4")
	bob.holds("/plain/anonymous", "open!")
}

func TestAppendKeepsOrRefusesADescription(t *testing.T) {
	c := start(t)
	described := []string{"x-amz-meta-a: b", "x-amz-tagging: c=d", "Cache-Control: none"}
	c.put("/plain/k", "", described...)
	for _, other := range []string{"x-amz-meta-a: x", "x-amz-tagging: c=x", "Cache-Control: x"} {
		c.do("PUT /plain/k", "lost", atStart, other).fails(s3err.InvalidRequest)
	}
	c.do("PUT /plain/k", "", atStart).fails(s3err.InvalidRequest)
	c.put("/plain/k", "one", append(described, atStart)...)
	c.put("/plain/k?x-amz-write-offset-bytes=3", " two")
	c.holds("/plain/k", "one two").has("x-amz-meta-a: b")
}

func TestAppendHeedsAnACLThatCanComeBack(t *testing.T) {
	c := start(t)
	c.do("PUT /plain?policy", policyFor("plain", `"s3:PutObject"`, "")).is(204)
	c.as("bob").put("/plain/log", "")
	c.do("PUT /plain?ownershipControls", string(access.MarshalOwnership("BucketOwnerEnforced"))).is(200)
	c.do("PUT /plain/log", "secret", "x-amz-write-offset-bytes: 0").fails(s3err.AccessDenied)
	c.put("/plain/log", "", "x-amz-copy-source: plain/log", "x-amz-metadata-directive: REPLACE")
	c.put("/plain/log", "secret", "x-amz-write-offset-bytes: 0")
	c.do("DELETE /plain?ownershipControls", "").is(204)
	c.as("bob").do("GET /plain/log", "").fails(s3err.AccessDenied)
}

func TestAFailedAppendTellsNoExistence(t *testing.T) {
	c := start(t)
	for _, bucket := range []string{"plain", "versioned"} {
		c.put("/"+bucket+"/full", "secret")
		c.do("PUT /"+bucket+"?policy", policyFor(bucket, `"s3:PutObject"`, "")).is(204)
	}
	bob := c.as("bob")
	for _, key := range []string{"full", "missing"} {
		bob.do("PUT /plain/"+key, "x", "x-amz-write-offset-bytes: 0", "x-amz-meta-a: b", "x-amz-checksum-crc32: AAAAAA==").fails(s3err.BadDigest)
		bob.do("PUT /versioned/"+key, "x", "x-amz-write-offset-bytes: 0").fails(s3err.AccessDenied)
	}
}
