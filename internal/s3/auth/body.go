package auth

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/s3err"
)

const payloadHeader = "X-Amz-Content-Sha256"

// What payloadHeader can hold instead of a hash.
const (
	unsignedPayload       = "UNSIGNED-PAYLOAD"
	unsignedChunksTrailer = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
	signedChunks          = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	signedChunksTrailer   = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"
)

var emptySHA256 = hexSHA256(nil)

// openBody sets q's Body and Size. chain is nil unless r has a signature of version 4.
func (q *Request) openBody(r *http.Request, chain *chain) error {
	q.Body, q.Size = &whole{source: r.Body}, r.ContentLength
	switch payload := r.Header.Get(payloadHeader); payload {
	case "", unsignedPayload:
		return nil
	case unsignedChunksTrailer:
		return q.openChunks(r.Header, nil)
	case signedChunks, signedChunksTrailer:
		if chain == nil {
			return s3err.InvalidRequest.Errorf("Signed chunks need a request signed with %s.", version4)
		}
		return q.openChunks(r.Header, chain)
	default:
		want, err := hex.DecodeString(payload)
		if err != nil || len(want) != sha256.Size {
			return s3err.InvalidArgument.Errorf("x-amz-content-sha256 must be a SHA-256 in hex, %s, %s, %s or %s.",
				unsignedPayload, unsignedChunksTrailer, signedChunks, signedChunksTrailer)
		}
		q.Body = checksum.Verify(q.Body, sha256.New(), func(sum []byte) error {
			if !bytes.Equal(sum, want) {
				return s3err.XAmzContentSHA256Mismatch
			}
			q.sha256 = sum
			return nil
		})
		return nil
	}
}

// whole reports a truncated body with an S3 error, which callers of io.ReadFull cannot
// mistake for the body's end. After an error, every read returns that error.
type whole struct {
	source io.Reader
	err    error
}

func (w *whole) Read(p []byte) (n int, _ error) {
	if w.err == nil {
		n, w.err = w.source.Read(p)
		if errors.Is(w.err, io.ErrUnexpectedEOF) {
			w.err = s3err.IncompleteBody
		}
	}
	return n, w.err
}

// ContentEncoding returns a Content-Encoding without "aws-chunked", which
// describes the request and not the object.
func ContentEncoding(header string) string {
	kept := slices.DeleteFunc(strings.Split(header, ","), func(coding string) bool {
		return strings.EqualFold(strings.TrimSpace(coding), "aws-chunked")
	})
	return strings.TrimSpace(strings.Join(kept, ","))
}
