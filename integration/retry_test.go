//go:build ceph

package integration

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"example.com/varve/internal/testing/launch"
)

// dieAfterAnswering makes a client that sends the first attempt of each call to another gateway. The
// attempt succeeds there, but its answer is dropped and that gateway is killed.
// The SDK's retry goes to the client's own gateway.
func dieAfterAnswering(t *testing.T, dying *launch.Gateway, lost *int) func(*s3.Options) {
	return func(o *s3.Options) {
		direct, seen := o.HTTPClient, map[string]bool{}
		o.Retryer = retry.AddWithMaxBackoffDelay(retry.NewStandard(), 1)
		o.HTTPClient = smithyhttp.ClientDoFunc(func(r *http.Request) (*http.Response, error) {
			call := r.Header.Get("Amz-Sdk-Invocation-Id")
			if seen[call] {
				return direct.Do(r)
			}
			seen[call] = true
			r.Host, r.URL.Host, r.Close = r.URL.Host, dying.Address, true // the signature covers Host
			answer, err := direct.Do(r)
			check(t, err)
			check(t, answer.Body.Close())
			if answer.StatusCode < http.StatusMultipleChoices {
				*lost++
			}
			dying.Kill()
			check(t, dying.Start(t.Context()))
			return nil, io.ErrUnexpectedEOF
		})
	}
}

func TestRetryOutlivesItsGateway(t *testing.T) {
	s := newStore(t, cephURL(t))
	survivor, lost := s.serve(), 0
	c, unlucky := newSDK(t, survivor), newSDK(t, survivor, dieAfterAnswering(t, s.serve(), &lost))
	c.createBucket()

	body := noise("body", 5<<20)
	put, err := unlucky.PutObject(t.Context(), &s3.PutObjectInput{
		Bucket: aws.String(bucket), Key: aws.String("key"), Body: bytes.NewReader(body), IfNoneMatch: aws.String("*"),
	})
	check(t, err)
	copied, err := unlucky.CopyObject(t.Context(), &s3.CopyObjectInput{
		Bucket: aws.String(bucket), Key: aws.String("key"), CopySource: aws.String(bucket + "/key?versionId=" + *put.VersionId),
	})
	check(t, err)
	deleted, err := unlucky.tryRemove(t.Context(), "key", "")
	check(t, err)

	want := []version{{ID: *deleted.VersionId, Latest: true, Marker: true}, {ID: *copied.VersionId}, {ID: *put.VersionId}}
	if got := c.versions("key"); lost != len(want) || !slices.Equal(got, want) {
		t.Fatalf("after %d lost answers: got versions %+v, want %+v", lost, got, want)
	}
	s.run("gc", "--grace", "0")
	wantBody(t, c, "key", *put.VersionId, body)
	wantBody(t, c, "key", *copied.VersionId, body)
	s.run("fsck")
}
