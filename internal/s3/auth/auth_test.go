package auth

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"example.com/varve/internal/s3/operation"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/users"
	"example.com/varve/rados"
)

var (
	testTime = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	annKeys  = aws.Credentials{AccessKeyID: "ann-access", SecretAccessKey: "ann-secret"}
)

// oneUser is a directory with a single user, or one that is down.
type oneUser struct {
	users.User
	err error
}

func (d *oneUser) ByAccessKey(_ context.Context, access string) (*users.User, error) {
	if _, ok := d.Key(access); !ok {
		return nil, users.ErrNotFound
	}
	return &d.User, d.err
}

func ann() *oneUser {
	return &oneUser{User: users.User{Name: "ann", Keys: []users.Key{{Access: "ann-access", Secret: "ann-secret"}}}}
}

func verifierAt(offset time.Duration) *Verifier {
	return New(ann(), func() time.Time { return testTime.Add(offset) })
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// newRequest takes headers as names and values in turn.
func newRequest(method, url, body string, headers ...string) *http.Request {
	r := must(http.NewRequest(method, url, strings.NewReader(body)))
	for i := 0; i < len(headers); i += 2 {
		r.Header.Add(headers[i], headers[i+1])
	}
	return r
}

// The SDK's signer is the independent reference, set up as its S3 client does.
func sdkSigner() *v4.Signer {
	return v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
}

func sign(r *http.Request, payload string) *http.Request {
	r.Header.Set(payloadHeader, payload)
	if err := sdkSigner().SignHTTP(context.Background(), annKeys, r, payload, "s3", "eu-west-9", testTime); err != nil {
		panic(err)
	}
	return r
}

// presign returns the URL and drops the headers that the signer moved into it.
func presign(r *http.Request) string {
	url, _, err := sdkSigner().PresignHTTP(context.Background(), annKeys, r, UnsignedPayload, "s3", "eu-west-9", testTime)
	return must(url, err)
}

func wire(r *http.Request) []byte {
	var out bytes.Buffer
	if err := r.Write(&out); err != nil {
		panic(err)
	}
	return out.Bytes()
}

// receive returns a request as a server sees it.
func receive(data []byte) *http.Request {
	return must(http.ReadRequest(bufio.NewReader(bytes.NewReader(data))))
}

func sent(r *http.Request) *http.Request { return receive(wire(r)) }

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestSignedRequestsPass(t *testing.T) {
	chunked := newRequest("PUT", "http://s3.test/b/k", "abc", "Transfer-Encoding", "chunked")
	chunked.ContentLength = -1
	for name, r := range map[string]*http.Request{
		"root":            newRequest("GET", "http://s3.test:7480/", ""),
		"escaped key":     newRequest("GET", "http://s3.test/b/a%20b%2B%25%3F%C3%A9~", ""),
		"key as typed":    newRequest("GET", "http://s3.test/b/a+b(1)=$@", ""),
		"dots and blanks": newRequest("GET", "http://s3.test/b//../a/./", ""),
		"query":           newRequest("GET", "http://s3.test/b?prefix=a+b%2B%2F&acl&a=2&a=1&empty=", ""),
		"spaces":          newRequest("PUT", "http://s3.test/b/k", "", "X-Amz-Meta-A", "  one   two \u00a0é "),
		"repeated header": newRequest("PUT", "http://s3.test/b/k", "", "X-Amz-Meta-A", "2", "X-Amz-Meta-A", "1"),
		"body":            newRequest("PUT", "http://s3.test/b/k", "abc", "Content-Type", "text/plain"),
		"unknown length":  chunked,
	} {
		q, err := verifierAt(time.Minute).verify(sent(sign(r, UnsignedPayload)), "")
		if want := (Identity{"ann", "AWS4-HMAC-SHA256", "REST-HEADER", time.Minute, UnsignedPayload}); err != nil || q.Identity != want {
			t.Errorf("%s: got %+v, %v", name, q, err)
		}
	}
}

// A proxy may spell the path otherwise than the client that signed it.
func TestPathIsCanonicalized(t *testing.T) {
	data := wire(sign(newRequest("GET", "http://s3.test/b/a%2Bb%C3%A9", ""), UnsignedPayload))
	_, err := verifierAt(0).verify(receive(bytes.Replace(data, []byte("%2Bb%C3%A9"), []byte("+b%c3%a9"), 1)), "")
	wantError(t, "respelt path", err, nil)
}

func TestChangedRequestsFail(t *testing.T) {
	r := newRequest("PUT", "http://s3.test/b/k?versionId=1", "", "X-Amz-Meta-A", "one")
	data := string(wire(sign(r, UnsignedPayload)))
	for _, c := range []struct {
		old, new string
		want     error
	}{
		{"PUT", "DELETE", s3err.SignatureDoesNotMatch},
		{"/b/k", "/b/K", s3err.SignatureDoesNotMatch},
		{"versionId=1", "versionId=2", s3err.SignatureDoesNotMatch},
		{"versionId=1", "versionId=1&acl", s3err.SignatureDoesNotMatch},
		{"versionId=1", "versionId=1&a;b", s3err.SignatureDoesNotMatch},
		{"versionId=1", "versionId=%1", s3err.InvalidURI},
		{"versionId=1", "versionId=1&Signature=x", s3err.InvalidArgument},
		{"s3.test", "b.s3.test", s3err.SignatureDoesNotMatch},
		{": one", ": two", s3err.SignatureDoesNotMatch},
		{": one", ": one\r\nX-Amz-Meta-A: two", s3err.SignatureDoesNotMatch},
		{": one", ": one\r\nX-Amz-Acl: public-read", s3err.AccessDenied},
		{UnsignedPayload, emptySHA256, s3err.SignatureDoesNotMatch},
		{"=host;", "=", s3err.AccessDenied},
		{"eu-west-9", "eu-west-8", s3err.SignatureDoesNotMatch},
		{"ann-access", "bob-access", s3err.InvalidAccessKeyID},
		{"/20300102/", "/20300101/", s3err.AuthorizationHeaderMalformed},
		{"/s3/", "/iam/", s3err.AuthorizationHeaderMalformed},
		{"Signature=", "Sig=", s3err.AuthorizationHeaderMalformed},
		{"AWS4-HMAC-SHA256", "Bearer", s3err.InvalidArgument},
		{"20300102T030405Z", "soon", s3err.AccessDenied},
	} {
		v := verifierAt(0)
		must(v.verify(receive([]byte(data)), "")) // the signing key is cached from here on
		_, err := v.verify(receive([]byte(strings.Replace(data, c.old, c.new, 1))), "")
		wantError(t, c.new, err, c.want)
	}
}

func TestClockSkew(t *testing.T) {
	for offset, want := range map[time.Duration]error{
		maxSkew: nil, -maxSkew: nil,
		maxSkew + time.Second: s3err.RequestTimeTooSkewed, -maxSkew - time.Second: s3err.RequestTimeTooSkewed,
	} {
		_, err := verifierAt(offset).verify(sent(sign(newRequest("GET", "http://s3.test/", ""), UnsignedPayload)), "")
		wantError(t, offset.String(), err, want)
	}
}

func TestChangesOfTheUserTakeEffect(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*oneUser)
		want   error
	}{
		"suspended":  {func(d *oneUser) { d.Suspended = true }, s3err.AccessDenied},
		"new secret": {func(d *oneUser) { d.Keys[0].Secret = "other" }, s3err.SignatureDoesNotMatch},
		"new key":    {func(d *oneUser) { d.Keys[0].Access = "other" }, s3err.InvalidAccessKeyID},
		"store away": {func(d *oneUser) { d.err = rados.ErrUnavailable }, rados.ErrUnavailable},
	} {
		dir := ann()
		v := New(dir, func() time.Time { return testTime })
		r := sent(sign(newRequest("GET", "http://s3.test/", ""), UnsignedPayload))
		must(v.verify(r, ""))
		c.change(dir)
		_, err := v.verify(r, "")
		wantError(t, name, err, c.want)
	}
}

func TestAnonymous(t *testing.T) {
	r := sent(newRequest("PUT", "http://s3.test/b/k?x-amz-acl=public-read", "abc"))
	q := must(verifierAt(0).verify(r, ""))
	if body := must(io.ReadAll(q.Body)); q.Identity != (Identity{}) || string(body) != "abc" || q.Size != 3 {
		t.Errorf("got %+v with %q", q, body)
	}
}

func TestSessionTokenIsRefused(t *testing.T) {
	r := sign(newRequest("GET", "http://s3.test/", "", "X-Amz-Security-Token", "t"), UnsignedPayload)
	_, err := verifierAt(0).verify(sent(r), "")
	wantError(t, "token", err, s3err.InvalidToken)
}

func TestPresigned(t *testing.T) {
	url := func(expires string) string {
		return presign(newRequest("PUT", "http://s3.test/b/a%20b?X-Amz-Expires="+expires, ""))
	}
	for name, c := range map[string]struct {
		url     string
		at      time.Duration
		headers []string
		want    error
	}{
		"in time":          {url: url("60"), at: 59 * time.Second},
		"beyond the skew":  {url: url("604800"), at: 6 * 24 * time.Hour},
		"expired":          {url: url("60"), at: time.Minute, want: s3err.AccessDenied},
		"never valid":      {url: url("-1"), want: s3err.AccessDenied},
		"not yet valid":    {url: url("60"), at: -time.Hour, want: s3err.AccessDenied},
		"over a week":      {url: url("604801"), want: s3err.AuthorizationQueryParametersError},
		"no expiry":        {url: url(""), want: s3err.AuthorizationQueryParametersError},
		"extended":         {url: strings.Replace(url("60"), "Expires=60", "Expires=90", 1), want: s3err.SignatureDoesNotMatch},
		"added parameter":  {url: url("60") + "&x-amz-acl=public-read", want: s3err.SignatureDoesNotMatch},
		"added header":     {url: url("60"), headers: []string{"X-Amz-Copy-Source", "b/secret"}, want: s3err.AccessDenied},
		"a harmless extra": {url: url("60"), headers: []string{"Content-Type", "text/plain"}},
	} {
		q, err := verifierAt(c.at).verify(sent(newRequest("PUT", c.url, "", c.headers...)), "")
		wantError(t, name, err, c.want)
		if err == nil && (q.User != "ann" || q.AuthType != "REST-QUERY-STRING") {
			t.Errorf("%s: got %+v", name, q.Identity)
		}
	}
}

// verify is Verify for a request whose query has not been parsed.
func (v *Verifier) verify(r *http.Request, hostBucket string) (*Request, error) {
	query, err := option.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, err
	}
	return v.Verify(r, query, hostBucket)
}

func TestOptionsInTheQueryCountAsHeaders(t *testing.T) {
	for query, want := range map[string]error{
		"x-amz-meta-a=b+c":               nil,
		"x-amz-meta-a=b%0D%0Ac":          s3err.InvalidArgument,
		"X-Amz-Security-Token=t":         s3err.InvalidToken,
		"Content-Encoding=aws-chunked":   s3err.InvalidRequest,
		"x-amz-decoded-content-length=1": s3err.InvalidRequest,
		"x-amz-decoded-content-length=3": nil,
	} {
		r := sent(newRequest("PUT", presign(newRequest("PUT", "http://s3.test/b/k?X-Amz-Expires=60&"+query, "")), "abc"))
		headers := len(r.Header)
		_, err := verifierAt(0).verify(r, "")
		wantError(t, query, err, want)
		if len(r.Header) != headers {
			t.Errorf("%s: the request has been changed to %v", query, r.Header)
		}
	}
}

func TestSignedHeadersAreNamedOnce(t *testing.T) {
	for names, want := range map[string]error{
		"host;a": s3err.SignatureDoesNotMatch, "host;a;A": s3err.AuthorizationHeaderMalformed, "host;;": s3err.AuthorizationHeaderMalformed,
	} {
		r := newRequest("GET", "http://s3.test/", "", "Date", testTime.Format(http.TimeFormat),
			"Authorization", version4+" Credential=ann-access/20300102/r/s3/aws4_request, Signature=0, SignedHeaders="+names)
		_, err := verifierAt(0).verify(sent(r), "")
		wantError(t, names, err, want)
	}
}

// A URL that is signed for one operation must not serve for another.
func TestVersion2CoversEverySubresource(t *testing.T) {
	for _, op := range operation.All {
		// No client signs list-type, which selects only the form of a listing.
		if name := op.Subresource; name != "" && name != "list-type" && !slices.Contains(subresources, name) {
			t.Errorf("?%s is not signed", name)
		}
	}
}

// The signatures were made by botocore at testTime.
func TestVersion2(t *testing.T) {
	const (
		date   = "Wed, 02 Jan 2030 03:04:05 GMT"
		suffix = "&AWSAccessKeyId=ann-access&Expires=1893553505"
		get    = "http://s3.test/pics/a%20b/%C3%A9%2B.txt?versionId=v1&response-content-type=text%2Fx%3B%20a%3Db" +
			"&Signature=ADNSPIVyYO7oIzzXOidtdQKXbNE%3D" + suffix
		put = "http://s3.test/pics/k?Signature=vIePu%2BsiKj14UzscsxXcMjcbrBs%3D" +
			"&x-amz-acl=public-read&content-type=image%2Fpng&x-amz-meta-a=b%20c" + suffix
		hosted = "http://pics.s3.test/k?Signature=ge%2B2r35feSIpRxqXqR0D%2FJUHAQc%3D" + suffix
	)
	signed := func(method, url, signature string, headers ...string) *http.Request {
		return newRequest(method, url, "", append(headers, "Date", date, "Authorization", "AWS ann-access"+signature)...)
	}
	getACL := func(headers ...string) *http.Request {
		return signed("GET", "http://s3.test/pics?acl", ":s1v3/SXvhbqa8FJTJw9mhaOQjEw=", headers...)
	}
	for name, c := range map[string]struct {
		r          *http.Request
		hostBucket string
		at         time.Duration
		want       error
	}{
		"presigned":        {r: newRequest("GET", get, "")},
		"headers in query": {r: newRequest("PUT", put, "")},
		"headers sent":     {r: newRequest("PUT", put, "", "Content-Type", "image/png", "X-Amz-Acl", "public-read")},
		"virtual host":     {r: newRequest("GET", hosted, ""), hostBucket: "pics"},
		"bucket":           {r: signed("PUT", "http://s3.test/pics", ":zZeB4k71fuKMwWvUVx2zv0tyJSw=", "X-Amz-Acl", "private")},
		"subresource":      {r: getACL()},
		"with =":           {r: signed("GET", "http://s3.test/pics?acl=", ":s1v3/SXvhbqa8FJTJw9mhaOQjEw=")},
		"part":             {r: signed("PUT", "http://s3.test/pics/k?uploadId=u&partNumber=2", ":J6DtF360M1cPd313TcfbZX9PHvc=")},

		"expired":             {r: newRequest("GET", get, ""), at: time.Minute, want: s3err.AccessDenied},
		"extended":            {r: newRequest("GET", get+"0", ""), want: s3err.SignatureDoesNotMatch},
		"another bucket":      {r: newRequest("GET", hosted, ""), hostBucket: "docs", want: s3err.SignatureDoesNotMatch},
		"another operation":   {r: newRequest("PUT", put+"&retention", ""), want: s3err.SignatureDoesNotMatch},
		"added parameter":     {r: newRequest("PUT", put+"&x-amz-copy-source=b/k", ""), want: s3err.SignatureDoesNotMatch},
		"added to a header's": {r: signed("GET", "http://s3.test/pics?acl&x-amz-acl=x", ":s1v3/SXvhbqa8FJTJw9mhaOQjEw="), want: s3err.SignatureDoesNotMatch},
		"another type":        {r: newRequest("PUT", put, "", "Content-Type", "text/html"), want: s3err.SignatureDoesNotMatch},
		"no expiry":           {r: newRequest("GET", "http://s3.test/?Signature=x", ""), want: s3err.AccessDenied},
		"skewed":              {r: getACL(), at: time.Hour, want: s3err.RequestTimeTooSkewed},
		"bad x-amz-date":      {r: getACL("X-Amz-Date", ""), want: s3err.AccessDenied},
		"before 1970":         {r: getACL("X-Amz-Date", "Mon, 02 Jan 1950 03:04:05 GMT"), want: s3err.AccessDenied},
		"no signature":        {r: signed("GET", "http://s3.test/", ""), want: s3err.InvalidArgument},
	} {
		q, err := verifierAt(c.at).verify(sent(c.r), c.hostBucket)
		wantError(t, name, err, c.want)
		if err == nil && (q.User != "ann" || q.SignatureVersion != "AWS") {
			t.Errorf("%s: got %+v", name, q.Identity)
		}
	}
}

// HTTP/2 takes other headers out of a request than HTTP/1.1 does.
func TestOverHTTP2(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if q, err := verifierAt(0).verify(r, ""); err != nil || q.User != "ann" || r.ProtoMajor != 2 {
			t.Errorf("%s: got %+v, %v", r.Proto, q, err)
		}
	}))
	server.EnableHTTP2 = true
	server.StartTLS()
	defer server.Close()
	resp, err := server.Client().Do(sign(newRequest("PUT", server.URL+"/b/a%20b", "abc"), UnsignedPayload))
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
}

// No request but the ones that were signed names a user, and no refusal is the server's fault.
func FuzzVerify(f *testing.F) {
	f.Add(wire(sign(newRequest("PUT", "http://s3.test/b/k?acl", "abc"), hexSHA256([]byte("abc")))))
	f.Add(wire(newRequest("PUT", presign(newRequest("PUT", "http://s3.test/b/k?X-Amz-Expires=60&x-amz-meta-a=b", "")), "")))
	f.Add(wire(newRequest("GET", "http://s3.test/b?acl&AWSAccessKeyId=ann-access&Signature=x&Expires=1893553505", "")))
	f.Add(wire(newRequest("GET", "http://s3.test/b", "", "Authorization", "AWS ann-access:x", "Date", testTime.Format(time.RFC1123Z))))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(data)))
		if err != nil {
			return
		}
		q, err := verifierAt(0).verify(r, "")
		if e, ok := s3err.From(err); err != nil && (!ok || e.Status >= 500) {
			t.Fatalf("not the client's fault: %v", err)
		}
		if err == nil && q.User != "" && (r.Method != http.MethodPut || r.Host != "s3.test" || r.URL.Path != "/b/k") {
			t.Fatalf("%s %s passed as %s", r.Method, r.URL, q.User)
		}
	})
}

func BenchmarkVerify(b *testing.B) {
	v := verifierAt(0)
	r := sent(sign(newRequest("GET", "http://s3.test/bucket/dir/key?x-id=GetObject", "", "Amz-Sdk-Request", "attempt=1; max=3"), UnsignedPayload))
	b.ReportAllocs()
	for b.Loop() {
		must(v.verify(r, ""))
	}
}
