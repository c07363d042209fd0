package auth

import (
	"context"
	"errors"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/option"
	"example.com/varve/internal/s3/s3err"
)

// maxFormFields bounds what a form holds before its file, in bytes.
const maxFormFields = 64 << 10

// Form is an authenticated upload from a browser.
type Form struct {
	Identity
	Key string // with ${filename} replaced
	// Fields holds what came before the file, with one value each.
	Fields http.Header
	// File fails if its length is outside the policy's range, or if an option follows it.
	File io.Reader
}

// VerifyForm reads a form that was posted to bucket, up to its file, and
// checks it against its signed policy. A form without one is anonymous.
func (v *Verifier) VerifyForm(r *http.Request, bucket string) (*Form, error) {
	form, err := readForm(r)
	if err != nil {
		return nil, err
	}
	form.Identity, err = v.identifyForm(r.Context(), form.Fields)
	if err != nil {
		return nil, err
	}
	if err := refuseToken(form.Fields); err != nil {
		return nil, err
	}
	if form.User == "" {
		return form, nil
	}
	policy, err := parseFormPolicy(form.Fields.Get("Policy"))
	if err != nil {
		return nil, err
	}
	form.Fields.Set("Bucket", bucket)
	if err := policy.check(form.Fields, v.now()); err != nil {
		return nil, err
	}
	form.File = &whole{source: &measured{source: form.File, least: policy.least, most: policy.most, excess: s3err.EntityTooLarge}}
	return form, nil
}

func readForm(r *http.Request) (*Form, error) {
	kind, params, err := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if err != nil || kind != "multipart/form-data" || params["boundary"] == "" {
		return nil, s3err.PreconditionFailed.Errorf("A POST to a bucket must be multipart/form-data.")
	}
	body := &measured{source: &whole{source: r.Body}, most: maxFormFields, excess: s3err.MaxPostPreDataLengthExceededError}
	parts := multipart.NewReader(body, params["boundary"])
	fields := http.Header{}
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a form that was cut off
			return nil, s3err.InvalidArgument.Errorf("The form has no field named file.")
		} else if err != nil {
			return nil, formError(err)
		}
		if strings.EqualFold(part.FormName(), "file") {
			body.most = math.MaxInt64
			return newForm(fields, part.FileName(), &lastPart{part, parts, body})
		}
		value, err := io.ReadAll(part)
		if err != nil {
			return nil, formError(err)
		}
		if err := addField(fields, part.FormName(), string(value)); err != nil {
			return nil, err
		}
	}
}

func formError(err error) error {
	if _, ok := s3err.From(err); ok {
		return err
	}
	return s3err.MalformedPOSTRequest
}

// addField refuses line breaks in all fields that may come back as headers. Only metadata may be
// repeated, and is then joined by commas.
func addField(fields http.Header, name, value string) error {
	name = http.CanonicalHeaderKey(name)
	checked, ignored := value, strings.HasPrefix(name, ignoredPrefix)
	if name == "Key" || name == "Policy" || name == "Tagging" || ignored {
		checked = ""
	}
	switch {
	case !option.ValidHeader(name, checked):
		return s3err.InvalidArgument.Errorf("The field %.40q has characters that a header cannot.", name)
	case fields[name] != nil && !ignored && !strings.HasPrefix(name, "X-Amz-Meta-"):
		return s3err.InvalidArgument.Errorf("The form has the field %.40q more than once.", name)
	}
	fields.Set(name, strings.Join(append(fields[name], value), ","))
	return nil
}

func newForm(fields http.Header, name string, file io.Reader) (*Form, error) {
	const variable = "${filename}"
	name = name[strings.LastIndexByte(name, '\\')+1:] // old browsers send a Windows path
	key := fields.Get("Key")
	if len(key)+strings.Count(key, variable)*(len(name)-len(variable)) > meta.MaxKey {
		return nil, s3err.KeyTooLongError.Errorf("A key can have at most %d bytes.", meta.MaxKey)
	}
	key = strings.ReplaceAll(key, variable, name)
	if key == "" {
		return nil, s3err.InvalidArgument.Errorf("The form needs a field named key, before the file.")
	}
	fields.Set("Key", key)
	return &Form{Key: key, Fields: fields, File: &whole{source: file}}, nil
}

// ownFields are the fields that mean something although they are no headers.
var ownFields = strings.Fields("acl file key policy redirect success_action_redirect success_action_status tagging")

// lastPart is a form's file. It ends well only if no field that matters follows it, since the
// version has been described by then.
type lastPart struct {
	file  io.Reader
	parts *multipart.Reader
	body  *measured
}

func (l *lastPart) Read(p []byte) (int, error) {
	n, err := l.file.Read(p)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	l.body.most = l.body.read + maxFormFields
	for {
		part, err := l.parts.NextRawPart()
		if err == io.EOF { // a wrapped EOF is a form that was cut off
			return n, err
		} else if err != nil {
			return n, formError(err)
		}
		if name := strings.ToLower(part.FormName()); option.IsAmz(name) || option.Known(name) || slices.Contains(ownFields, name) {
			return n, s3err.InvalidArgument.Errorf("The field %.40q follows the file. A form has one file, and its options come first.", name)
		}
	}
}

func (v *Verifier) identifyForm(ctx context.Context, fields http.Header) (Identity, error) {
	policy := fields.Get("Policy")
	switch {
	case fields["X-Amz-Signature"] != nil || fields["X-Amz-Credential"] != nil:
		return v.verifyForm4(ctx, fields)
	case policy == "" && fields.Get("Signature") == "" && fields.Get("Awsaccesskeyid") == "":
		return Identity{}, nil
	}
	if err := requireFields(fields, "AWSAccessKeyId", "signature", "policy"); err != nil {
		return Identity{}, err
	}
	user, err := v.authenticate(ctx, fields.Get("Awsaccesskeyid"), func(secret string) error {
		if !signs2(secret, policy, fields.Get("Signature")) {
			return mismatch(policy, fields.Get("Signature"))
		}
		return nil
	})
	return Identity{User: user, SignatureVersion: version2, AuthType: inForm, Age: unknownAge}, err
}

func (v *Verifier) verifyForm4(ctx context.Context, fields http.Header) (Identity, error) {
	err := requireFields(fields, "x-amz-algorithm", "x-amz-credential", "x-amz-date", "x-amz-signature", "policy")
	if err != nil {
		return Identity{}, err
	}
	at, err := time.Parse(timeFormat, fields.Get("X-Amz-Date"))
	if err != nil || fields.Get("X-Amz-Algorithm") != version4 {
		return Identity{}, s3err.InvalidArgument.Errorf(
			"x-amz-algorithm must be %s, and x-amz-date must look like %s.", version4, timeFormat)
	}
	if err := checkBegun(v.now(), at); err != nil {
		return Identity{}, err
	}
	c, err := parseCredential(fields.Get("X-Amz-Credential"), s3err.InvalidArgument)
	if err != nil {
		return Identity{}, err
	}
	user, err := v.authenticate(ctx, c.access, func(secret string) error {
		return v.keys.use(secret, c, func(key []byte) error {
			if policy := fields.Get("Policy"); !signs4(key, policy, fields.Get("X-Amz-Signature")) {
				return mismatch(policy, fields.Get("X-Amz-Signature"))
			}
			return nil
		})
	})
	return Identity{User: user, SignatureVersion: version4, AuthType: inForm, Age: v.now().Sub(at)}, err
}

func requireFields(fields http.Header, names ...string) error {
	for _, name := range names {
		if fields.Get(name) == "" {
			return s3err.InvalidArgument.Errorf("A signed form needs a field named %s, before the file.", name)
		}
	}
	return nil
}

// measured fails unless its source holds from least to most bytes.
type measured struct {
	source            io.Reader
	read, least, most int64
	excess            s3err.Code
}

func (m *measured) Read(p []byte) (int, error) {
	// A buffer that reads ahead must not get past the limit before it needs those bytes.
	n, err := m.source.Read(p[:min(int64(len(p)), max(m.most-m.read, 1))])
	m.read += int64(n)
	switch {
	case m.read > m.most:
		return 0, m.excess.Errorf("At most %d bytes are allowed.", m.most)
	case errors.Is(err, io.EOF) && m.read < m.least:
		return 0, s3err.EntityTooSmall.Errorf("At least %d bytes are required.", m.least)
	}
	return n, err
}
