//go:build debian

package integration

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

func TestBehindProxies(t *testing.T) {
	for name, command := range proxyCommands {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := startFrontend(t, command)
			f.route(t, "https", false).createBucket()
			for _, scheme := range []string{"http", "https"} {
				for style, virtualHost := range map[string]bool{"path": false, "virtual host": true} {
					t.Run(scheme+" "+style, func(t *testing.T) {
						r := f.route(t, scheme, virtualHost)
						r.checkOddKeys()
						r.checkHeaders()
						r.checkChunks()
						r.checkLocation()
					})
				}
				t.Run(scheme+" large", func(t *testing.T) {
					r, body := f.route(t, scheme, false), noise(scheme, 48<<20)
					wantBody(t, r, "large", r.put("large", body), body)

					// The gateway refuses this before the body has arrived, and its answer must get through.
					anonymous := r.request(http.MethodPut, r.bucketURL+"/large", bytes.NewReader(body))
					if answer, _ := r.send(anonymous, http.StatusForbidden); !strings.Contains(answer, "AccessDenied") {
						t.Errorf("got %q, want the gateway's refusal", answer)
					}
				})
			}
			t.Run("climbing keys", func(t *testing.T) {
				r := f.route(t, "https", true)
				wantBody(t, r, "a///../../../b", r.put("a///../../../b", []byte("level")), []byte("level"))
				// No setting makes nginx pass on a path that climbs above the root.
				status := map[string]int{"nginx": http.StatusBadRequest, "haproxy": http.StatusOK}[name]
				newSDK(t, f.gateway).put("../b", nil)
				r.send(r.presignedGet("../b"), status)
			})
			t.Run("policies", f.checkPolicies)
			t.Run("log", f.checkLog)
		})
	}
}

func (r route) request(method, url string, body io.Reader) *http.Request {
	request, err := http.NewRequestWithContext(r.t.Context(), method, url, body)
	check(r.t, err)
	return request
}

// send fails unless the answer has this status, and returns its body and headers.
func (r route) send(request *http.Request, status int) (string, http.Header) {
	r.t.Helper()
	response, err := r.http.Do(request)
	check(r.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(r.t, err)
	if response.StatusCode != status {
		r.t.Errorf("%s %.200s with %q: got %s, want %d: %.300s", request.Method, request.URL, request.Header, response.Status, status, body)
	}
	return string(body), response.Header
}

func (r route) presignedGet(key string) *http.Request {
	signed, err := s3.NewPresignClient(r.Client).PresignGetObject(r.t.Context(), &s3.GetObjectInput{Bucket: aws.String(bucket), Key: &key})
	check(r.t, err)
	return r.request(http.MethodGet, signed.URL, nil)
}

// checkOddKeys writes and reads keys that a proxy could normalize, both signed and presigned.
func (r route) checkOddKeys() {
	keys := []string{
		"a/b", "a//b", "/a/b", "a/b/", "a/./b", "a/x/../b", "a/..", "a//../b", "a%2Fb", "a%252Fb", "a+b", "a b",
		"100%", "q?x=1&y#z", `a\b;c:d@e~'"`, "caf\u00e9", "cafe\u0301", "写真/🐈", strings.Repeat("é", 512),
	}
	for _, key := range keys {
		r.put(key, []byte("signed "+key))
	}
	for _, key := range keys {
		if got, _ := r.send(r.presignedGet(key), http.StatusOK); got != "signed "+key {
			r.t.Errorf("%q holds %q", key, got)
		}
		signed, err := s3.NewPresignClient(r.Client).PresignPutObject(r.t.Context(), &s3.PutObjectInput{Bucket: aws.String(bucket), Key: &key})
		check(r.t, err)
		r.send(r.request(http.MethodPut, signed.URL, strings.NewReader("presigned "+key)), http.StatusOK)
		wantBody(r.t, r, key, "", []byte("presigned "+key))
	}
	listed := r.keys("")
	for _, key := range keys {
		if !slices.Contains(listed, key) {
			r.t.Errorf("%q is not listed", key)
		}
	}
}

// checkHeaders stores a web page with more, longer and odder headers than a proxy takes by default.
func (r route) checkHeaders() {
	key, page := aws.String("page"), strings.Repeat("<p>text</p>", 100)
	metadata := map[string]string{"under_score": "1", "with.dot": "2"}
	for n := range 150 {
		metadata[strconv.Itoa(n)] = "a value"
	}
	var tags []string
	for n := range 10 {
		tags = append(tags, fmt.Sprint(n, "=", strings.Repeat("%C3%A9", 150)))
	}
	put, err := r.PutObject(r.t.Context(), &s3.PutObjectInput{
		Bucket: aws.String(bucket), Key: key, Body: strings.NewReader(page),
		ContentType: aws.String("text/html"), Metadata: metadata, Tagging: aws.String(strings.Join(tags, "&")),
	})
	check(r.t, err)
	head, err := r.HeadObject(r.t.Context(), &s3.HeadObjectInput{
		Bucket: aws.String(bucket), Key: key, ResponseContentDisposition: aws.String("attachment; filename=" + strings.Repeat("n", 1000)),
	})
	check(r.t, err)
	if !maps.Equal(head.Metadata, metadata) {
		r.t.Errorf("got the metadata %q", head.Metadata)
	}
	get := r.presignedGet(*key)
	get.Header.Set("Accept-Encoding", "gzip")
	if got, header := r.send(get, http.StatusOK); got != page || header.Get("ETag") != *put.ETag {
		r.t.Errorf("got %.20q with the ETag %s, want the page unchanged", got, header.Get("ETag"))
	}
	get.Header.Set("Range", "bytes=3-6")
	if got, _ := r.send(get, http.StatusPartialContent); got != "text" {
		r.t.Errorf("got the range %q", got)
	}
}

// checkChunks sends signed chunks, with a length and inside HTTP's own chunks. Unsigned
// chunks with a trailer need no test of their own, since the SDK sends those over TLS.
func (r route) checkChunks() {
	const payload = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	ctx, now, keys := r.t.Context(), time.Now(), aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}
	for _, key := range []string{"with-length", "without-length"} {
		body := noise(key, 2<<20)
		request := r.request(http.MethodPut, r.bucketURL+"/"+key, nil)
		request.Header.Set("Content-Encoding", "aws-chunked")
		request.Header.Set("X-Amz-Content-Sha256", payload)
		request.Header.Set("X-Amz-Decoded-Content-Length", strconv.Itoa(len(body)))
		check(r.t, v4.NewSigner().SignHTTP(ctx, keys, request, payload, "s3", region, now))
		_, seedText, _ := strings.Cut(request.Header.Get("Authorization"), "Signature=")
		seed, err := hex.DecodeString(seedText)
		check(r.t, err)

		// A chunk is signed as an event without headers is.
		signer := v4.NewStreamSigner(keys, "s3", region, seed)
		var encoded bytes.Buffer
		for _, chunk := range append(slices.Collect(slices.Chunk(body, 64<<10)), nil) {
			signature, err := signer.GetSignature(ctx, nil, chunk, now)
			check(r.t, err)
			fmt.Fprintf(&encoded, "%x;chunk-signature=%x\r\n%s\r\n", len(chunk), signature, chunk)
		}
		request.Body = io.NopCloser(&encoded)
		if key == "with-length" {
			request.ContentLength = int64(encoded.Len())
		}
		r.send(request, http.StatusOK)
		wantBody(r.t, r, key, "", body)
	}
}

// checkLocation completes an upload, whose answer must have the URL that the client used.
func (r route) checkLocation() {
	ctx, name, key, body := r.t.Context(), aws.String(bucket), aws.String("parts"), noise("part", 1<<20)
	upload, err := r.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: name, Key: key})
	check(r.t, err)
	part, err := r.UploadPart(ctx, &s3.UploadPartInput{
		Bucket: name, Key: key, UploadId: upload.UploadId, PartNumber: aws.Int32(1), Body: bytes.NewReader(body),
	})
	check(r.t, err)
	done, err := r.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: name, Key: key, UploadId: upload.UploadId,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: aws.Int32(1), ETag: part.ETag}}},
	})
	check(r.t, err)
	wantBody(r.t, r, *key, "", body)
	if got, want := aws.ToString(done.Location), r.bucketURL+"/parts"; got != want {
		r.t.Errorf("got the location %s, want %s", got, want)
	}
}

// checkPolicies reads a key for each condition, through the proxy and past it, with and without forged headers.
func (f frontend) checkPolicies(t *testing.T) {
	const claimedIP = "192.0.2.1"
	secure, plain := f.route(t, "https", false), f.route(t, "http", false)
	var statements []string
	for key, condition := range map[string]string{
		"tls":     `{"Bool": {"aws:SecureTransport": "true"}}`,
		"client":  `{"IpAddress": {"aws:SourceIp": "` + clientIP + `"}}`,
		"proxy":   `{"IpAddress": {"aws:SourceIp": "` + proxyIP + `"}}`,
		"claimed": `{"IpAddress": {"aws:SourceIp": "` + claimedIP + `"}}`,
	} {
		secure.put(key, nil)
		statements = append(statements, fmt.Sprintf(
			`{"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::%s/%s", "Condition": %s}`, bucket, key, condition))
	}
	_, err := secure.PutBucketPolicy(t.Context(), &s3.PutBucketPolicyInput{
		Bucket: aws.String(bucket), Policy: aws.String(`{"Version": "2012-10-17", "Statement": [` + strings.Join(statements, ",") + `]}`),
	})
	check(t, err)

	for url, allowed := range map[string][]string{
		secure.bucketURL: {"tls", "client"},
		plain.bucketURL:  {"client"},
		"http://" + f.gateway.Address + "/" + bucket: {"client"},
	} {
		for _, forged := range []http.Header{
			{},
			{"X-Forwarded-For": {claimedIP}, "X-Forwarded-Proto": {"https"}},
			{"X-Forwarded-For": {claimedIP, claimedIP + ", " + proxyIP}, "X-Forwarded-Proto": {"https", "https"}},
			{"Forwarded": {"for=" + claimedIP + ";proto=https", `for="`}},
			{"X_Forwarded_For": {claimedIP}, "X_Forwarded_Proto": {"https"}, "X-Real-Ip": {claimedIP}},
			{"Connection": {"X-Forwarded-For, X-Forwarded-Proto"}},
		} {
			for _, key := range []string{"tls", "client", "proxy", "claimed"} {
				request, status := plain.request(http.MethodGet, url+"/"+key, nil), http.StatusForbidden
				request.Header = forged
				if slices.Contains(allowed, key) {
					status = http.StatusOK
				}
				plain.send(request, status)
			}
		}
	}
}

func (f frontend) checkLog(t *testing.T) {
	f.route(t, "https", false).put("logged", nil)
	var found string
	eventually(t, "the request is logged", func() bool {
		for line := range strings.Lines(f.gateway.Log()) {
			if strings.Contains(line, `"key":"logged"`) {
				found = line
			}
		}
		return strings.HasSuffix(found, "\n")
	})
	line := decodeLines[struct{ Remote, Proxy string }](t, found)[0]
	if !strings.HasPrefix(line.Remote, clientIP) || !strings.HasPrefix(line.Proxy, proxyIP) {
		t.Errorf("got %s, want the client in remote and the proxy in proxy", found)
	}
}
