package auth

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"strconv"
	"strings"

	"example.com/varve/internal/s3/checksum"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

const (
	payloadHeader       = "X-Amz-Content-Sha256"
	decodedLengthHeader = "X-Amz-Decoded-Content-Length"
)

// What payloadHeader can hold instead of a hash.
const (
	UnsignedPayload       = "UNSIGNED-PAYLOAD"
	unsignedChunksTrailer = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
	signedChunks          = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	signedChunksTrailer   = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"
)

var emptySHA256 = hexSHA256(nil)

// openBody sets q's Body and Size. chain is nil unless m has a signature of version 4.
func (q *Request) openBody(m *message, chain *chain) error {
	q.Body, q.Size = &whole{source: m.Body}, m.ContentLength
	payload := q.Payload
	if payload == "" || payload == UnsignedPayload { // an unsigned header can add a check, but not lift one
		payload = m.all.Get(payloadHeader)
	}
	switch payload {
	case "", UnsignedPayload:
		return checkUnframed(m)
	case unsignedChunksTrailer:
		return q.openChunks(m.all, nil)
	case signedChunks, signedChunksTrailer:
		if chain == nil {
			return s3err.InvalidRequest.Errorf("Signed chunks need a request signed with %s.", version4)
		}
		return q.openChunks(m.all, chain)
	default:
		want, err := hex.DecodeString(payload)
		if err != nil || len(want) != sha256.Size {
			return s3err.InvalidArgument.Errorf("x-amz-content-sha256 must be a SHA-256 in hex, %s, %s, %s or %s.",
				UnsignedPayload, unsignedChunksTrailer, signedChunks, signedChunksTrailer)
		}
		q.Body = checksum.Verify(q.Body, sha256.New(), func(sum []byte) error {
			if !bytes.Equal(sum, want) {
				return s3err.XAmzContentSHA256Mismatch
			}
			q.sha256 = sum
			return nil
		})
		return checkUnframed(m)
	}
}

// checkUnframed refuses a body that says it has chunks although x-amz-content-sha256 does not.
// Their framing would be stored as data.
func checkUnframed(m *message) error {
	_, chunked := option.SplitChunked(strings.Join(m.all["Content-Encoding"], ","))
	decoded := m.all.Get(decodedLengthHeader)
	if chunked && m.ContentLength != 0 || decoded != "" && decoded != strconv.FormatInt(m.ContentLength, 10) {
		return s3err.InvalidRequest.Errorf("An aws-chunked body needs an x-amz-content-sha256 of %s, %s or %s.",
			unsignedChunksTrailer, signedChunks, signedChunksTrailer)
	}
	return nil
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
