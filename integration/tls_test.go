package integration

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"net/http/httptest"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// serveTLS starts a gateway with httptest's certificate for 127.0.0.1, and returns a client that trusts it.
func serveTLS(t *testing.T, s store) sdk {
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	check(t, err)
	g := s.serve(
		"--tls-cert", tempFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})),
		"--tls-key", tempFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	return newSDK(t, g, func(o *s3.Options) {
		o.BaseEndpoint, o.HTTPClient = aws.String("https://"+g.Address), donor.Client()
	})
}

// Over TLS the SDK sends each body, of whatever size, aws-chunked with a checksum trailer.
func TestGoSDKOverTLS(t *testing.T) {
	onEachBackend(t, func(t *testing.T, s store) {
		c := serveTLS(t, s)
		mainJob(t, c)

		ctx, name, key := t.Context(), aws.String(bucket), aws.String("parts")
		head, err := c.HeadObject(ctx, &s3.HeadObjectInput{
			Bucket: name, Key: aws.String("src/large.bin"), ChecksumMode: types.ChecksumModeEnabled,
		})
		check(t, err)
		if head.ChecksumCRC32 == nil || head.ContentEncoding != nil {
			t.Errorf("got CRC32 %q and encoding %q, want the trailer's checksum and no encoding",
				aws.ToString(head.ChecksumCRC32), aws.ToString(head.ContentEncoding))
		}

		upload, err := c.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: name, Key: key})
		check(t, err)
		body := noise("parts", 6<<20)
		var completed types.CompletedMultipartUpload
		for i, part := range [][]byte{body[:5<<20], body[5<<20:]} {
			number := aws.Int32(int32(i + 1))
			out, err := c.UploadPart(ctx, &s3.UploadPartInput{
				Bucket: name, Key: key, UploadId: upload.UploadId, PartNumber: number, Body: bytes.NewReader(part),
			})
			check(t, err)
			completed.Parts = append(completed.Parts, types.CompletedPart{PartNumber: number, ETag: out.ETag, ChecksumCRC32: out.ChecksumCRC32})
		}
		_, err = c.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
			Bucket: name, Key: key, UploadId: upload.UploadId, MultipartUpload: &completed,
		})
		check(t, err)
		wantBody(t, c, *key, "", body)
	})
}
