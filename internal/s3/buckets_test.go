package s3

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/s3/s3err"
)

func TestCreateAndListBuckets(t *testing.T) {
	c := start(t)
	bob := c.as("bob")
	bob.do("PUT /bobs", "<CreateBucketConfiguration><LocationConstraint>eu-1</LocationConstraint></CreateBucketConfiguration>").is(200)
	bob.do("HEAD /bobs", "").is(200).has("x-amz-bucket-region: eu-1")
	bob.do("GET /bobs?location", "").lists("", "eu-1")
	c.do("GET /plain?location", "").lists("", "")

	c.do("PUT /plain", "").is(200)
	c.do("PUT /plain", "", "x-amz-acl: public-read").fails(s3err.BucketAlreadyOwnedByYou)
	c.do("PUT /plain", "", "x-amz-bucket-object-lock-enabled: true").fails(s3err.BucketAlreadyOwnedByYou)
	bob.do("PUT /plain", "").fails(s3err.BucketAlreadyExists)
	c.do("PUT /Upper", "").fails(s3err.InvalidBucketName)
	c.as("").do("PUT /anonymous", "").fails(s3err.AccessDenied)

	first := c.do("GET /?max-buckets=1", "").lists("Buckets/Bucket/Name", "plain")
	c.do("GET /?continuation-token="+first.one("ContinuationToken"), "").lists("Buckets/Bucket/Name", "versioned").lists("ContinuationToken")
	c.do("GET /?prefix=v", "").lists("Buckets/Bucket/Name", "versioned")
	bob.do("GET /", "").lists("Buckets/Bucket/Name", "bobs")
}

func TestVirtualHosts(t *testing.T) {
	c := start(t)
	c.put("/dir/k", "data", "Host: plain.S3.test:7480")
	c.holds("/plain/dir/k", "data")
	c.do("GET /", "", "Host: plain.s3.test").lists("Contents/Key", "dir/k")
	c.do("GET /plain/dir/k", "", "Host: s3.test").says("data")
	c.do("GET /plain/dir/k", "", "Host: nots3.test").says("data")
}

func TestListingParameters(t *testing.T) {
	c := start(t)
	for _, key := range []string{"a%20b/1", "a%20b/2", "c%2Bd", "e"} {
		c.put("/plain/"+key, "x")
	}
	c.do("GET /plain?delimiter=/&max-keys=1&encoding-type=url", "").lists("CommonPrefixes/Prefix", "a%20b/").lists("NextMarker", "a%20b/")
	c.do("GET /plain?delimiter=/&marker=a%20b/", "").lists("CommonPrefixes/Prefix").lists("Contents/Key", "c+d", "e")
	c.do("GET /plain?list-type=2&start-after=c%2Bd&fetch-owner=true", "").lists("Contents/Owner/ID", "alice")
	c.do("GET /plain?list-type=2&prefix=&max-keys=5000", "").lists("MaxKeys", "1000").lists("Contents/Owner/ID")
	c.do("GET /plain?max-keys=0", "").lists("Contents/Key").lists("IsTruncated", "false")
	for _, bad := range []string{"max-keys=-1", "encoding-type=hex", "list-type=3", "list-type=2&continuation-token=abcd", "versions&version-id-marker=null", "acl&policy"} {
		c.do("GET /plain?"+bad, "").fails(s3err.InvalidArgument)
	}
}

const (
	corsXML      = "<CORSConfiguration><CORSRule><AllowedOrigin>https://app.test</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>"
	lifecycleXML = `<LifecycleConfiguration><Rule><ID>logs</ID><Status>Enabled</Status><Filter><Prefix>logs/</Prefix></Filter>
		<Expiration><Days>3</Days></Expiration>
		<AbortIncompleteMultipartUpload><DaysAfterInitiation>1</DaysAfterInitiation></AbortIncompleteMultipartUpload></Rule></LifecycleConfiguration>`
)

func taggingXML(key, value string) string {
	return "<Tagging><TagSet><Tag><Key>" + key + "</Key><Value>" + value + "</Value></Tag></TagSet></Tagging>"
}

func TestSettingsAreSetShownAndDeleted(t *testing.T) {
	c := start(t)
	for _, row := range []struct {
		subresource, document, shows string
		status                       int
		absent                       s3err.Code
	}{
		{"cors", corsXML, "https://app.test", 200, s3err.NoSuchCORSConfiguration},
		{"lifecycle", lifecycleXML, "<Days>3</Days>", 200, s3err.NoSuchLifecycleConfiguration},
		{"tagging", taggingXML("a&amp;b", "c"), "<Key>a&amp;b</Key>", 204, s3err.NoSuchTagSet},
		{"policy", policyFor("plain", `"s3:GetObject"`, ""), "s3:GetObject", 204, s3err.NoSuchBucketPolicy},
		{
			"ownershipControls", "<OwnershipControls><Rule><ObjectOwnership>ObjectWriter</ObjectOwnership></Rule></OwnershipControls>",
			"ObjectWriter", 200, s3err.OwnershipControlsNotFoundError,
		},
		{
			"publicAccessBlock", "<PublicAccessBlockConfiguration><BlockPublicAcls>true</BlockPublicAcls></PublicAccessBlockConfiguration>",
			"<BlockPublicAcls>true", 200, s3err.NoSuchPublicAccessBlockConfiguration,
		},
	} {
		path := " /plain?" + row.subresource
		c.do("GET"+path, "").fails(row.absent)
		c.do("PUT"+path, row.document).is(row.status)
		c.do("PUT"+path, row.document[:len(row.document)-1]).is(400)
		for _, method := range []string{"GET", "PUT", "DELETE"} {
			c.as("bob").do(method+path, "").fails(s3err.AccessDenied)
		}
		if shown := c.do("GET"+path, "").is(200).body; !strings.Contains(shown, row.shows) {
			t.Errorf("%s lacks %s", shown, row.shows)
		}
		c.do("DELETE"+path, "").is(204)
		c.do("GET"+path, "").fails(row.absent)
	}
}

func TestCORSHeadersAlsoOnErrors(t *testing.T) {
	c := start(t)
	c.do("PUT /plain?cors", corsXML).is(200)
	const origin, allowed = "Origin: https://app.test", "Access-Control-Allow-Origin: https://app.test"
	c.as("").do("OPTIONS /plain/k?uploads", "", origin, "Access-Control-Request-Method: GET").is(200).has(allowed)
	c.as("").do("OPTIONS /plain/k", "", origin, "Access-Control-Request-Method: PUT").fails(s3err.AccessForbidden)
	c.do("GET /plain/k", "", origin).fails(s3err.NoSuchKey).has(allowed)
	c.as("nobody").do("GET /plain/k", "", origin).fails(s3err.InvalidAccessKeyID).has(allowed)
	c.do("GET /plain", "", "Origin: https://other.test").is(200).has("Access-Control-Allow-Origin")
}

func TestLifecycleHeaders(t *testing.T) {
	c := start(t)
	c.do("PUT /versioned?lifecycle", lifecycleXML).is(200)
	put := c.do("PUT /versioned/logs/a", "x").is(200)
	modified := must(http.ParseTime(c.holds("/versioned/logs/a", "x").header.Get("Last-Modified")))
	midnight := modified.Truncate(24*time.Hour).AddDate(0, 0, 4).Format(http.TimeFormat)
	expiration := `x-amz-expiration: expiry-date="` + midnight + `", rule-id="logs"`
	put.has(expiration)
	c.do("HEAD /versioned/logs/a", "").has(expiration)

	c.put("/versioned/logs/a", "newer")
	c.do("HEAD /versioned/logs/a?versionId="+put.versionID(), "").is(200).has("x-amz-expiration")
	c.do("PUT /versioned/other", "x").has("x-amz-expiration")
	c.do("POST /versioned/logs/b?uploads", "").has("x-amz-abort-rule-id: logs")
}
