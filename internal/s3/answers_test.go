package s3

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

func TestNoOptionIsIgnored(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "kept")
	part := "PUT " + c.createUpload("/plain/k") + "&partNumber=1"
	for _, r := range []struct {
		line, body, header string
		want               s3err.Code
	}{
		{"PUT /plain/k", "5\r\nhello\r\n0\r\n\r\n", "Content-Encoding: aws-chunked", s3err.InvalidRequest},
		{"PUT /plain/k", "x", "Content-Range: bytes 0-0/4", s3err.InvalidArgument},
		{"PUT /plain/k", "x", "x-amz-sdk-checksum-algorithm: CRC32", s3err.InvalidRequest},
		{"PUT /plain/k", "x", "x-amz-storage-class: MADE_UP", s3err.InvalidStorageClass},
		{"PUT /plain/k", "x", "x-amz-metadata-directive: REPLACE", s3err.InvalidArgument},
		{"PUT /plain/k", "x", "x-amz-object-invented-later: 1", s3err.NotImplemented},
		{"PUT /plain/k", "x", "x-amz-write-offset: 4", s3err.NotImplemented},
		{"PUT /plain/k?x-amz-tags=a", "x", "A: b", s3err.NotImplemented},
		{"DELETE /plain/k", "", "x-amz-version-id: 1", s3err.NotImplemented},
		{"GET /?delimiter=-", "", "A: b", s3err.InvalidArgument},
		{"PUT /plain/k", "x", "x-amz-copy-source: versioned/k", s3err.UnexpectedContent},
		{"PUT /plain/k?Tagging=1", "x", "A: b", s3err.InvalidArgument},
		{"DELETE /plain/k?versionid=1", "", "A: b", s3err.InvalidArgument},
		{"DELETE /plain/k?versionId=null&versionId=1", "", "A: b", s3err.InvalidArgument},
		{part + "&x-amz-copy-source-range=", "", "x-amz-copy-source: plain/k", s3err.InvalidArgument},
		{"PUT /new", "<CreateBucketConfiguration><LocationConstrain>eu</LocationConstrain></CreateBucketConfiguration>", "A: b", s3err.MalformedXML},
		{"PUT /new", "", "x-amz-expected-bucket-owner: bob", s3err.AccessDenied},
	} {
		c.do(r.line, r.body, r.header).fails(r.want)
	}
	for _, element := range []string{"<VersionId/>", "<ETag></ETag>", "<Size/>", "<LastModifiedTime/>"} {
		c.do("POST /plain?delete", "<Delete><Object><Key>k</Key>"+element+"</Object></Delete>").is(200).lists("Error/Code", "InvalidArgument")
	}
	c.holds("/plain/k", "kept")
}

func TestAReceiptIsForOneBody(t *testing.T) {
	c := start(t)
	c.do("PUT /locked", "", "x-amz-bucket-object-lock-enabled: true").is(200)
	c.put("/locked/k", "data")
	same := []string{"amz-sdk-invocation-id: 1", "x-amz-content-sha256: UNSIGNED-PAYLOAD"}
	for _, status := range []string{"OFF", "ON"} {
		c.do("PUT /locked/k?legal-hold", holdXML(status), same...).is(200)
		c.do("GET /locked/k?legal-hold", "").lists("Status", status)
		c.do("PUT /locked/k?tagging", taggingXML("a", status), same...).is(200)
		c.do("GET /locked/k?tagging", "").lists("TagSet/Tag/Value", status)
		c.put("/locked/other?x-amz-meta-a="+status, "data", same...)
		c.holds("/locked/other", "data").has("x-amz-meta-a: " + status)
	}
	upload := c.createUpload("/plain/k")
	manifest := c.putParts(upload, "data")
	c.do("POST "+upload, manifest).is(200)
	c.do("POST "+upload, manifest).is(200)
	c.do("POST "+upload, manifest, "x-amz-mp-object-size: 5").fails(s3err.NoSuchUpload)
}

func TestErrorsAreWordedAsAWSs(t *testing.T) {
	c := start(t)
	gone := c.put("/versioned/k", "x")
	c.do("DELETE /versioned/k?versionId="+gone, "").is(204)
	c.do("GET /plain/a%01b", "").fails(s3err.NoSuchKey).lists("Message", "The specified key does not exist.").lists("Key", "a\uFFFDb").lists("Advice")
	c.do("GET /versioned/k?versionId="+gone, "").fails(s3err.NoSuchVersion).lists("Key", "k").lists("VersionId", gone)
	c.do("GET /plain/k?uploadId=u", "").fails(s3err.NoSuchUpload).lists("UploadId", "u")
	c.do("PUT /plain/k", "", "x-amz-copy-source: nowhere/x").fails(s3err.NoSuchBucket).lists("BucketName", "nowhere")
	c.do("PUT /plain/k", "", "x-amz-copy-source: versioned/x").fails(s3err.NoSuchKey).lists("Key", "x")
	c.do("PATCH /plain/k", "").fails(s3err.MethodNotAllowed).lists("Method", "PATCH").lists("ResourceType", "OBJECT")
	c.do("PUT /A", "").fails(s3err.InvalidBucketName).lists("Message", "The specified bucket is not valid.").one("Advice")
	upload := c.createUpload("/plain/k")
	c.do("POST "+upload, c.putParts(upload, "a", "b")).fails(s3err.EntityTooSmall).lists("PartNumber", "1").lists("ProposedSize", "1")
	c.as("bob").do("HEAD /plain", "").is(403).has("x-amz-bucket-region: us-east-1")
	c.as("nobody").do("HEAD /plain", "").is(403).has("x-amz-bucket-region: us-east-1")
}

func TestAnswersAndLogLinesStayShort(t *testing.T) {
	var book logBook
	c := start(t, func(h *handler) { h.Log = zerolog.New(&book) })
	long := strings.Repeat("%26", 15_000)
	lines := []string{"GET /" + long, "GET /plain/" + long, "GET /plain/k?versionId=" + long, "PUT /plain?" + long, "GET /plain?max-keys=" + long}
	for _, line := range lines {
		if a := c.do(line, ""); a.status/100 != 4 && a.status != http.StatusNotImplemented || len(a.body) > len(long) {
			t.Errorf("%.30s: got %d with %d bytes", line, a.status, len(a.body))
		}
	}
	eventually(t, "the log", func() bool { return strings.Count(book.String(), "\n") == 3+len(lines) })
	for line := range strings.Lines(book.String()) {
		equal(t, "a log line is short", len(line) < 2*meta.MaxKey, true)
	}
}

func TestSettingsThatAreNeverSet(t *testing.T) {
	c := start(t)
	c.do("GET /plain?requestPayment", "").is(200).lists("Payer", "BucketOwner")
	for _, name := range []string{"accelerate", "logging", "notification", "abac", "analytics", "intelligent-tiering", "inventory", "metrics"} {
		c.do("GET /plain?"+name, "").is(200)
	}
	for name, code := range map[string]s3err.Code{
		"encryption": s3err.ServerSideEncryptionConfigurationNotFoundError, "website": s3err.NoSuchWebsiteConfiguration,
		"replication": s3err.ReplicationConfigurationNotFoundError,
	} {
		c.do("GET /plain?"+name, "").fails(code)
		c.do("DELETE /plain?"+name, "").is(204)
	}
	c.do("GET /plain?metrics&id=a", "").fails(s3err.NoSuchConfiguration)
	c.do("PUT /plain?notification", "<NotificationConfiguration/>").is(200)
	c.do("PUT /plain?notification", "<NotificationConfiguration><QueueConfiguration/></NotificationConfiguration>").fails(s3err.NotImplemented)
	c.do("PUT /plain?requestPayment", "<RequestPaymentConfiguration><Payer>Requester</Payer></RequestPaymentConfiguration>").fails(s3err.NotImplemented)
}

func TestLifecycleTellsItsMinimumSize(t *testing.T) {
	c := start(t)
	const rules = "<LifecycleConfiguration><Rule><Status>Enabled</Status><Filter/><Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>"
	const varies, usual = option.MinimumSizeHeader + ": varies_by_storage_class", option.MinimumSizeHeader + ": all_storage_classes_128K"
	c.do("PUT /plain?lifecycle", rules, varies).is(200).has(varies)
	equal(t, "a comment in the answer", strings.Contains(c.do("GET /plain?lifecycle", "").is(200).has(varies).body, "<!--"), false)
	c.do("PUT /plain?lifecycle", rules).is(200).has(usual)
	c.do("GET /plain?lifecycle", "").is(200).has(usual)
}

func TestSpellingsOfClients(t *testing.T) {
	c := start(t)
	c.put("/plain/a%20b", "data")
	c.put("/plain/empty", "")
	c.put("/plain/copy", "", "x-amz-copy-source: plain/a+b")
	c.holds("/plain/copy", "data")
	c.do("GET /plain/empty", "", "Range: bytes=-1").is(200)
	c.do("GET /plain/copy", "", "If-Unmodified-Since: Tue, 9 Aug 2022 01:01:01 GMT").fails(s3err.PreconditionFailed)
	c.do("GET /plain/copy?attributes", "", "x-amz-object-attributes: ETag", "If-Match: other").fails(s3err.PreconditionFailed)

	r := c.request("GET /plain/copy?response-content-type=a%3Bb", "")
	r.URL.RawQuery = "response-content-type=a;b"
	c.send(r).is(200).has("Content-Type: a;b")

	modified := must(http.ParseTime(c.do("HEAD /plain/copy", "").header.Get("Last-Modified")))
	c.do("GET /plain?prefix=copy", "").lists("Contents/LastModified", modified.Format(untilLayout))
}

func TestRetentionCanBeWrittenBack(t *testing.T) {
	var h *handler
	c := start(t, func(started *handler) { h = started })
	c.do("PUT /versioned?object-lock", `<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>
		<Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule></ObjectLockConfiguration>`).is(200)
	c.put("/versioned/default", "x")
	until := time.Now().AddDate(0, 0, 2).Truncate(time.Second).Add(1_234_567) // release 1 stored nanoseconds
	must(h.Gateway.Put(t.Context(), must(h.Gateway.Bucket(t.Context(), "versioned")), "old", gateway.PutInput{
		Body: gateway.Body{Reader: strings.NewReader("")}, Attrs: meta.Attrs{Retention: meta.Retention{Mode: meta.Compliance, Until: meta.TimeOf(until)}},
	}))
	for _, key := range []string{"default", "old"} {
		shown := c.do("GET /versioned/"+key+"?retention", "").one("RetainUntilDate")
		equal(t, "the date", must(time.Parse(time.RFC3339, shown)).Format(untilLayout), shown)
		c.do("PUT /versioned/"+key+"?retention", retentionXML("COMPLIANCE", shown)).is(200)
	}
}

func TestEveryChecksum(t *testing.T) {
	c := start(t)
	header := func(a checksum.Algorithm, data string) string {
		h := a.New()
		h.Write([]byte(data))
		return a.Header() + ": " + base64.StdEncoding.EncodeToString(h.Sum(nil))
	}
	for _, a := range checksum.Algorithms {
		c.do("PUT /plain/k", "data", header(a, "other")).fails(s3err.BadDigest)
		c.put("/plain/k", "data", header(a, "data"))
		c.do("HEAD /plain/k", "", "x-amz-checksum-mode: ENABLED").has(header(a, "data"))
	}
	upload := c.createUpload("/plain/k") // names no algorithm
	manifest := c.putParts(upload, "data")
	c.do("POST "+upload, manifest, header(checksum.CRC64NVME, "other")).fails(s3err.BadDigest)
	c.do("POST "+upload, manifest, header(checksum.CRC64NVME, "data")).is(200).lists("ChecksumType", "FULL_OBJECT")
}

func TestDeleteAThousandTaggedVersionsOfOneKey(t *testing.T) {
	c := start(t)
	var tags []string
	for i := range option.MaxObjectTags {
		tags = append(tags, fmt.Sprintf("%0128d=%0256d", i, i))
	}
	var doc strings.Builder
	for range maxDeletes {
		fmt.Fprintf(&doc, "<Object><Key>k</Key><VersionId>%s</VersionId></Object>", c.put("/versioned/k", "x", "x-amz-tagging: "+strings.Join(tags, "&")))
	}
	c.do("POST /versioned?delete", "<Delete><Quiet>true</Quiet>"+doc.String()+"</Delete>", "amz-sdk-invocation-id: 1").is(200).lists("Error/Code")
	c.do("GET /versioned?versions", "").lists("Version/Key")
}
