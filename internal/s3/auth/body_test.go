package auth

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"example.com/varve/internal/s3/s3err"
)

// drain reads a request's body, and checks that its end or its failure lasts.
func drain(t *testing.T, r *http.Request) (*Request, string, error) {
	t.Helper()
	q, err := verifierAt(0).verify(r, "")
	if err != nil {
		return nil, "", err
	}
	body, err := io.ReadAll(q.Body)
	if _, again := q.Body.Read(make([]byte, 1)); (err == nil) != errors.Is(again, io.EOF) || again == nil {
		t.Errorf("the body ended with %v, and then with %v", err, again)
	}
	return q, string(body), err
}

func TestHashedBody(t *testing.T) {
	sum := sha256.Sum256([]byte("payload"))
	data := wire(sign(newRequest("PUT", "http://s3.test/b/k", "payload"), hex.EncodeToString(sum[:])))
	if q, body, err := drain(t, receive(data)); err != nil || body != "payload" || !bytes.Equal(q.SHA256(), sum[:]) {
		t.Errorf("got %q, %v", body, err)
	}
	q, _, err := drain(t, receive(bytes.Replace(data, []byte("payload"), []byte("PAYLOAD"), 1)))
	wantError(t, "changed", err, s3err.XAmzContentSHA256Mismatch)
	if q.SHA256() != nil {
		t.Error("a wrong body has a verified hash")
	}
	_, _, err = drain(t, receive(data[:len(data)-1]))
	wantError(t, "cut off", err, s3err.IncompleteBody)
	_, _, err = drain(t, sent(sign(newRequest("PUT", "http://s3.test/b/k", ""), "abc")))
	wantError(t, "not a hash", err, s3err.InvalidArgument)
}

// signedInChunks returns the head of a request, and its body in frames that the SDK has signed.
func signedInChunks(pieces ...string) (*http.Request, []string) {
	r := newRequest("PUT", "http://s3.test/b/k", "", "X-Amz-Decoded-Content-Length", strconv.Itoa(len(strings.Join(pieces, ""))))
	signer := v4.NewStreamSigner(annKeys, "s3", "eu-west-9", must(v4.GetSignedRequestSignature(sign(r, signedChunks))))
	var frames []string
	for _, piece := range append(pieces, "") {
		signature := must(signer.GetSignature(context.Background(), nil, []byte(piece), testTime))
		frames = append(frames, fmt.Sprintf("%x;chunk-signature=%x\r\n%s\r\n", len(piece), signature, piece))
	}
	return r, frames
}

func withBody(head *http.Request, body io.Reader) *http.Request {
	r := sent(head)
	r.Body, r.ContentLength = io.NopCloser(body), -1
	return r
}

func TestSignedChunks(t *testing.T) {
	large := strings.Repeat("x", 17<<20)
	for _, pieces := range [][]string{{}, {"one"}, {"one\r\n", "0\r\n\r\n", "three"}, {large, "tail"}} {
		head, frames := signedInChunks(pieces...)
		want := strings.Join(pieces, "")
		var source io.Reader = strings.NewReader(strings.Join(frames, ""))
		if len(want) < len(large) {
			source = iotest.OneByteReader(source)
		}
		if q, body, err := drain(t, withBody(head, source)); err != nil || body != want || q.Size != int64(len(want)) {
			t.Errorf("%.10q: got %.10q, %v", pieces, body, err)
		}
	}
}

func TestChunksStream(t *testing.T) {
	head, frames := signedInChunks(strings.Repeat("x", 1<<20))
	source := strings.NewReader(strings.Join(frames, ""))
	must(io.ReadFull(must(verifierAt(0).verify(withBody(head, source), "")).Body, make([]byte, 100)))
	if read := source.Size() - int64(source.Len()); read > maxLine {
		t.Errorf("read %d bytes to hand out 100", read)
	}
}

func TestDamagedChunksFail(t *testing.T) {
	head, f := signedInChunks("one", "two")
	for name, frames := range map[string][]string{
		"changed":   {f[0], strings.Replace(f[1], "two", "TWO", 1), f[2]},
		"reordered": {f[1], f[0], f[2]},
		"repeated":  {f[0], f[0], f[2]},
		"dropped":   {f[0], f[2]},
		"unsigned":  {f[0], f[1], "0\r\n\r\n"},
	} {
		_, _, err := drain(t, withBody(head, strings.NewReader(strings.Join(frames, ""))))
		wantError(t, name, err, s3err.SignatureDoesNotMatch)
	}
	body := strings.Join(f, "")
	for n := range len(body) - len("\r\n") {
		_, _, err := drain(t, withBody(head, strings.NewReader(body[:n])))
		wantError(t, fmt.Sprint("cut at ", n), err, s3err.IncompleteBody)
	}
	_, _, err := drain(t, sent(newRequest("PUT", "http://s3.test/b/k", body, payloadHeader, signedChunks)))
	wantError(t, "anonymous", err, s3err.InvalidRequest)
}

func inUnsignedChunks(body string) *http.Request {
	return withBody(newRequest("PUT", "http://s3.test/b/k", "", payloadHeader, unsignedChunksTrailer,
		"X-Amz-Decoded-Content-Length", "5", "X-Amz-Trailer", "X-Amz-Checksum-Crc32"), strings.NewReader(body))
}

const (
	helloChunks = "2\r\nhe\r\n3\r\nllo\r\n0\r\n"
	helloCRC    = "x-amz-checksum-crc32:NhCmhg=="
)

var unsignedBodies = map[string]error{
	helloChunks + helloCRC + "\r\n\r\n":                        nil,
	helloChunks + helloCRC + "\n\r\n\r\n":                      nil,
	helloChunks + helloCRC + "\r\n":                            nil,
	helloChunks + "\r\n":                                       s3err.MalformedTrailerError,
	helloChunks + helloCRC + "\r\n" + helloCRC:                 s3err.MalformedTrailerError,
	helloChunks + helloCRC + "\r\nx-amz-acl:public-read\r\n":   s3err.MalformedTrailerError,
	helloChunks + helloCRC + strings.Repeat("\r\n", 100):       s3err.MalformedTrailerError,
	"2\r\nhe\r\n0\r\n" + helloCRC:                              s3err.IncompleteBody,
	"6\r\nhello!\r\n0\r\n" + helloCRC:                          s3err.IncompleteBody,
	"2\r\nhello\r\n0\r\n" + helloCRC:                           s3err.IncompleteBody,
	"-5\r\nhello\r\n0\r\n" + helloCRC:                          s3err.IncompleteBody,
	"ffffffffffffffff\r\nhello":                                s3err.IncompleteBody,
	"5;" + strings.Repeat("x", maxLine) + "\r\nhello\r\n0\r\n": s3err.IncompleteBody,
}

func TestUnsignedChunks(t *testing.T) {
	for framed, want := range unsignedBodies {
		q, body, err := drain(t, inUnsignedChunks(framed))
		wantError(t, fmt.Sprintf("%.80q", framed), err, want)
		if err == nil && (body != "hello" || q.Trailer("x-amz-checksum-crc32") != "NhCmhg==") {
			t.Errorf("%q: got %q and %v", framed, body, q.trailers)
		}
	}
}

// The figures are those of the example of a signed trailer in S3's API reference.
func TestSignedTrailer(t *testing.T) {
	const body = "10000;chunk-signature=b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2\r\n%s\r\n" +
		"400;chunk-signature=1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7\r\n%.1024[1]s\r\n" +
		"0;chunk-signature=2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992\r\n" +
		"x-amz-checksum-crc32c:%s\r\n" +
		"x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n\r\n"
	scope := must(parseCredential("example/20130524/us-east-1/s3/aws4_request", s3err.InvalidArgument))
	for sum, want := range map[string]error{"sOO8/Q==": nil, "AAAAAA==": s3err.SignatureDoesNotMatch} {
		err := new(keyCache).use("wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY", scope, func(key []byte) error {
			q := &Request{Body: strings.NewReader(fmt.Sprintf(body, strings.Repeat("a", 1<<16), sum))}
			err := q.openChunks(http.Header{"X-Amz-Trailer": {"x-amz-checksum-crc32c"}}, &chain{
				key: key, stamp: "20130524T000000Z", scope: scope.scope,
				last: "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
			})
			if err == nil {
				_, err = io.Copy(io.Discard, q.Body)
			}
			return err
		})
		wantError(t, sum, err, want)
	}
}

// A body that ends well has the declared length, and if it is signed, the signed bytes.
func FuzzChunks(f *testing.F) {
	head, frames := signedInChunks("he", "llo")
	f.Add(strings.Join(frames, ""))
	for body := range unsignedBodies {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, framed string) {
		if _, body, err := drain(t, inUnsignedChunks(framed)); err == nil && len(body) != 5 {
			t.Fatalf("unsigned: accepted %q", body)
		}
		if _, body, err := drain(t, withBody(head, strings.NewReader(framed))); err == nil && body != "hello" {
			t.Fatalf("signed: accepted %q", body)
		}
	})
}
