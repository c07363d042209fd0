// Package auth finds out who sent a request, by verifying its request signature: SigV4 or
// SigV2, in headers, presigned URLs and browser forms. Start reading at Verifier.Verify.
// Package access decides what the sender may do.
//
// Bodies stream, so their bytes are handed out before they are verified. A
// body that turns out wrong or short fails with an S3 error, every time that
// it is read, and never returns io.EOF or io.ErrUnexpectedEOF. Whoever acts on
// a body must therefore read it to its end first.
//
// A Verifier is safe for concurrent use. A Request or Form belongs to one
// goroutine at a time.
package auth

import (
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/mail"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/s3/dates"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/users"
)

// maxSkew is how far a client's clock may be from ours.
const maxSkew = 15 * time.Minute

// unknownAge is that of a signature that does not say when it was made. A policy that limits
// the age of signatures refuses it.
const unknownAge = time.Duration(math.MaxInt64)

// Signature versions and ways to carry one, as bucket policies name them.
const (
	version4 = "AWS4-HMAC-SHA256"
	version2 = "AWS"

	inHeader = "REST-HEADER"
	inQuery  = "REST-QUERY-STRING"
	inForm   = "POST"
)

// Versions and Types list what an Identity can have as its SignatureVersion and its AuthType.
var (
	Versions = []string{version4, version2}
	Types    = []string{inHeader, inQuery, inForm}
)

// Directory finds the user of an access key, or fails with users.ErrNotFound.
type Directory interface {
	ByAccessKey(ctx context.Context, access string) (*users.User, error)
}

// Verifier checks signatures. It accepts any region.
type Verifier struct {
	dir  Directory
	now  func() time.Time
	keys keyCache
}

// New returns a Verifier that judges the age of signatures by now.
func New(dir Directory, now func() time.Time) *Verifier { return &Verifier{dir: dir, now: now} }

// Identity is who sent a request, and how they proved it. The zero Identity
// is anonymous.
type Identity struct {
	User             string
	SignatureVersion string        // "AWS4-HMAC-SHA256" or "AWS"
	AuthType         string        // "REST-HEADER", "REST-QUERY-STRING" or "POST"
	Age              time.Duration // of the signature
	// Payload is the x-amz-content-sha256 that the signature covers, if any.
	Payload string
}

// Request is an authenticated request.
type Request struct {
	Identity
	// Body is the payload without aws-chunked framing. It replaces the body of
	// the HTTP request.
	Body io.Reader
	// Size is the length of the payload, or -1 if it is not declared.
	Size int64

	sha256   []byte
	trailers map[string]string
}

// Trailer returns a trailer by its lower-case name, once Body has ended.
func (q *Request) Trailer(name string) string { return q.trailers[name] }

// SHA256 returns the payload's SHA-256 if Body has ended and verified one.
func (q *Request) SHA256() []byte { return q.sha256 }

// Verify authenticates r without reading its body. query is r's, and hostBucket is the bucket
// that a virtual-hosted name stands for, or "".
func (v *Verifier) Verify(r *http.Request, query option.Query, hostBucket string) (*Request, error) {
	m, err := newMessage(r, query, hostBucket)
	if err != nil {
		return nil, err
	}
	id, chain, err := v.identify(m)
	if err != nil {
		return nil, err
	}
	if err := refuseToken(m.all); err != nil {
		return nil, err
	}
	q := &Request{Identity: id}
	if err := q.openBody(m, chain); err != nil {
		return nil, err
	}
	return q, nil
}

// identify also returns the signer of the body's chunks, if there can be one.
func (v *Verifier) identify(m *message) (Identity, *chain, error) {
	header := m.Header.Get("Authorization")
	scheme, credentials, _ := strings.Cut(header, " ")
	presigned4 := m.query.Has("X-Amz-Algorithm") || m.query.Has("X-Amz-Credential") || m.query.Has("X-Amz-Signature")
	presigned2 := m.query.Has("AWSAccessKeyId") || m.query.Has("Signature")
	var id Identity
	var err error
	switch {
	case header != "" && (presigned4 || presigned2), presigned4 && presigned2:
		err = s3err.InvalidArgument.Errorf("Sign either the Authorization header or the query, and only once.")
	case presigned4:
		return v.verifyQuery4(m)
	case scheme == version4:
		return v.verifyHeader4(m, credentials)
	case presigned2:
		id, err = v.verifyQuery2(m)
	case scheme == version2:
		id, err = v.verifyHeader2(m, credentials)
	case header != "":
		err = s3err.InvalidArgument.Errorf("The Authorization type is not supported. Use %s.", version4)
	}
	return id, nil, err
}

// denied returns AccessDenied with one of AWS's other messages for it.
func denied(wording string) *s3err.Error {
	return s3err.AccessDenied.Errorf("%s", wording).Worded(wording)
}

// authenticate returns the name of the user whose secret passes check.
func (v *Verifier) authenticate(ctx context.Context, access string, check func(secret string) error) (string, error) {
	user, err := v.dir.ByAccessKey(ctx, access)
	if errors.Is(err, users.ErrNotFound) {
		return "", unknownKey(access)
	} else if err != nil {
		return "", err
	}
	key, ok := user.Key(access)
	if !ok {
		return "", unknownKey(access)
	}
	if err := check(key.Secret); err != nil {
		if e, ok := s3err.From(err); ok {
			err = e.With("AWSAccessKeyId", access)
		}
		return "", err
	}
	if user.Suspended {
		return "", s3err.AccessDenied.Errorf("The user is suspended.")
	}
	return user.Name, nil
}

func unknownKey(access string) error { return s3err.InvalidAccessKeyID.With("AWSAccessKeyId", access) }

func refuseToken(h http.Header) error {
	if h.Get("X-Amz-Security-Token") != "" {
		return s3err.InvalidToken.Errorf("This server issues no session tokens. Unset AWS_SESSION_TOKEN.")
	}
	return nil
}

// mismatch shows the client what was signed here, which holds no secret.
func mismatch(stringToSign, signature string) *s3err.Error {
	return s3err.SignatureDoesNotMatch.With("StringToSign", stringToSign).With("SignatureProvided", signature)
}

// signedAt returns the time of a request signed in its headers, if that is
// about now.
func (v *Verifier) signedAt(h http.Header) (time.Time, error) {
	text := h.Get("Date")
	if values := h["X-Amz-Date"]; len(values) > 0 {
		text = values[0]
	}
	at, ok := parseTime(text)
	if !ok || at.Unix() < 0 {
		return at, denied("AWS authentication requires a valid Date or x-amz-date header")
	}
	if now := v.now(); now.Sub(at).Abs() > maxSkew {
		return at, s3err.RequestTimeTooSkewed.Errorf("The request's time is more than %v from the server's.", maxSkew).
			With("RequestTime", text).With("ServerTime", now.UTC().Format(time.RFC3339)).
			With("MaxAllowedSkewMilliseconds", strconv.FormatInt(maxSkew.Milliseconds(), 10))
	}
	return at, nil
}

func parseTime(text string) (time.Time, bool) {
	if at, ok := dates.Parse(text); ok {
		return at, true
	}
	at, err := mail.ParseDate(text) // with a comment, or without seconds
	return at.UTC(), err == nil
}

// checkBegun refuses a signature that is dated ahead, which would make it look younger than it is.
func checkBegun(now, signed time.Time) error {
	if signed.Sub(now) > maxSkew {
		return denied("Request is not valid yet")
	}
	return nil
}

func checkExpiry(now, expires time.Time) error {
	if now.Before(expires) {
		return nil
	}
	return denied("Request has expired").
		With("Expires", expires.UTC().Format(time.RFC3339)).With("ServerTime", now.UTC().Format(time.RFC3339))
}
