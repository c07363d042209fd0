package s3

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
	"time"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"

	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

func etagOf(body string) string { return fmt.Sprintf(`"%x"`, md5.Sum([]byte(body))) }

func httpDate(fromNow time.Duration) string {
	return time.Now().Add(fromNow).UTC().Format(http.TimeFormat)
}

func TestVersionIDsFollowTheBucketsState(t *testing.T) {
	c := start(t)
	equal(t, "unversioned", c.put("/plain/k", "null"), "")
	c.holds("/plain/k", "null").has("x-amz-version-id", "Content-Type: "+defaultContentType, "ETag: "+etagOf("null"))

	c.do("PUT /plain?versioning", versioningXML("Enabled")).is(200)
	c.holds("/plain/k", "null").has("x-amz-version-id: null")
	id := c.put("/plain/k", "second")
	c.holds("/plain/k?versionId=null", "null")

	c.do("PUT /plain?versioning", versioningXML("Suspended")).is(200)
	c.do("GET /plain?versioning", "").lists("Status", "Suspended")
	c.do("DELETE /plain/k", "").is(204).has("x-amz-delete-marker: true", "x-amz-version-id: null")
	c.do("GET /plain?versions", "").lists("Version/VersionId", id).lists("DeleteMarker/VersionId", "null")

	c.do("GET /plain/other?versionId="+id, "").fails(s3err.NoSuchVersion)
	c.do("GET /plain/k?versionId=nonsense", "").fails(s3err.InvalidArgument)
	c.do("DELETE /plain/k?versionId=", "").fails(s3err.InvalidArgument)
	c.do("PUT /plain?versioning", versioningXML("enabled")).fails(s3err.MalformedXML)
}

func TestRanges(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "0123456789", "x-amz-checksum-algorithm: CRC32")
	for _, row := range [][3]string{
		{"2-4", "234", "2-4"}, {"7-", "789", "7-9"}, {"-2", "89", "8-9"}, {"8-99999999999999999999", "89", "8-9"}, {"-99", "0123456789", "0-9"},
	} {
		c.do("GET /plain/k", "", "Range: bytes="+row[0]).is(206).says(row[1]).has("Content-Range: bytes " + row[2] + "/10")
	}
	for _, ignored := range []string{"bytes=4-2", "bytes=0-1,3-4", "lines=1-2", "bytes=-", "bytes=+1-2"} {
		c.do("GET /plain/k", "", "Range: "+ignored).is(200).says("0123456789")
	}
	for _, beyond := range []string{"10-", "-0", "99999999999999999999-"} {
		c.do("GET /plain/k", "", "Range: bytes="+beyond).fails(s3err.InvalidRange).has("Content-Range: bytes */10", "ETag")
	}
	c.do("HEAD /plain/k", "", "Range: bytes=2-4").is(206).has("Content-Length: 3")
	c.do("GET /plain/k", "", "Range: bytes=2-4", "If-Range: "+etagOf("0123456789")).is(206)
	c.do("GET /plain/k", "", "Range: bytes=2-4", "If-Range: "+etagOf("older")).is(200)
	c.do("GET /plain/k", "", "x-amz-checksum-mode: ENABLED").has("x-amz-checksum-crc32: poTHxg==")
	c.do("GET /plain/k", "", "x-amz-checksum-mode: ENABLED", "Range: bytes=2-4").has("x-amz-checksum-crc32")
}

func TestConditionalReads(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "data")
	etag, past, future := etagOf("data"), httpDate(-time.Hour), httpDate(time.Hour)
	modified := c.holds("/plain/k", "data").header.Get("Last-Modified")
	for _, row := range []struct {
		status  int
		headers []string
	}{
		{200, []string{`If-Match: "other", ` + etag}},
		{412, []string{"If-Match: W/" + etag}},
		{304, []string{"If-None-Match: W/" + etag}},
		{304, []string{"If-Modified-Since: " + modified}},
		{200, []string{"If-Unmodified-Since: " + modified}},
		{200, []string{"If-Modified-Since: " + past}},
		{412, []string{"If-Unmodified-Since: " + past}},
		{200, []string{"If-Match: " + etag, "If-Unmodified-Since: " + past}},
		{304, []string{"If-None-Match: " + etag, "If-Modified-Since: " + past}},
		{200, []string{`If-None-Match: "other"`, "If-Modified-Since: " + future}},
	} {
		c.do("GET /plain/k", "", row.headers...).is(row.status)
		c.do("HEAD /plain/k", "", row.headers...).is(row.status)
		copying := []string{"x-amz-copy-source: plain/k"}
		for _, header := range row.headers {
			copying = append(copying, "x-amz-copy-source-"+header)
		}
		c.do("PUT /plain/copy", "", copying...).is(map[int]int{200: 200, 304: 412, 412: 412}[row.status])
	}
	// HTTP says to ignore a malformed date in a read. A copy is a write.
	c.do("GET /plain/k", "", "If-Modified-Since: yesterday").is(200)
	c.do("PUT /plain/copy", "", "x-amz-copy-source: plain/k", "x-amz-copy-source-if-modified-since: yesterday").fails(s3err.InvalidArgument)
}

func TestConditionalWritesAndDeletes(t *testing.T) {
	c := start(t)
	c.do("PUT /versioned/k", "x", "If-Match: *").fails(s3err.NoSuchKey)
	c.do("DELETE /versioned/k", "", "If-Match: *").is(204).has("x-amz-delete-marker")
	c.do("GET /versioned?versions", "").lists("DeleteMarker/Key")

	old := c.put("/versioned/k", "old")
	c.put("/versioned/k", "newer", "If-Match: "+etagOf("old"))
	c.do("PUT /versioned/k", "x", "If-Match: "+etagOf("old")).fails(s3err.PreconditionFailed)
	c.do("PUT /versioned/k", "", "x-amz-copy-source: versioned/k?versionId="+old, "If-None-Match: *").fails(s3err.PreconditionFailed)
	for _, condition := range []string{"If-Match: " + etagOf("old"), "x-amz-if-match-size: 3", "x-amz-if-match-last-modified-time: " + httpDate(-time.Hour)} {
		c.do("DELETE /versioned/k", "", condition).fails(s3err.PreconditionFailed)
	}
	c.do("DELETE /versioned/k?versionId="+old, "", "If-Match: "+etagOf("old"), "x-amz-if-match-size: 3").is(204)
	c.do("DELETE /versioned/k", "", "If-Match: "+etagOf("newer")).is(204).has("x-amz-delete-marker: true")
	c.do("DELETE /versioned/k", "", "If-Match: *").fails(s3err.PreconditionFailed)
}

func TestDeleteObjects(t *testing.T) {
	c := start(t)
	a, b := c.put("/versioned/a", "a"), c.put("/versioned/b", "b")
	c.do("POST /versioned?delete", `<Delete>
		<Object><Key></Key></Object>
		<Object><Key>a</Key><VersionId>`+a+`</VersionId></Object>
		<Object><Key>b</Key><ETag>other</ETag></Object>
		<Object><Key>c</Key></Object></Delete>`).is(200).
		lists("Deleted/Key", "a", "c").lists("Deleted/VersionId", a).lists("Deleted/DeleteMarker", "true").
		lists("Error/Code", "InvalidURI", "PreconditionFailed")

	c.do("POST /versioned?delete", "<Delete><Object><Key>b</Key><VersionID>"+b+"</VersionID></Object></Delete>").fails(s3err.MalformedXML)
	c.do("POST /versioned?delete", "<Delete>"+strings.Repeat("<Object><Key>b</Key></Object>", maxDeletes+1)+"</Delete>").fails(s3err.MalformedXML)
	c.as("bob").do("POST /versioned?delete", "<Delete><Object><Key>b</Key></Object></Delete>").is(200).lists("Error/Code", "AccessDenied")
	c.holds("/versioned/b", "b")
}

func TestCopyDirectives(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "data", "x-amz-meta-from: source", "x-amz-tagging: from=source")
	asked := []string{"x-amz-copy-source: /plain/k", "x-amz-meta-from: request", "x-amz-tagging: from=request"}
	c.put("/plain/copy", "", append(asked, "x-amz-metadata-directive: REPLACE")...)
	c.holds("/plain/copy", "data").has("x-amz-meta-from: request")
	c.do("GET /plain/copy?tagging", "").lists("TagSet/Tag/Value", "source")
	c.put("/plain/copy", "", append(asked, "x-amz-tagging-directive: REPLACE")...)
	c.holds("/plain/copy", "data").has("x-amz-meta-from: source")
	c.do("GET /plain/copy?tagging", "").lists("TagSet/Tag/Value", "request")

	const redirect = "x-amz-website-redirect-location"
	c.put("/plain/copy", "", "x-amz-copy-source: plain/copy", redirect+": /elsewhere")
	c.holds("/plain/copy", "data").has("x-amz-meta-from: source", redirect+": /elsewhere")
	c.put("/plain/third", "", "x-amz-copy-source: plain/copy")
	c.holds("/plain/third", "data").has(redirect)

	c.do("PUT /plain/k", "", asked...).fails(s3err.InvalidRequest)
	c.do("PUT /plain/copy", "", append(asked, "x-amz-metadata-directive: MERGE")...).fails(s3err.InvalidArgument)
	c.do("PUT /plain/copy", "", "x-amz-copy-source: plain").fails(s3err.InvalidArgument)

	marker := c.do("DELETE /versioned/k", "").versionID()
	c.do("PUT /plain/copy", "", "x-amz-copy-source: versioned/k").fails(s3err.NoSuchKey).has("x-amz-delete-marker")
	c.do("PUT /plain/copy", "", "x-amz-copy-source: versioned/k?versionId="+marker).fails(s3err.InvalidRequest)
}

func TestAppend(t *testing.T) {
	c := start(t)
	c.do("PUT /plain/log", "one", "x-amz-write-offset-bytes: 0").is(200).has("x-amz-object-size: 3")
	c.do("PUT /plain/log", "two", "x-amz-write-offset-bytes: 3").is(200).has("x-amz-object-size: 6")
	c.do("PUT /plain/log", "late", "x-amz-write-offset-bytes: 3").fails(s3err.InvalidWriteOffset)
	c.do("PUT /plain/log", "more", "x-amz-write-offset-bytes: 6", "x-amz-meta-a: b").fails(s3err.InvalidRequest)
	c.do("PUT /plain/log", "any", "x-amz-write-offset-bytes: -1").fails(s3err.InvalidArgument)
	c.do("PUT /versioned/log", "one", "x-amz-write-offset-bytes: 0").fails(s3err.InvalidBucketState)
	c.holds("/plain/log", "onetwo")
}

func TestBadBodyCommitsNothing(t *testing.T) {
	c := start(t)
	wrongMD5 := "Content-MD5: " + base64.StdEncoding.EncodeToString(make([]byte, md5.Size))
	upload := c.createUpload("/versioned/k")
	for _, body := range []string{"small", noise(5 << 20)} {
		for header, code := range map[string]s3err.Code{
			wrongMD5:                         s3err.BadDigest,
			"x-amz-checksum-crc32: AAAAAA==": s3err.BadDigest,
			"x-amz-content-sha256: " + strings.Repeat("0", 64): s3err.XAmzContentSHA256Mismatch,
		} {
			c.do("PUT /versioned/k", body, header).fails(code)
			c.do("PUT "+upload+"&partNumber=1", body, header).fails(code)
		}
	}
	tampered := c.request("PUT /versioned/k", "data", "x-amz-meta-a: signed")
	tampered.Header.Set("x-amz-meta-a", "changed")
	c.send(tampered).fails(s3err.SignatureDoesNotMatch)
	c.do("POST /versioned?delete", "<Delete><Object><Key>k</Key></Object></Delete>", wrongMD5).fails(s3err.BadDigest)

	c.do("GET /versioned?versions", "").lists("Version/Key").lists("DeleteMarker/Key")
	c.do("GET "+upload, "").is(200).lists("Part/PartNumber")
}

// postForm sends a browser's form with the fields "name: value", and a file.
func (c client) postForm(file string, fields ...string) answer {
	return c.send(c.form(file, fields...))
}

func (c client) form(file string, fields ...string) *http.Request {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		must(0, form.WriteField(name, value))
	}
	must(must(form.CreateFormFile("file", "name.txt")).Write([]byte(file)))
	must(0, form.Close())
	return c.as("").request("POST /plain", body.String(), "Content-Type: "+form.FormDataContentType())
}

func TestBrowserPost(t *testing.T) {
	c := start(t)
	c.postForm("data", "key: k").fails(s3err.AccessDenied)
	c.do("PUT /plain?acl", "", "x-amz-acl: public-read-write").is(200)

	c.postForm("data", "key: up/${filename}", "acl: public-read", "x-amz-meta-a: b", "success_action_status: 201").
		is(201).lists("Key", "up/name.txt")
	c.as("").holds("/plain/up/name.txt", "data").has("x-amz-meta-a: b", "Content-Type: "+defaultContentType)
	c.postForm("", "key: a b", "success_action_redirect: http://app.test/done?x=1").is(303).
		has("Location: http://app.test/done?x=1&bucket=plain&key=a+b&etag=%22" + option.Unquote(etagOf("")) + "%22")

	c.postForm("data", "key: k", "x-amz-meta-a: b\r\nSet-Cookie: c").fails(s3err.InvalidArgument)
	for _, field := range []string{
		"x-amz-server-side-encryption: AES256", "x-amz-write-offset-bytes: 0", "If-Unmodified-Since: " + httpDate(0),
	} {
		c.postForm("data", "key: k", field).fails(s3err.NotImplemented)
	}
	unsigned := c.form("data", "key: k")
	unsigned.Header.Set("x-amz-acl", "public-read") // a form's signature covers only its fields
	c.send(unsigned).fails(s3err.InvalidArgument)
	c.postForm("data", "key: tagged", "x-amz-tagging: a=b").is(204)
	c.holds("/plain/tagged", "data").has("x-amz-tagging-count: 1")
	c.postForm("data", "key: k", "x-amz-checksum-crc32: AAAAAA==").fails(s3err.BadDigest)
	c.do("GET /plain/k", "").fails(s3err.NoSuchKey)
}

func TestLongCopyKeepsItsClientWaiting(t *testing.T) {
	c := start(t, func(h *handler) { h.timeouts.silence = 0 })
	data := noise(3 << 20)
	c.put("/plain/k", data)
	const source = "x-amz-copy-source: plain/k"
	copied := c.do("PUT /plain/copy", "", source).is(200).lists("ETag", etagOf(data))
	equal(t, "the answer is padded", strings.HasPrefix(copied.body, xmlDeclaration+" "), true)
	equal(t, "declarations", strings.Count(copied.body, "<?xml"), 1)
	c.holds("/plain/copy", data)

	// The SDK finds both a result and an error behind the padding.
	in := &sdk.CopyObjectInput{Bucket: new("plain"), Key: new("other"), CopySource: new("plain/k"), IfNoneMatch: new("*")}
	equal(t, "the ETag", *must(c.sdk().CopyObject(t.Context(), in)).CopyObjectResult.ETag, etagOf(data))
	_, err := c.sdk().CopyObject(t.Context(), in)
	equal(t, fmt.Sprint(err, " is the failed condition"), strings.Contains(fmt.Sprint(err), "PreconditionFailed"), true)
}
