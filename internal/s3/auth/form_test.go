package auth

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"io"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/varve/internal/s3/s3err"
)

// formBody takes fields as names and values in turn.
func formBody(file string, fields ...string) string {
	var body bytes.Buffer
	w := multipart.NewWriter(&body)
	_ = w.SetBoundary("edge")
	for pair := range slices.Chunk(fields, 2) {
		_ = w.WriteField(pair[0], pair[1])
	}
	must(io.WriteString(must(w.CreateFormFile("file", `C:\photos\cat.png`)), file))
	_ = w.WriteField("submit", "a field after the file is ignored, unless it is an option")
	_ = w.Close()
	return body.String()
}

func post(v *Verifier, bucket, body string) (*Form, string, error) {
	form, err := v.VerifyForm(newRequest("POST", "http://s3.test/", body, "Content-Type", "multipart/form-data; boundary=edge"), bucket)
	if err != nil {
		return nil, "", err
	}
	file, err := io.ReadAll(form.File)
	return form, string(file), err
}

// botoForm was made by botocore at testTime: for a minute, 2 to 5 bytes, under pics/up/.
var botoForm = []string{
	"x-amz-algorithm", "AWS4-HMAC-SHA256",
	"x-amz-credential", "ann-access/20300102/us-east-1/s3/aws4_request",
	"x-amz-date", "20300102T030405Z",
	"policy", base64.StdEncoding.EncodeToString([]byte(`{"expiration": "2030-01-02T03:05:05Z", "conditions": [` +
		`["content-length-range", 2, 5], {"bucket": "pics"}, ["starts-with", "$key", "up/"], ` +
		`{"x-amz-algorithm": "AWS4-HMAC-SHA256"}, {"x-amz-credential": "ann-access/20300102/us-east-1/s3/aws4_request"}, ` +
		`{"x-amz-date": "20300102T030405Z"}]}`)),
	"x-amz-signature", "c08dbccca629c9d23d00594a926d5a842e538a17c33647d7f79552428815f973",
}

func botoBody(file string, fields ...string) string {
	return formBody(file, slices.Concat(botoForm, fields)...)
}

func TestFormOfVersion4(t *testing.T) {
	good := botoBody("meow", "Key", "up/${filename}", "x-ignore-note", "two\nlines")
	form, file, err := post(verifierAt(0), "pics", good)
	if err != nil || form.User != "ann" || form.AuthType != "POST" || form.Key != "up/cat.png" || file != "meow" {
		t.Fatalf("got %+v, %q, %v", form, file, err)
	}
	_, _, err = post(verifierAt(time.Minute), "pics", good)
	wantError(t, "expired", err, s3err.AccessDenied)
	_, _, err = post(verifierAt(0), "docs", botoBody("meow", "key", "up/a", "bucket", "pics"))
	wantError(t, "another bucket", err, s3err.AccessDenied)

	for name, c := range map[string]struct {
		body string
		want error
	}{
		"smallest":        {botoBody("me", "key", "up/a"), nil},
		"largest":         {botoBody("meows", "key", "up/a"), nil},
		"too small":       {botoBody("m", "key", "up/a"), s3err.EntityTooSmall},
		"too large":       {botoBody("meowww", "key", "up/a"), s3err.EntityTooLarge},
		"another key":     {botoBody("meow", "key", "down/a"), s3err.AccessDenied},
		"no key":          {botoBody("meow"), s3err.InvalidArgument},
		"extra field":     {botoBody("meow", "key", "up/a", "acl", "public-read"), s3err.AccessDenied},
		"line break":      {botoBody("meow", "key", "up/a", "x-amz-meta-a", "b\r\nc"), s3err.InvalidArgument},
		"huge field":      {botoBody("meow", "key", strings.Repeat("k", maxFormFields)), s3err.MaxPostPreDataLengthExceededError},
		"huge preamble":   {strings.Repeat("\r\n", maxFormFields) + good, s3err.MaxPostPreDataLengthExceededError},
		"wrong signature": {strings.Replace(good, "c08d", "d08d", 1), s3err.SignatureDoesNotMatch},
		"no signature":    {strings.Replace(good, "x-amz-signature", "x-ignore-it", 1), s3err.InvalidArgument},
		"no file":         {strings.Replace(good, `name="file"`, `name="x-ignore-it"`, 1), s3err.InvalidArgument},
		"cut in the file": {good[:strings.Index(good, "meow")+3], s3err.IncompleteBody},
		"late option":     {strings.Replace(good, `name="submit"`, `name="acl"`, 1), s3err.InvalidArgument},
		"second file":     {strings.Replace(good, `name="submit"`, `name="File"`, 1), s3err.InvalidArgument},
		"repeated key":    {botoBody("meow", "key", "up/a", "Key", "b"), s3err.InvalidArgument},
		"multiplied key":  {strings.Replace(botoBody("meow", "key", strings.Repeat("${filename}", 500)), "cat", strings.Repeat("c", 5000), 1), s3err.KeyTooLongError},
		"not a form":      {"meow", s3err.MalformedPOSTRequest},
	} {
		_, _, err := post(verifierAt(0), "pics", c.body)
		wantError(t, name, err, c.want)
	}
}

func TestAnonymousForm(t *testing.T) {
	want := strings.Repeat("x", 2*maxFormFields)
	form, file, err := post(verifierAt(0), "pics", formBody(want, "key", "k", "x-amz-meta-a", "1", "X-Amz-Meta-A", "2"))
	if err != nil || form.User != "" || file != want || form.Fields.Get("x-amz-meta-a") != "1,2" || form.Fields.Get("submit") != "" {
		t.Errorf("got %+v, %v", form, err)
	}
}

func withConditions(conditions string) string {
	return `{"expiration": "2031-01-01T00:00:00.000Z", "conditions": [{"Bucket": "pics"}, ["EQ", "$key", "\$k"], ` + conditions + `]}`
}

var formPolicies = map[string]error{
	withConditions(`["starts-with", "$content-type", ""]`):                                     nil,
	withConditions(`{"content-type": "image/png, text/html"}, ["starts-with", "$absent", ""]`): nil,
	withConditions(`["starts-with", "$content-type", "image/"]`):                               s3err.AccessDenied,
	withConditions(`["starts-with", "$content-type", ""], {"absent": "x"}`):                    s3err.AccessDenied,
	withConditions(`["content-length-range", "0", "9"]`):                                       s3err.AccessDenied,
	withConditions(`["content-length-range", -1, 9]`):                                          s3err.InvalidPolicyDocument,
	withConditions(`["content-length-range", 1]`):                                              s3err.InvalidPolicyDocument,
	withConditions(`["ends-with", "$key", "k"]`):                                               s3err.InvalidPolicyDocument,
	withConditions(`["eq", "key", "k"]`):                                                       s3err.InvalidPolicyDocument,
	withConditions(`{}`):                                                                       s3err.InvalidPolicyDocument,
	`{"Expiration": "2031-01-01T00:00:00Z", "conditions": []}`:                                 s3err.InvalidPolicyDocument,
	`{"expiration": "2031-01-01", "conditions": []}`:                                           s3err.InvalidPolicyDocument,
	`[]`: s3err.InvalidPolicyDocument,
}

func TestFormPolicies(t *testing.T) {
	for doc, want := range formPolicies {
		policy := base64.StdEncoding.EncodeToString([]byte(doc))
		h := hmac.New(sha1.New, []byte("ann-secret"))
		h.Write([]byte(policy))
		_, _, err := post(verifierAt(0), "pics", formBody("meow", "key", "$k", "Content-Type", "image/png, text/html",
			"AWSAccessKeyId", "ann-access", "policy", policy, "signature", base64.StdEncoding.EncodeToString(h.Sum(nil))))
		wantError(t, doc, err, want)
	}
}

// Whatever passes as signed lies within the policy that was signed.
func FuzzForm(f *testing.F) {
	f.Add(botoBody("meow", "key", "up/${filename}"))
	f.Add(formBody("meow", "key", "k", "AWSAccessKeyId", "ann-access", "policy", "e30=", "signature", "x"))
	f.Fuzz(func(t *testing.T, body string) {
		form, file, err := post(verifierAt(0), "pics", body)
		if _, ok := s3err.From(err); err != nil && !ok {
			t.Fatalf("not an S3 error: %v", err)
		}
		if err == nil && form.User != "" && (!strings.HasPrefix(form.Key, "up/") || len(file) < 2 || len(file) > 5) {
			t.Fatalf("accepted %q with %q", form.Key, file)
		}
	})
}

// No policy lets a field through that it does not name.
func FuzzFormPolicy(f *testing.F) {
	for doc := range formPolicies {
		f.Add(doc)
	}
	f.Fuzz(func(t *testing.T, doc string) {
		p, err := parseFormPolicy(base64.StdEncoding.EncodeToString([]byte(doc)))
		if err == nil && p.check(http.Header{"Field-Too-Long-To-Be-Guessed": {"x"}}, testTime) == nil {
			t.Fatal("an unnamed field passed")
		}
	})
}
