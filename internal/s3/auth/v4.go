package auth

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/s3/s3err"
)

const (
	timeFormat = "20060102T150405Z"
	dayLength  = len("20060102")
	// maxExpires is the longest life of a presigned URL, in seconds.
	maxExpires = 7 * 24 * 60 * 60
)

// claim is what a request says about its signature of version 4.
type claim struct {
	credential
	at        time.Time
	headers   string // the names of the signed ones, between semicolons
	payload   string // the hash of the body, or a word that stands for it
	signature string
}

func (v *Verifier) verifyHeader4(r *http.Request, params query, fields string) (Identity, *chain, error) {
	c, err := parseAuthorization(fields)
	if err != nil {
		return Identity{}, nil, err
	}
	c.at, err = v.signedAt(r.Header)
	if err != nil {
		return Identity{}, nil, err
	}
	c.payload = r.Header.Get(payloadHeader)
	if c.payload == "" {
		if r.ContentLength != 0 {
			return Identity{}, nil, s3err.InvalidRequest.Errorf("A signed body needs the header x-amz-content-sha256.")
		}
		c.payload = emptySHA256
	}
	return v.verify4(r, params, &c, inHeader)
}

// parseAuthorization parses what follows the algorithm in the header.
func parseAuthorization(fields string) (claim, error) {
	var c claim
	var scoped string
	for field := range strings.SplitSeq(fields, ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(field), "="); name {
		case "Credential":
			scoped = value
		case "SignedHeaders":
			c.headers = value
		case "Signature":
			c.signature = value
		}
	}
	if scoped == "" || c.headers == "" || c.signature == "" {
		return c, s3err.AuthorizationHeaderMalformed.Errorf(
			"The Authorization header needs Credential, SignedHeaders and Signature, with commas between them.")
	}
	var err error
	c.credential, err = parseCredential(scoped, s3err.AuthorizationHeaderMalformed)
	return c, err
}

func (v *Verifier) verifyQuery4(r *http.Request, params query) (Identity, *chain, error) {
	c, err := v.parsePresigned(params)
	if err != nil {
		return Identity{}, nil, err
	}
	c.payload = cmp.Or(params.get("X-Amz-Content-Sha256"), unsignedPayload)
	if c.signs(payloadHeader) {
		c.payload = r.Header.Get(payloadHeader)
	}
	params = slices.DeleteFunc(params, func(p param) bool { return p.name == "X-Amz-Signature" })
	id, chain, err := v.verify4(r, params, &c, inQuery)
	if err != nil {
		return Identity{}, nil, err
	}
	if c.payload != unsignedPayload {
		r.Header.Set(payloadHeader, c.payload) // an unsigned header must not lift the check
	}
	return id, chain, withoutEmptyChecksum(params).hoist(r.Header)
}

// withoutEmptyChecksum drops the CRC32 of no bytes, which the JavaScript SDK
// puts into every URL that it presigns without a body, and S3 ignores.
func withoutEmptyChecksum(params query) query {
	if !params.has("x-amz-sdk-checksum-algorithm") {
		return params
	}
	return slices.DeleteFunc(params, func(p param) bool { return p.name == "x-amz-checksum-crc32" && p.value == "AAAAAA==" })
}

// parsePresigned parses the claim of a presigned URL that is valid now.
func (v *Verifier) parsePresigned(params query) (claim, error) {
	const malformed = s3err.AuthorizationQueryParametersError
	c := claim{headers: params.get("X-Amz-SignedHeaders"), signature: params.get("X-Amz-Signature")}
	for _, name := range signing4 {
		if params.get(name) == "" {
			return c, malformed.Errorf("A presigned URL needs the parameter %s.", name)
		}
	}
	if params.get("X-Amz-Algorithm") != version4 {
		return c, malformed.Errorf("X-Amz-Algorithm must be %s.", version4)
	}
	var err error
	c.credential, err = parseCredential(params.get("X-Amz-Credential"), malformed)
	if err != nil {
		return c, err
	}
	c.at, err = time.Parse(timeFormat, params.get("X-Amz-Date"))
	if err != nil {
		return c, malformed.Errorf("X-Amz-Date must look like %s.", timeFormat)
	}
	seconds, err := strconv.ParseInt(params.get("X-Amz-Expires"), 10, 32)
	if err != nil || seconds > maxExpires {
		return c, malformed.Errorf("X-Amz-Expires must be a number of seconds up to %d, a week.", maxExpires)
	}
	now := v.now()
	if c.at.Sub(now) > maxSkew {
		return c, s3err.AccessDenied.Errorf("Request is not valid yet")
	}
	return c, checkExpiry(now, c.at.Add(time.Duration(seconds)*time.Second))
}

func (v *Verifier) verify4(r *http.Request, params query, c *claim, authType string) (Identity, *chain, error) {
	ch := &chain{stamp: c.at.Format(timeFormat), scope: c.scope, last: c.signature}
	if c.day != ch.stamp[:dayLength] {
		code := s3err.AuthorizationHeaderMalformed
		if authType == inQuery {
			code = s3err.AuthorizationQueryParametersError
		}
		return Identity{}, nil, code.Errorf("The credential's date is not that of the request, %s.", ch.stamp)
	}
	if err := c.checkCoverage(r.Header); err != nil {
		return Identity{}, nil, err
	}
	user, err := v.authenticate(r.Context(), c.access, func(secret string) error {
		return v.keys.use(secret, c.credential, func(key []byte) error {
			ch.key = key
			return ch.checkRequest(r, params, c)
		})
	})
	if err != nil {
		return Identity{}, nil, err
	}
	return Identity{User: user, SignatureVersion: version4, AuthType: authType, Age: v.now().Sub(c.at)}, ch, nil
}

func (c *claim) signs(header string) bool {
	for name := range strings.SplitSeq(c.headers, ";") {
		if strings.EqualFold(name, header) {
			return true
		}
	}
	return false
}

// checkCoverage refuses unsigned headers that could change what a request does.
func (c *claim) checkCoverage(h http.Header) error {
	var unsigned []string
	if !c.signs("host") {
		unsigned = append(unsigned, "host")
	}
	for name := range h {
		if isAmz(name) && name != payloadHeader && !c.signs(name) {
			unsigned = append(unsigned, strings.ToLower(name))
		}
	}
	if unsigned == nil {
		return nil
	}
	slices.Sort(unsigned)
	list := strings.Join(unsigned, ", ")
	return s3err.AccessDenied.Errorf("These headers must be signed: %s.", list).With("HeadersNotSigned", list)
}

// chain checks the signature of a request, and then those of its chunks and
// its trailer, each of which covers the one before.
type chain struct {
	key          []byte
	stamp, scope string
	last         string
}

// checkRequest tries the path in S3's encoding and then as it was sent, which
// is what some clients sign. Both name the same key.
func (ch *chain) checkRequest(r *http.Request, params query, c *claim) error {
	path := escape(cmp.Or(r.URL.Path, "/"), true)
	canonical := canonicalRequest(r, path, params, c)
	text := ch.stringToSign(version4, hexSHA256(canonical))
	if signs4(ch.key, text, c.signature) {
		return nil
	}
	if sent := sentPath(r); sent != path &&
		signs4(ch.key, ch.stringToSign(version4, hexSHA256(canonicalRequest(r, sent, params, c))), c.signature) {
		return nil
	}
	return mismatch(text).With("CanonicalRequest", string(canonical))
}

// checkNext checks the signature of a chunk ("PAYLOAD") or a "TRAILER".
func (ch *chain) checkNext(kind, hashes, signature string) error {
	text := ch.stringToSign(version4+"-"+kind, ch.last+"\n"+hashes)
	if !signs4(ch.key, text, signature) {
		return mismatch(text)
	}
	ch.last = signature
	return nil
}

func (ch *chain) stringToSign(algorithm, rest string) string {
	return algorithm + "\n" + ch.stamp + "\n" + ch.scope + "\n" + rest
}

func signs4(key []byte, text, signature string) bool {
	var want [2 * sha256.Size]byte
	hex.Encode(want[:], mac(sha256.New, key, text))
	return hmac.Equal(want[:], []byte(signature))
}

func hexSHA256(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
