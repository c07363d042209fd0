package auth

import (
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

// subresources are the parameters that a signature of version 2 covers. Every
// parameter that selects an operation has to be here, or a URL signed for one
// operation would serve for another.
var subresources = strings.Fields(`
	abac accelerate acl analytics attributes cors delete encryption intelligent-tiering inventory legal-hold
	lifecycle location logging metrics notification object-lock ownershipControls partNumber policy
	policyStatus publicAccessBlock renameObject replication requestPayment response-cache-control
	response-content-disposition response-content-encoding response-content-language
	response-content-type response-expires restore retention select select-type storageClass tagging
	torrent uploadId uploads versionId versioning versions website`)

func (v *Verifier) verifyHeader2(m *message, credentials string) (Identity, error) {
	access, signature, ok := strings.Cut(credentials, ":")
	if !ok || access == "" {
		return Identity{}, s3err.InvalidArgument.Errorf("The Authorization header must be AWS ACCESSKEY:SIGNATURE.")
	}
	at, err := v.signedAt(m.Header)
	if err != nil {
		return Identity{}, err
	}
	date := m.Header.Get("Date")
	if m.Header["X-Amz-Date"] != nil {
		date = "" // signed among the x-amz-* headers
	}
	user, err := v.authenticate(m.Context(), access, func(secret string) error { return check2(m, date, secret, signature) })
	return Identity{User: user, SignatureVersion: version2, AuthType: inHeader, Age: v.now().Sub(at), Payload: m.all.Get(payloadHeader)}, err
}

func (v *Verifier) verifyQuery2(m *message) (Identity, error) {
	access, signature, expires := m.query.Get("AWSAccessKeyId"), m.query.Get("Signature"), m.query.Get("Expires")
	seconds, err := strconv.ParseInt(expires, 10, 48)
	if access == "" || signature == "" || err != nil {
		return Identity{}, denied("Query-string authentication requires the Signature, Expires and AWSAccessKeyId parameters")
	}
	if err := checkExpiry(v.now(), time.Unix(seconds, 0)); err != nil {
		return Identity{}, err
	}
	user, err := v.authenticate(m.Context(), access, func(secret string) error { return check2(m, expires, secret, signature) })
	return Identity{User: user, SignatureVersion: version2, AuthType: inQuery, Age: unknownAge, Payload: m.all.Get(payloadHeader)}, err
}

// check2 tries each way in which clients spell the resource. All of them name the same one.
func check2(m *message, date, secret, signature string) error {
	head := string(appendAmzHeaders(appendLines(nil, m.Method, m.all.Get("Content-Md5"), m.all.Get("Content-Type"), date), m.all))
	paths := []string{m.sentPath()}
	if m.hostBucket != "" {
		paths[0] = "/" + m.hostBucket + paths[0]
	}
	if strings.LastIndexByte(paths[0], '/') == 0 {
		paths = append(paths, paths[0]+"/") // botocore signs a bucket as "/name/" and sends "/name"
	}
	queries := slices.Compact([]string{signedQuery(m.query, false), signedQuery(m.query, true)})
	for _, path := range paths {
		for _, query := range queries {
			if signs2(secret, head+path+query, signature) {
				return nil
			}
		}
	}
	return mismatch(head+paths[0]+queries[0], signature)
}

func appendAmzHeaders(out []byte, h http.Header) []byte {
	var names []string
	for name := range h {
		if option.IsAmz(name) {
			names = append(names, strings.ToLower(name))
		}
	}
	slices.Sort(names)
	for _, name := range names {
		out = appendLines(out, name+":"+strings.Join(h.Values(name), ","))
	}
	return out
}

// signedQuery spells "?uploads=" as "?uploads", as S3 does, unless asSent is set.
func signedQuery(params option.Query, asSent bool) string {
	signed := slices.DeleteFunc(slices.Clone(params), func(p option.Param) bool { return !slices.Contains(subresources, p.Name) })
	slices.SortStableFunc(signed, func(a, b option.Param) int { return strings.Compare(a.Name, b.Name) })
	var out strings.Builder
	separator := "?"
	for _, p := range signed {
		out.WriteString(separator + p.Name)
		if p.Value != "" || asSent && !p.Bare {
			out.WriteString("=" + p.Value)
		}
		separator = "&"
	}
	return out.String()
}

func signs2(secret, text, signature string) bool {
	want := base64.StdEncoding.EncodeToString(mac(sha1.New, []byte(secret), text))
	return hmac.Equal([]byte(want), []byte(signature))
}
