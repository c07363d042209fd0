package s3

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

// createUpload returns the path and query that address a new upload.
func (c client) createUpload(path string, headers ...string) string {
	c.tb.Helper()
	return path + "?uploadId=" + c.do("POST "+path+"?uploads", "", headers...).is(200).one("UploadId")
}

// putParts uploads parts from number 1, and returns the manifest that lists them.
func (c client) putParts(upload string, parts ...string) string {
	c.tb.Helper()
	for i, part := range parts {
		c.do(fmt.Sprintf("PUT %s&partNumber=%d", upload, i+1), part).is(200).has("ETag: " + etagOf(part))
	}
	return manifestOf(parts...)
}

func manifestOf(parts ...string) string {
	var list strings.Builder
	for i, part := range parts {
		fmt.Fprintf(&list, "<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", i+1, etagOf(part))
	}
	return "<CompleteMultipartUpload>" + list.String() + "</CompleteMultipartUpload>"
}

func TestUploadInParts(t *testing.T) {
	c := start(t)
	first := noise(meta.MinPartSize)
	c.put("/plain/source", "..tail..")
	upload := c.createUpload("/versioned/k", "x-amz-meta-a: b", "x-amz-tagging: c=d")
	c.putParts(upload, first, "replaced")
	c.do("PUT "+upload+"&partNumber=2", "", "x-amz-copy-source: plain/source", "x-amz-copy-source-range: bytes=2-5").lists("ETag", etagOf("tail"))
	c.do("GET /versioned?uploads", "").lists("Upload/Key", "k").lists("Upload/Initiator/ID", "alice")
	c.do("GET "+upload+"&max-parts=1", "").lists("Part/PartNumber", "1").lists("IsTruncated", "true").lists("NextPartNumberMarker", "1")
	c.do("GET "+upload+"&part-number-marker=1", "").lists("Part/Size", "4").lists("IsTruncated", "false")

	done := c.do("POST "+upload, manifestOf(first, "tail")).is(200)
	c.do("POST "+upload, manifestOf(first, "tail")).is(200).says(done.body).has("x-amz-version-id: " + done.versionID())
	c.holds("/versioned/k", first+"tail").has("ETag: "+done.one("ETag"), "x-amz-meta-a: b", "x-amz-tagging-count: 1")
	c.do("GET /versioned/k?partNumber=2", "").is(206).says("tail").has("x-amz-mp-parts-count: 2")
	c.do("HEAD /versioned/k?partNumber=1", "").is(206).has("Content-Length: " + strconv.Itoa(len(first)))
	c.do("GET /versioned/k?partNumber=3", "").fails(s3err.InvalidPart)
	c.do("GET /versioned/k?attributes", "", "x-amz-object-attributes: ObjectParts", "x-amz-part-number-marker: 1").
		lists("ObjectParts/PartsCount", "2").lists("ObjectParts/Part/Size", "4").lists("ETag")
	c.do("GET /versioned?uploads", "").lists("Upload/Key")
}

func TestRefusedCompletionKeepsTheUpload(t *testing.T) {
	c := start(t)
	c.put("/plain/k", "there")
	upload := c.createUpload("/plain/k")
	c.do("POST "+upload, c.putParts(upload, "one", "two")).fails(s3err.EntityTooSmall)
	c.do("POST "+upload, manifestOf("other")).fails(s3err.InvalidPart)
	c.do("POST "+upload, manifestOf()).fails(s3err.MalformedXML)
	c.do("POST "+upload, manifestOf("one"), "If-None-Match: *").fails(s3err.PreconditionFailed)
	c.do("POST "+upload, manifestOf("one"), "x-amz-mp-object-size: 4").fails(s3err.InvalidRequest)
	c.do("PUT "+upload+"&partNumber=10001", "x").fails(s3err.InvalidArgument)
	c.do("PUT "+upload+"&partNumber=1", "", "x-amz-copy-source: plain/k", "x-amz-copy-source-range: bytes=0-5").fails(s3err.InvalidRange)
	c.do("PUT "+upload+"&partNumber=1", "", "x-amz-copy-source: plain/k", "x-amz-copy-source-range: bytes=0-").fails(s3err.InvalidArgument)
	for _, line := range []string{"GET " + upload, "DELETE " + upload, "POST " + upload, "PUT " + upload + "&partNumber=1", "GET " + upload + "0"} {
		c.as("bob").do(line, "").fails(s3err.AccessDenied)
	}
	c.holds("/plain/k", "there")

	c.do("DELETE "+upload, "").is(204)
	c.do("DELETE "+upload, "").fails(s3err.NoSuchUpload)
	c.do("POST "+upload, manifestOf("one")).fails(s3err.NoSuchUpload)
}

// The SDK verifies a whole object's checksum as it reads, and so is the judge.
func TestFullObjectChecksumOfParts(t *testing.T) {
	c := start(t)
	api, ctx, bucket, key := c.sdk(), t.Context(), new("plain"), new("k")
	const algorithm = types.ChecksumAlgorithmCrc64nvme
	upload := must(api.CreateMultipartUpload(ctx, &sdk.CreateMultipartUploadInput{Bucket: bucket, Key: key, ChecksumAlgorithm: algorithm}))
	parts := []string{noise(meta.MinPartSize), "tail"}
	var list types.CompletedMultipartUpload
	for i, data := range parts {
		number := new(int32(i + 1))
		part := must(api.UploadPart(ctx, &sdk.UploadPartInput{
			Bucket: bucket, Key: key, UploadId: upload.UploadId, PartNumber: number, Body: strings.NewReader(data), ChecksumAlgorithm: algorithm,
		}))
		list.Parts = append(list.Parts, types.CompletedPart{PartNumber: number, ETag: part.ETag, ChecksumCRC64NVME: part.ChecksumCRC64NVME})
	}
	done := must(api.CompleteMultipartUpload(ctx, &sdk.CompleteMultipartUploadInput{Bucket: bucket, Key: key, UploadId: upload.UploadId, MultipartUpload: &list}))
	equal(t, "type", done.ChecksumType, types.ChecksumTypeFullObject)

	got := must(api.GetObject(ctx, &sdk.GetObjectInput{Bucket: bucket, Key: key, ChecksumMode: types.ChecksumModeEnabled}))
	equal(t, "checksum", *got.ChecksumCRC64NVME, *done.ChecksumCRC64NVME)
	equal(t, "bytes", string(must(io.ReadAll(got.Body))), parts[0]+parts[1])
	c.do("PUT /plain/copy", "", "x-amz-copy-source: plain/k").lists("ChecksumCRC64NVME", *done.ChecksumCRC64NVME)
}

func TestNothingInAManifestIsIgnored(t *testing.T) {
	c := start(t)
	upload := c.createUpload("/plain/k")
	manifest := c.putParts(upload, "data")
	with := func(elements string) string { return strings.Replace(manifest, "</Part>", elements+"</Part>", 1) }
	for _, elements := range []string{
		"<PartNumber>1</PartNumber>", "<ETag>other</ETag>",
		"<CRC32>AAAAAA==</CRC32>", strings.Repeat("<ChecksumCRC32>AAAAAA==</ChecksumCRC32>", 2),
	} {
		c.do("POST "+upload, with(elements)).fails(s3err.MalformedXML)
	}
	c.do("POST "+upload, strings.Replace(manifest, "</Part>", "</Part><Prat/>", 1)).fails(s3err.MalformedXML)
	c.do("POST "+upload, with("<Size>4</Size><LastModified/><ChecksumSHA1/>")).is(200)
}
