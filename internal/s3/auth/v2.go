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

	"example.com/varve/internal/s3/s3err"
)

// subresources are the parameters that a signature of version 2 covers. Every
// parameter that selects an operation has to be here, or a URL signed for one
// operation would serve for another.
var subresources = strings.Fields(`
	accelerate acl analytics attributes cors delete encryption intelligent-tiering inventory legal-hold
	lifecycle location logging metrics notification object-lock ownershipControls partNumber policy
	policyStatus publicAccessBlock renameObject replication requestPayment response-cache-control
	response-content-disposition response-content-encoding response-content-language
	response-content-type response-expires restore retention select select-type storageClass tagging
	torrent uploadId uploads versionId versioning versions website`)

func (v *Verifier) verifyHeader2(r *http.Request, params query, hostBucket, credentials string) (Identity, error) {
	access, signature, ok := strings.Cut(credentials, ":")
	if !ok || access == "" {
		return Identity{}, s3err.InvalidArgument.Errorf("The Authorization header must be AWS ACCESSKEY:SIGNATURE.")
	}
	at, err := v.signedAt(r.Header)
	if err != nil {
		return Identity{}, err
	}
	date := r.Header.Get("Date")
	if r.Header["X-Amz-Date"] != nil {
		date = "" // signed among the x-amz-* headers
	}
	user, err := v.authenticate(r.Context(), access, func(secret string) error {
		return check2(r, params, hostBucket, date, secret, signature)
	})
	return Identity{User: user, SignatureVersion: version2, AuthType: inHeader, Age: v.now().Sub(at)}, err
}

func (v *Verifier) verifyQuery2(r *http.Request, params query, hostBucket string) (Identity, error) {
	access, signature, expires := params.get("AWSAccessKeyId"), params.get("Signature"), params.get("Expires")
	seconds, err := strconv.ParseInt(expires, 10, 48)
	if access == "" || signature == "" || err != nil {
		return Identity{}, s3err.AccessDenied.Errorf(
			"A presigned URL needs the parameters AWSAccessKeyId, Signature and Expires, in seconds since 1970.")
	}
	if err := checkExpiry(v.now(), time.Unix(seconds, 0)); err != nil {
		return Identity{}, err
	}
	// These are signed as headers, so they have to be in place first.
	if err := params.hoist(r.Header, "content-type", "content-md5"); err != nil {
		return Identity{}, err
	}
	user, err := v.authenticate(r.Context(), access, func(secret string) error {
		return check2(r, params, hostBucket, expires, secret, signature)
	})
	return Identity{User: user, SignatureVersion: version2, AuthType: inQuery}, err
}

func check2(r *http.Request, params query, hostBucket, date, secret, signature string) error {
	head := appendLines(nil, r.Method, r.Header.Get("Content-Md5"), r.Header.Get("Content-Type"), date)
	head = appendAmzHeaders(head, r.Header)
	path, tail := sentPath(r), signedQuery(params)
	if hostBucket != "" {
		path = "/" + hostBucket + path
	}
	text := string(head) + path + tail
	if signs2(secret, text, signature) {
		return nil
	}
	// botocore signs a bucket as "/name/" and sends "/name".
	if strings.LastIndexByte(path, '/') == 0 && signs2(secret, string(head)+path+"/"+tail, signature) {
		return nil
	}
	return mismatch(text)
}

func appendAmzHeaders(out []byte, h http.Header) []byte {
	var names []string
	for name := range h {
		if isAmz(name) {
			names = append(names, strings.ToLower(name))
		}
	}
	slices.Sort(names)
	for _, name := range names {
		out = appendLines(out, name+":"+strings.Join(h.Values(name), ","))
	}
	return out
}

func signedQuery(params query) string {
	signed := slices.DeleteFunc(slices.Clone(params), func(p param) bool { return !slices.Contains(subresources, p.name) })
	slices.SortStableFunc(signed, func(a, b param) int { return strings.Compare(a.name, b.name) })
	var out strings.Builder
	separator := "?"
	for _, p := range signed {
		out.WriteString(separator + p.name)
		if !p.bare {
			out.WriteString("=" + p.value)
		}
		separator = "&"
	}
	return out.String()
}

func signs2(secret, text, signature string) bool {
	want := base64.StdEncoding.EncodeToString(mac(sha1.New, []byte(secret), text))
	return hmac.Equal([]byte(want), []byte(signature))
}
