package integration

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"example.com/varve/internal/testing/linearize"
)

var errWrongBytes = errors.New("the body does not match its ETag")

// etag stands for a body in the history, since listings show it too.
func etag(body []byte) string { return fmt.Sprintf(`"%x"`, md5.Sum(body)) }

// send makes the request that op describes, and fills in its outcome and what
// it saw. An error means that the answer, if any, did not decide the outcome.
func (c sdk) send(op *linearize.Op) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	op.Outcome = linearize.OK
	switch op.Kind {
	case linearize.Put:
		return c.sendPut(ctx, op)
	case linearize.Get:
		return c.sendGet(ctx, op)
	case linearize.Delete:
		out, err := c.tryRemove(ctx, op.Key, op.ID)
		if err == nil {
			op.Saw = []linearize.Version{{ID: aws.ToString(out.VersionId), Marker: aws.ToBool(out.DeleteMarker)}}
		}
		return err
	case linearize.List:
		out, err := c.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: &op.Bucket, Prefix: &op.Key})
		if err != nil {
			return err
		}
		for _, object := range out.Contents {
			op.Saw = append(op.Saw, linearize.Version{Data: *object.ETag})
		}
		return nil
	default:
		return c.sendListVersions(ctx, op)
	}
}

// sendPut takes op.Data as the seed of the body, and replaces it with the ETag.
func (c sdk) sendPut(ctx context.Context, op *linearize.Op) error {
	size := 2 << 10
	if strings.HasSuffix(op.Data, "00") {
		size = 5 << 20 // more than one chunk
	} else if strings.HasSuffix(op.Data, "5") {
		size = 100 << 10 // too large for a copy in the head
	}
	body := noise(op.Data, size)
	op.Data = etag(body)
	in := &s3.PutObjectInput{Bucket: &op.Bucket, Key: &op.Key, Body: bytes.NewReader(body), IfMatch: optional(op.IfMatch)}
	if op.IfAbsent {
		in.IfNoneMatch = aws.String("*")
	}
	out, err := c.PutObject(ctx, in)
	if code := errorCode(err); code == "PreconditionFailed" || code == "NoSuchKey" {
		op.Outcome = linearize.Refused
		return nil
	}
	if err == nil {
		op.Saw = []linearize.Version{{ID: *out.VersionId, Data: op.Data}}
	}
	return err
}

func (c sdk) sendGet(ctx context.Context, op *linearize.Op) error {
	out, err := c.GetObject(ctx, &s3.GetObjectInput{Bucket: &op.Bucket, Key: &op.Key, VersionId: optional(op.ID)},
		func(o *s3.Options) { o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired })
	if code := errorCode(err); code == "NoSuchKey" || code == "NoSuchVersion" || code == "MethodNotAllowed" {
		op.Outcome = linearize.Absent
		answer, _ := errors.AsType[*smithyhttp.ResponseError](err)
		if header := answer.Response.Header; header.Get("X-Amz-Delete-Marker") == "true" {
			op.Saw = []linearize.Version{{ID: header.Get("X-Amz-Version-Id"), Marker: true}}
		}
		return nil
	}
	if err != nil {
		return err
	}
	defer out.Body.Close()
	body, err := io.ReadAll(out.Body)
	if err == nil && etag(body) != *out.ETag {
		return errWrongBytes
	}
	op.Saw = []linearize.Version{{ID: *out.VersionId, Data: *out.ETag}}
	return err
}

// sendListVersions reads the XML itself, because the SDK sorts markers apart
// from versions and so loses their order.
func (c sdk) sendListVersions(ctx context.Context, op *linearize.Op) error {
	var document bytes.Buffer
	_, err := c.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{Bucket: &op.Bucket, Prefix: &op.Key},
		func(o *s3.Options) { o.HTTPClient = tap{o.HTTPClient, &document} })
	if err != nil {
		return err
	}
	var page struct {
		Elements []struct {
			XMLName xml.Name
			ID      string `xml:"VersionId"`
			ETag    string
		} `xml:",any"`
	}
	err = xml.Unmarshal(document.Bytes(), &page)
	for _, e := range page.Elements {
		if e.ID != "" {
			op.Saw = append(op.Saw, linearize.Version{ID: e.ID, Data: e.ETag, Marker: e.XMLName.Local == "DeleteMarker"})
		}
	}
	return err
}

// A tap copies the bodies of answers.
type tap struct {
	s3.HTTPClient
	copy io.Writer
}

func (t tap) Do(request *http.Request) (*http.Response, error) {
	response, err := t.HTTPClient.Do(request)
	if err == nil {
		response.Body = struct {
			io.Reader
			io.Closer
		}{io.TeeReader(response.Body, t.copy), response.Body}
	}
	return response, err
}
