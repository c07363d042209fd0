package s3

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/s3err"
)

// These are faults that clients have met in other object stores.

func TestMarkerCountsAsAbsentForCreateOnlyPut(t *testing.T) {
	c := start(t)
	c.put("/versioned/lock", "first", "If-None-Match: *")
	c.do("PUT /versioned/lock", "second", "If-None-Match: *").fails(s3err.PreconditionFailed)
	c.do("DELETE /versioned/lock", "").is(204)
	c.put("/versioned/lock", "third", "If-None-Match: *")
	c.holds("/versioned/lock", "third")
}

func TestHeadOfMarker(t *testing.T) {
	c := start(t)
	c.put("/versioned/k", "data")
	marker := c.do("DELETE /versioned/k", "").is(204).has("x-amz-delete-marker: true").versionID()
	c.do("HEAD /versioned/k", "").is(404).has("x-amz-delete-marker: true", "x-amz-version-id: "+marker)
	byID := c.do("HEAD /versioned/k?versionId="+marker, "").is(405).has("x-amz-delete-marker: true", "Allow: DELETE")
	must(http.ParseTime(byID.header.Get("Last-Modified")))
	c.do("HEAD /versioned/never", "").is(404).has("x-amz-delete-marker")

	c.do("DELETE /versioned/k?versionId="+marker, "").is(204).has("x-amz-delete-marker: true", "x-amz-version-id: "+marker)
	c.holds("/versioned/k", "data")
}

func TestCopyOldVersionOntoItsOwnKey(t *testing.T) {
	c := start(t)
	old := c.put("/versioned/k", "old", "x-amz-meta-age: old", "Content-Type: text/old", "x-amz-tagging: age=old")
	c.put("/versioned/k", "new", "x-amz-meta-age: new", "x-amz-tagging: age=new")
	copied := c.do("PUT /versioned/k", "", "x-amz-copy-source: versioned/k?versionId="+old).is(200).
		has("x-amz-copy-source-version-id: " + old).versionID()

	c.holds("/versioned/k", "old").has("x-amz-version-id: "+copied, "x-amz-meta-age: old", "Content-Type: text/old")
	c.do("GET /versioned/k?tagging", "").lists("TagSet/Tag/Value", "old")
	c.do("GET /versioned?versions", "").lists("Version/IsLatest", "true", "false", "false")
}

func TestPagingGoesOnAfterDeletedVersions(t *testing.T) {
	c := start(t)
	var want []string
	for _, key := range []string{"c", "b", "a"} {
		for range 3 {
			want = slices.Insert(want, 0, c.put("/versioned/"+key, "x"))
		}
	}
	var got []string
	for after := ""; ; {
		page := c.do("GET /versioned?versions&max-keys=2"+after, "").is(200)
		for i, id := range page.all("Version/VersionId") {
			c.do("DELETE /versioned/"+page.all("Version/Key")[i]+"?versionId="+id, "").is(204)
			got = append(got, id)
		}
		if page.one("IsTruncated") == "false" {
			break
		}
		after = "&key-marker=" + page.one("NextKeyMarker") + "&version-id-marker=" + page.one("NextVersionIdMarker")
	}
	equalLists(t, "versions", got, want...)
}

func TestEmptiedFolderIsNotListed(t *testing.T) {
	c := start(t)
	for _, bucket := range []string{"/plain", "/versioned"} {
		c.put(bucket+"/d/only", "x")
		c.put(bucket+"/e/stays", "x")
		c.do("DELETE "+bucket+"/d/only", "").is(204)
		c.do("GET "+bucket+"?delimiter=/", "").lists("CommonPrefixes/Prefix", "e/")
	}
}

func TestKeysAreListedInByteOrder(t *testing.T) {
	c := start(t)
	for _, key := range []string{"a/b", "a", "a.b/"} {
		c.put("/plain/"+key, key)
	}
	c.do("GET /plain?list-type=2", "").lists("Contents/Key", "a", "a.b/", "a/b")
	c.do("GET /plain?list-type=2&delimiter=/", "").lists("Contents/Key", "a").lists("CommonPrefixes/Prefix", "a.b/", "a/").lists("KeyCount", "3")
}

// dial opens a bare connection to the test's own server.
func (c client) dial() net.Conn {
	conn := must(net.Dial("tcp", c.server.Listener.Addr().String()))
	c.tb.Cleanup(func() { _ = conn.Close() })
	must(0, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn
}

func TestMetadataNamesAreLowerCaseOnTheWire(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "x", "X-Amz-Meta-Mixed-Case: Kept As It Is")
	conn := c.dial()
	must(0, c.request("HEAD /plain/k", "", "Connection: close").Write(conn))
	if raw := must(io.ReadAll(conn)); !bytes.Contains(raw, []byte("\r\nx-amz-meta-mixed-case: Kept As It Is\r\n")) {
		t.Errorf("the response is %s", raw)
	}
}

func TestOneLargeChunkWithTrailerOverTLS(t *testing.T) {
	t.Parallel()
	h := newSite(t).handler()
	trailers := make(chan string, 1)
	c := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut && r.URL.Path == "/plain/large" {
			trailers <- r.Header.Get("X-Amz-Trailer")
		}
		h.ServeHTTP(w, r)
	}), (*httptest.Server).StartTLS).withBuckets()

	data := noise(16<<20 + 1)
	stored := must(c.sdk().PutObject(t.Context(), &sdk.PutObjectInput{Bucket: new("plain"), Key: new("large"), Body: strings.NewReader(data)}))
	equal(t, "trailer", <-trailers, "x-amz-checksum-crc32")
	c.do("GET /plain/large", "", "x-amz-checksum-mode: ENABLED").is(200).says(data).
		has("Content-Encoding", "x-amz-checksum-crc32: "+*stored.ChecksumCRC32)
}

func TestBucketOfMarkersIsNotEmpty(t *testing.T) {
	c := start(t)
	marker := c.do("DELETE /versioned/never", "").is(204).versionID()
	c.do("DELETE /versioned", "").fails(s3err.BucketNotEmpty)
	c.do("DELETE /versioned/never?versionId="+marker, "").is(204)
	c.do("DELETE /versioned", "").is(204)
	c.do("GET /versioned", "").fails(s3err.NoSuchBucket)
}

func TestEmptyBodyGetsItsContinue(t *testing.T) {
	c := start(t)
	conn := c.dial()
	must(0, c.request("PUT /plain/empty", "", "Expect: 100-continue").Write(conn))
	equal(t, "first line", must(bufio.NewReader(conn).ReadString('\n')), "HTTP/1.1 100 Continue\r\n")
}

func TestKeysAreBytes(t *testing.T) {
	c := start(t)
	api := c.sdk()
	keys := []string{
		"a b+c", "100%", "%2F", "?x=1&y#z", "<a href='x'>&amp;\"", "/lead", "double//slash", "dot/./dot/../up", "..", "trail/", " ",
		"back\\slash", "é", "e\u0301", "日本語", "😀", "tab\tline\nreturn\r", "nul\x00bell\a\x1b[0m", "\uFFFD\uFFFF", "\U0010FFFD000041",
		"k?versionId=null", strings.Repeat("é", meta.MaxKey/2),
	}
	slices.Sort(keys)
	for _, key := range keys {
		must(api.PutObject(t.Context(), &sdk.PutObjectInput{Bucket: new("plain"), Key: &key, Body: strings.NewReader(key)}))
		must(api.CopyObject(t.Context(), &sdk.CopyObjectInput{Bucket: new("versioned"), Key: &key, CopySource: new("plain/" + url.QueryEscape(key))}))
		got := must(api.GetObject(t.Context(), &sdk.GetObjectInput{Bucket: new("versioned"), Key: &key}))
		equal(t, "copy", string(must(io.ReadAll(got.Body))), key)
	}

	var listed []string
	pages := sdk.NewListObjectsV2Paginator(api, &sdk.ListObjectsV2Input{Bucket: new("versioned"), EncodingType: types.EncodingTypeUrl, MaxKeys: aws.Int32(1)})
	for pages.HasMorePages() {
		for _, object := range must(pages.NextPage(t.Context())).Contents {
			listed = append(listed, must(url.QueryUnescape(*object.Key)))
		}
	}
	equalLists(t, "listing", listed, keys...)

	batch := []byte("<Delete><Quiet>true</Quiet>")
	for _, key := range keys {
		must(api.DeleteObject(t.Context(), &sdk.DeleteObjectInput{Bucket: new("versioned"), Key: &key}))
		batch = append(appendEscaped(append(batch, "<Object><Key>"...), key), "</Key></Object>"...)
	}
	c.do("POST /plain?delete", string(batch)+"</Delete>").is(200).lists("Error/Code")
	c.do("GET /plain?encoding-type=url", "").lists("Contents/Key")
	c.do("GET /versioned?encoding-type=url", "").lists("Contents/Key")

	c.do("PUT /plain/"+strings.Repeat("k", meta.MaxKey+1), "").fails(s3err.KeyTooLongError)
	c.do("PUT /plain/%FF", "").fails(s3err.InvalidURI)
	c.do("GET /plain/nul%00", "").fails(s3err.NoSuchKey)
}

func TestPresignedCopyNamesItsSourceInTheQuery(t *testing.T) {
	c := start(t)
	c.put("/plain/source", "data")
	r := c.as("").request("PUT /plain/k?X-Amz-Expires=60&x-amz-copy-source=plain%2Fsource", "")
	signed, _, err := v4.NewSigner().PresignHTTP(t.Context(), keysOf(c.user), r, "UNSIGNED-PAYLOAD", "s3", access.DefaultRegion, time.Now())
	c.send(must(http.NewRequest(http.MethodPut, must(signed, err), nil))).is(200)
	c.holds("/plain/k", "data")

	c.put("/plain/other?x-amz-copy-source=plain%2Fsource", "") // it means the same in any query
	c.holds("/plain/other", "data")
}

func TestPresignedURLs(t *testing.T) {
	c := start(t)
	presigner := sdk.NewPresignClient(c.sdk())
	put := must(presigner.PresignPutObject(t.Context(), &sdk.PutObjectInput{Bucket: new("plain"), Key: new("k")}))
	c.send(must(http.NewRequest(put.Method, put.URL, strings.NewReader("data")))).is(200)
	get := must(presigner.PresignGetObject(t.Context(), &sdk.GetObjectInput{
		Bucket: new("plain"), Key: new("k"), ResponseContentDisposition: new(`attachment; filename="a b"`),
	}))
	c.send(must(http.NewRequest(get.Method, get.URL, nil))).is(200).says("data").has(`Content-Disposition: attachment; filename="a b"`)
	c.send(must(http.NewRequest(http.MethodDelete, get.URL, nil))).fails(s3err.SignatureDoesNotMatch)
}

// s3cmd changes an object's metadata by sending back the headers of a HEAD.
func TestHeadersOfAnAnswerCanBeSentBack(t *testing.T) {
	c := start(t)
	c.do("PUT /plain?lifecycle", `<LifecycleConfiguration><Rule><Status>Enabled</Status><Filter/>
		<Expiration><Days>9</Days></Expiration></Rule></LifecycleConfiguration>`).is(200)
	c.put("/plain/k", "data", "x-amz-tagging: a=b", "x-amz-foo: bar")
	head := c.do("HEAD /plain/k", "").is(200).has("x-amz-tagging-count: 1")
	c.put("/plain/k", "", "x-amz-copy-source: plain/k", "x-amz-metadata-directive: REPLACE", "x-amz-meta-a: b",
		"x-amz-tagging-count: 1", "x-amz-expiration: "+head.header.Get("x-amz-expiration"))
	c.holds("/plain/k", "data").has("x-amz-meta-a: b", "x-amz-tagging-count: 1")
}

// s3cmd and AWS's common runtime split a PUT or a copy, and leave its headers on every request.
func TestHeadersOfASplitTransfer(t *testing.T) {
	c := start(t)
	c.put("/plain/source", "123456789")
	const algorithm, crc = "x-amz-sdk-checksum-algorithm: CRC32", "x-amz-checksum-crc32: y/Q5Jg=="
	const metadata, tags = "x-amz-metadata-directive: COPY", "x-amz-tagging-directive: COPY"
	upload := c.createUpload("/plain/k", algorithm, metadata, tags)
	c.do("PUT "+upload+"&partNumber=1", "", "x-amz-copy-source: plain/source", algorithm, metadata, tags).is(200).lists("ChecksumCRC32", "y/Q5Jg==")
	c.do("GET "+upload, "", algorithm, "x-amz-checksum-algorithm: CRC32").is(200).lists("ChecksumAlgorithm", "CRC32")
	c.do("POST "+upload, manifestOf("123456789"), metadata, tags).is(200)
	c.do("DELETE "+c.createUpload("/plain/k"), "", algorithm, metadata, tags).is(204)

	c.put("/plain/copy", "", "x-amz-copy-source: plain/source", algorithm)
	c.do("HEAD /plain/copy", "", "x-amz-checksum-mode: ENABLED").has(crc)
}

func TestListBucketsTakesTheParametersOfAFolder(t *testing.T) {
	start(t).do("GET /?delimiter=%2F&prefix=&max-keys=1000&encoding-type=url", "").is(200).lists("Buckets/Bucket/Name", "plain", "versioned")
}
