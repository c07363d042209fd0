package integration

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"

	"example.com/varve/internal/testing/launch"
)

// sdk is aws-sdk-go-v2 with its default checksums. It does not retry, so tests see every failure.
type sdk struct {
	*s3.Client
	t testing.TB
}

func newSDK(t testing.TB, g *launch.Gateway, options ...func(*s3.Options)) sdk {
	transport := &http.Transport{MaxIdleConnsPerHost: 32}
	t.Cleanup(transport.CloseIdleConnections)
	return sdk{t: t, Client: s3.New(s3.Options{
		BaseEndpoint:               aws.String("http://" + g.Address),
		UsePathStyle:               true,
		Region:                     region,
		Credentials:                credentials.NewStaticCredentialsProvider(accessKey, secretKey, ""),
		Retryer:                    aws.NopRetryer{},
		HTTPClient:                 &http.Client{Transport: transport},
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	}, options...)}
}

// errorCode is the S3 code of an error, or "" if no server gave one.
func errorCode(err error) string {
	if answer, ok := errors.AsType[smithy.APIError](err); ok {
		return answer.ErrorCode()
	}
	return ""
}

func optional(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}

func (c sdk) createBucket() {
	c.t.Helper()
	_, err := c.CreateBucket(c.t.Context(), &s3.CreateBucketInput{Bucket: aws.String(bucket)})
	check(c.t, err)
	_, err = c.PutBucketVersioning(c.t.Context(), &s3.PutBucketVersioningInput{
		Bucket:                  aws.String(bucket),
		VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
	})
	check(c.t, err)
}

func (c sdk) tryPut(ctx context.Context, key string, body []byte) (id string, err error) {
	out, err := c.PutObject(ctx, &s3.PutObjectInput{Bucket: aws.String(bucket), Key: &key, Body: bytes.NewReader(body)})
	if err != nil {
		return "", err
	}
	return aws.ToString(out.VersionId), nil
}

func (c sdk) put(key string, body []byte) string {
	c.t.Helper()
	id, err := c.tryPut(c.t.Context(), key, body)
	check(c.t, err)
	return id
}

func (c sdk) tryGet(ctx context.Context, key, id string) (body []byte, gotID string, err error) {
	out, err := c.GetObject(ctx, &s3.GetObjectInput{Bucket: aws.String(bucket), Key: &key, VersionId: optional(id)})
	if err != nil {
		return nil, "", err
	}
	defer out.Body.Close()
	body, err = io.ReadAll(out.Body)
	return body, aws.ToString(out.VersionId), err
}

func (c sdk) get(key, id string) ([]byte, bool) {
	c.t.Helper()
	body, _, err := c.tryGet(c.t.Context(), key, id)
	if strings.HasPrefix(errorCode(err), "NoSuch") {
		return nil, false
	}
	check(c.t, err)
	return body, true
}

func (c sdk) tryRemove(ctx context.Context, key, id string) (*s3.DeleteObjectOutput, error) {
	return c.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: aws.String(bucket), Key: &key, VersionId: optional(id)})
}

func (c sdk) remove(key, id string) {
	c.t.Helper()
	_, err := c.tryRemove(c.t.Context(), key, id)
	check(c.t, err)
}

func (c sdk) versions(key string) []version {
	c.t.Helper()
	out, err := c.ListObjectVersions(c.t.Context(), &s3.ListObjectVersionsInput{Bucket: aws.String(bucket), Prefix: &key})
	check(c.t, err)
	var all []version
	for _, m := range out.DeleteMarkers {
		all = append(all, version{ID: *m.VersionId, Latest: *m.IsLatest, Marker: true})
	}
	for _, v := range out.Versions {
		all = append(all, version{ID: *v.VersionId, Latest: *v.IsLatest})
	}
	return all
}

// keys pages through a listing, in small pages so that there are several.
func (c sdk) keys(prefix string) []string {
	c.t.Helper()
	var keys []string
	pages := s3.NewListObjectsV2Paginator(c, &s3.ListObjectsV2Input{Bucket: aws.String(bucket), Prefix: &prefix, MaxKeys: aws.Int32(40)})
	for pages.HasMorePages() {
		page, err := pages.NextPage(c.t.Context())
		check(c.t, err)
		for _, object := range page.Contents {
			keys = append(keys, *object.Key)
		}
	}
	return keys
}

func (c sdk) upload(dir, prefix string) {
	for name, body := range readTree(c.t, dir) {
		c.put(prefix+name, body)
	}
}

func (c sdk) download(prefix, dir string) {
	for _, key := range c.keys(prefix) {
		body, _ := c.get(key, "")
		path := filepath.Join(dir, strings.TrimPrefix(key, prefix))
		check(c.t, os.MkdirAll(filepath.Dir(path), 0o700))
		check(c.t, os.WriteFile(path, body, 0o600))
	}
}

// wantBody fails unless a version, or the current one if id is "", has this body.
func wantBody(t testing.TB, c client, key, id string, want []byte) {
	t.Helper()
	if got, found := c.get(key, id); !found || !bytes.Equal(got, want) {
		t.Fatalf("%s, version %q: found %t, %d bytes %.20q; want %d bytes %.20q", key, id, found, len(got), got, len(want), want)
	}
}
