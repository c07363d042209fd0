package auth

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/s3/option"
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
	headers   string   // the names of the signed ones, between semicolons
	signed    []string // the same names, sorted and in lower case
	payload   string   // the hash of the body, or a word that stands for it
	signature string
}

func (v *Verifier) verifyHeader4(m *message, fields string) (Identity, *chain, error) {
	c, err := parseAuthorization(fields)
	if err != nil {
		return Identity{}, nil, err
	}
	c.at, err = v.signedAt(m.Header)
	if err != nil {
		return Identity{}, nil, err
	}
	c.payload = m.all.Get(payloadHeader)
	if c.payload == "" {
		if m.ContentLength != 0 {
			return Identity{}, nil, s3err.InvalidRequest.Errorf("A signed body needs the header x-amz-content-sha256.")
		}
		c.payload = emptySHA256
	}
	return v.verify4(m, &c, inHeader)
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
	return c, cmp.Or(err, c.parseHeaders(s3err.AuthorizationHeaderMalformed))
}

// parseHeaders refuses a repeated name, which would copy its value into the canonical request
// any number of times.
func (c *claim) parseHeaders(malformed s3err.Code) error {
	c.signed = strings.Split(strings.ToLower(c.headers), ";")
	slices.Sort(c.signed)
	count := len(c.signed)
	c.signed = slices.Compact(c.signed)
	if len(c.signed) < count || c.signed[0] == "" {
		return malformed.Errorf("SignedHeaders has a name that is empty or repeated.")
	}
	return nil
}

func (v *Verifier) verifyQuery4(m *message) (Identity, *chain, error) {
	c, err := v.parsePresigned(m.query)
	if err != nil {
		return Identity{}, nil, err
	}
	c.payload = cmp.Or(m.query.Get("X-Amz-Content-Sha256"), UnsignedPayload)
	if c.signs(payloadHeader) {
		c.payload = m.Header.Get(payloadHeader)
	}
	return v.verify4(m, &c, inQuery)
}

// parsePresigned parses the claim of a presigned URL that is valid now.
func (v *Verifier) parsePresigned(params option.Query) (claim, error) {
	const malformed = s3err.AuthorizationQueryParametersError
	c := claim{headers: params.Get("X-Amz-SignedHeaders"), signature: params.Get("X-Amz-Signature")}
	for _, name := range signing4 {
		if params.Get(name) == "" {
			return c, malformed.Errorf("A presigned URL needs the parameter %s.", name)
		}
	}
	if params.Get("X-Amz-Algorithm") != version4 {
		return c, malformed.Errorf("X-Amz-Algorithm must be %s.", version4)
	}
	var err error
	c.credential, err = parseCredential(params.Get("X-Amz-Credential"), malformed)
	if err != nil {
		return c, err
	}
	if err := c.parseHeaders(malformed); err != nil {
		return c, err
	}
	c.at, err = time.Parse(timeFormat, params.Get("X-Amz-Date"))
	if err != nil {
		return c, malformed.Errorf("X-Amz-Date must look like %s.", timeFormat)
	}
	seconds, err := strconv.ParseInt(params.Get("X-Amz-Expires"), 10, 32)
	if err != nil || seconds > maxExpires {
		return c, malformed.Errorf("X-Amz-Expires must be a number of seconds up to %d, a week.", maxExpires)
	}
	now := v.now()
	return c, cmp.Or(checkBegun(now, c.at), checkExpiry(now, c.at.Add(time.Duration(seconds)*time.Second)))
}

func (v *Verifier) verify4(m *message, c *claim, authType string) (Identity, *chain, error) {
	ch := &chain{stamp: c.at.Format(timeFormat), scope: c.scope, last: c.signature}
	if c.day != ch.stamp[:dayLength] {
		code := s3err.AuthorizationHeaderMalformed
		if authType == inQuery {
			code = s3err.AuthorizationQueryParametersError
		}
		return Identity{}, nil, code.Errorf("The credential's date is not that of the request, %s.", ch.stamp)
	}
	if err := c.checkCoverage(m.Header); err != nil {
		return Identity{}, nil, err
	}
	user, err := v.authenticate(m.Context(), c.access, func(secret string) error {
		return v.keys.use(secret, c.credential, func(key []byte) error {
			ch.key = key
			return ch.checkRequest(m, c)
		})
	})
	if err != nil {
		return Identity{}, nil, err
	}
	return Identity{User: user, SignatureVersion: version4, AuthType: authType, Age: v.now().Sub(c.at), Payload: c.payload}, ch, nil
}

func (c *claim) signs(header string) bool {
	var buf [64]byte // spares the usual name an allocation
	lower := append(buf[:0], header...)
	for i, b := range lower {
		if 'A' <= b && b <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	i := sort.Search(len(c.signed), func(i int) bool { return c.signed[i] >= string(lower) })
	return i < len(c.signed) && c.signed[i] == string(lower)
}

// checkCoverage refuses unsigned headers that could change what a request does.
func (c *claim) checkCoverage(h http.Header) error {
	var unsigned []string
	if !c.signs("host") {
		unsigned = append(unsigned, "host")
	}
	for name := range h {
		if option.IsAmz(name) && name != payloadHeader && !c.signs(name) {
			unsigned = append(unsigned, strings.ToLower(name))
		}
	}
	if unsigned == nil {
		return nil
	}
	slices.Sort(unsigned)
	return denied("There were headers present in the request which were not signed").With("HeadersNotSigned", strings.Join(unsigned, ", "))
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
func (ch *chain) checkRequest(m *message, c *claim) error {
	path := escape(cmp.Or(m.URL.Path, "/"), true)
	canonical := canonicalRequest(m, path, c)
	text := ch.stringToSign(version4, hexSHA256(canonical))
	if signs4(ch.key, text, c.signature) {
		return nil
	}
	if sent := m.sentPath(); sent != path &&
		signs4(ch.key, ch.stringToSign(version4, hexSHA256(canonicalRequest(m, sent, c))), c.signature) {
		return nil
	}
	return mismatch(text, c.signature).With("CanonicalRequest", string(canonical))
}

// checkNext checks the signature of a chunk ("PAYLOAD") or a "TRAILER".
func (ch *chain) checkNext(kind, hashes, signature string) error {
	text := ch.stringToSign(version4+"-"+kind, ch.last+"\n"+hashes)
	if !signs4(ch.key, text, signature) {
		return mismatch(text, signature)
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
