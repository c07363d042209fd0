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
	"net/http"
	"net/mail"
	"strings"
	"time"

	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/users"
)

// maxSkew is how far a client's clock may be from ours.
const maxSkew = 15 * time.Minute

// Signature versions and ways to carry one, as bucket policies name them.
const (
	version4 = "AWS4-HMAC-SHA256"
	version2 = "AWS"

	inHeader = "REST-HEADER"
	inQuery  = "REST-QUERY-STRING"
	inForm   = "POST"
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
	Age              time.Duration // of the signature; zero if it does not say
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

// Verify authenticates r without reading its body. hostBucket is the bucket
// that a virtual-hosted name stands for, or "". Headers that a presigned URL
// carries in its query are added to r.Header.
func (v *Verifier) Verify(r *http.Request, hostBucket string) (*Request, error) {
	params, err := parseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, err
	}
	id, chain, err := v.identify(r, params, hostBucket)
	if err != nil {
		return nil, err
	}
	if err := refuseToken(r.Header); err != nil {
		return nil, err
	}
	q := &Request{Identity: id}
	if err := q.openBody(r, chain); err != nil {
		return nil, err
	}
	return q, nil
}

// identify also returns the signer of the body's chunks, if there can be one.
func (v *Verifier) identify(r *http.Request, params query, hostBucket string) (Identity, *chain, error) {
	header := r.Header.Get("Authorization")
	scheme, credentials, _ := strings.Cut(header, " ")
	presigned4 := params.has("X-Amz-Algorithm") || params.has("X-Amz-Credential") || params.has("X-Amz-Signature")
	presigned2 := params.has("AWSAccessKeyId") || params.has("Signature")
	var id Identity
	var err error
	switch {
	case header != "" && (presigned4 || presigned2), presigned4 && presigned2:
		err = s3err.InvalidArgument.Errorf("Sign either the Authorization header or the query, and only once.")
	case presigned4:
		return v.verifyQuery4(r, params)
	case scheme == version4:
		return v.verifyHeader4(r, params, credentials)
	case presigned2:
		id, err = v.verifyQuery2(r, params, hostBucket)
	case scheme == version2:
		id, err = v.verifyHeader2(r, params, hostBucket, credentials)
	case header != "":
		err = s3err.InvalidArgument.Errorf("The Authorization type is not supported. Use %s.", version4)
	}
	return id, nil, err
}

// authenticate returns the name of the user whose secret passes check.
func (v *Verifier) authenticate(ctx context.Context, access string, check func(secret string) error) (string, error) {
	user, err := v.dir.ByAccessKey(ctx, access)
	if errors.Is(err, users.ErrNotFound) {
		return "", s3err.InvalidAccessKeyID
	} else if err != nil {
		return "", err
	}
	key, ok := user.Key(access)
	if !ok {
		return "", s3err.InvalidAccessKeyID
	}
	if err := check(key.Secret); err != nil {
		return "", err
	}
	if user.Suspended {
		return "", s3err.AccessDenied.Errorf("The user is suspended.")
	}
	return user.Name, nil
}

func refuseToken(h http.Header) error {
	if h.Get("X-Amz-Security-Token") != "" {
		return s3err.InvalidToken.Errorf("This server issues no session tokens. Unset AWS_SESSION_TOKEN.")
	}
	return nil
}

// mismatch shows the client what was signed here, which holds no secret.
func mismatch(stringToSign string) *s3err.Error {
	e, _ := s3err.From(s3err.SignatureDoesNotMatch)
	return e.With("StringToSign", stringToSign)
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
		return at, s3err.AccessDenied.Errorf("A signed request needs a valid Date or x-amz-date header.")
	}
	if now := v.now(); now.Sub(at).Abs() > maxSkew {
		return at, s3err.RequestTimeTooSkewed.Errorf("The request's time is more than %v from the server's.", maxSkew).
			With("RequestTime", text).With("ServerTime", now.UTC().Format(time.RFC3339))
	}
	return at, nil
}

func parseTime(text string) (time.Time, bool) {
	at, err := time.Parse(timeFormat, text)
	if err != nil {
		at, err = http.ParseTime(text)
	}
	if err != nil {
		at, err = mail.ParseDate(text) // with a numeric zone
	}
	return at.UTC(), err == nil
}

func checkExpiry(now, expires time.Time) error {
	if now.Before(expires) {
		return nil
	}
	return s3err.AccessDenied.Errorf("Request has expired").
		With("Expires", expires.UTC().Format(time.RFC3339)).With("ServerTime", now.UTC().Format(time.RFC3339))
}
