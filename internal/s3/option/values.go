package option

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/dates"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/internal/s3/s3err"
)

// parseFunc keeps a field's value in the options.
type parseFunc = func(*parser, field) error

// typed returns the parseFunc that converts a field, and keeps the value at a place in the options.
func typed[T any](at func(*Options) *T, convert func(name, text string) (T, error)) parseFunc {
	return func(p *parser, f field) (err error) {
		*at(p.Options), err = convert(f.name, f.text)
		return err
	}
}

func text(at func(*Options) *string) parseFunc {
	return typed(at, func(_, text string) (string, error) { return text, nil })
}

func optionalText(at func(*Options) *Optional[string]) parseFunc {
	return typed(at, func(_, text string) (Optional[string], error) { return some(text), nil })
}

func etags(at func(*Options) *ETags) parseFunc {
	return typed(at, func(_, text string) (ETags, error) { return ParseETags(text), nil })
}

func date(at func(*Options) *time.Time) parseFunc        { return typed(at, ParseDate) }
func count(at func(*Options) *Optional[int64]) parseFunc { return typed(at, ParseCount) }

func flag(at func(*Options) *bool) parseFunc {
	return typed(at, func(name, text string) (bool, error) {
		on := strings.EqualFold(text, "true")
		if !on && text != "" && !strings.EqualFold(text, "false") {
			return false, s3err.Argument(name, text, "must be true or false")
		}
		return on, nil
	})
}

func directive(at func(*Options) *Directive) parseFunc {
	return typed(at, func(name, text string) (Directive, error) {
		if d := Directive(text); d == FromSource || d == FromRequest {
			return d, nil
		}
		return "", s3err.Argument(name, text, "must be COPY or REPLACE")
	})
}

func only(value string) parseFunc {
	return func(_ *parser, f field) error {
		if f.text != value {
			return f.invalid("must be " + value)
		}
		return nil
	}
}

func unbuilt(feature string) parseFunc {
	return func(*parser, field) error { return s3err.Unbuilt(feature) }
}

// ParseCount parses a decimal number without a sign. The empty text gives none.
func ParseCount(name, text string) (Optional[int64], error) {
	if text == "" {
		return Optional[int64]{}, nil
	}
	n, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return Optional[int64]{}, s3err.Argument(name, text, "must be a whole number, and not negative")
	}
	return some(int64(n)), nil
}

// ParseDate parses a date, which is never the zero time.
func ParseDate(name, text string) (time.Time, error) {
	t, ok := dates.Parse(text)
	if !ok {
		return t, s3err.Argument(name, text, "must be a date, such as Tue, 31 Dec 2030 00:00:00 GMT or 2030-12-31T00:00:00Z")
	}
	if t.IsZero() {
		t = t.Add(time.Nanosecond) // the zero time stands for no date
	}
	return t, nil
}

// RFC 9110 says to ignore these two if they are malformed, and only reads take them.

func (p *parser) ifModifiedSince(f field) error {
	p.Conditions.ModifiedSince, _ = dates.Parse(f.text)
	return nil
}

func (p *parser) ifUnmodifiedSince(f field) error {
	p.Conditions.UnmodifiedSince, _ = dates.Parse(f.text)
	return nil
}

func (p *parser) partNumber(f field) error {
	n, err := ParseCount(f.name, f.text)
	if err != nil || n.Value < 1 || n.Value > meta.MaxParts {
		return f.invalid(fmt.Sprintf("must be between 1 and %d", meta.MaxParts)).
			Worded(fmt.Sprintf("Part number must be an integer between 1 and %d, inclusive", meta.MaxParts))
	}
	p.PartNumber = int(n.Value)
	return nil
}

func (p *parser) partMarker(f field) error {
	n, err := ParseCount(f.name, f.text)
	p.Page.AfterPart = int(min(n.Value, meta.MaxParts))
	return err
}

func (p *parser) encodingType(f field) error {
	p.Page.URLKeys = f.text == "url"
	if f.text != "" && !p.Page.URLKeys {
		return f.invalid("must be url").Worded("Invalid Encoding Method specified in Request")
	}
	return nil
}

// Continuation returns a token for the names after this one. Its first byte tells it from
// arbitrary text that happens to be base 64.
func Continuation(after string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(">" + after))
}

func (p *parser) continuation(f field) error {
	p.Page.Token = some(f.text)
	if f.text == "" {
		return nil
	}
	raw, err := base64.RawURLEncoding.DecodeString(f.text)
	if err != nil || len(raw) == 0 || raw[0] != '>' {
		return f.invalid("is not one that a listing gave").Worded("The continuation token provided is incorrect")
	}
	p.Page.Resume = string(raw[1:])
	return nil
}

func (p *parser) checksumMode(f field) error {
	p.Read.Checksum = strings.EqualFold(f.text, "ENABLED")
	if !p.Read.Checksum {
		return f.invalid("must be ENABLED")
	}
	return nil
}

var attributeNames = []string{"ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"}

func (p *parser) attributes(f field) error {
	for name := range strings.SplitSeq(f.text, ",") {
		name = strings.TrimSpace(name)
		if !slices.Contains(attributeNames, name) {
			return s3err.Argument(f.name, name, "must list some of "+strings.Join(attributeNames, ", "))
		}
		p.Read.Attributes = append(p.Read.Attributes, name)
	}
	return nil
}

const overridePrefix = "response-"

func (p *parser) override(f field) error {
	if !ValidHeader(f.name, f.text) {
		return s3err.InvalidArgument.Errorf("The value of %s has a control character.", f.name)
	}
	if f.text != "" {
		p.Read.Overrides = append(p.Read.Overrides, meta.Field{Name: strings.TrimPrefix(f.name, overridePrefix), Value: f.text})
	}
	return nil
}

func (p *parser) contentRange(f field) error {
	if p.Reads {
		return nil
	}
	return f.invalid("cannot write a part of an object. Use a multipart upload or x-amz-write-offset-bytes")
}

// copySource parses "[/]BUCKET/KEY[?versionId=ID]". It is encoded like a value in a query, so
// a plus sign stands for a space.
func (p *parser) copySource(f field) error {
	path, versionID, versioned := strings.Cut(f.text, "?versionId=")
	path, pathErr := url.QueryUnescape(path)
	versionID, idErr := url.QueryUnescape(versionID)
	bucket, key, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if pathErr != nil || idErr != nil || bucket == "" || key == "" || versioned && versionID == "" {
		return f.invalid("must be BUCKET/KEY, percent-encoded, with an optional ?versionId=ID").
			Worded("Copy Source must mention the source bucket and key: sourcebucket/sourcekey")
	}
	p.Copy.Bucket, p.Copy.Key, p.Copy.VersionID = bucket, key, versionID
	return nil
}

// MaxGrants is how many grants an ACL may have.
const MaxGrants = 100

func grant(permission meta.Permission) parseFunc {
	return func(p *parser, f field) error {
		for item := range strings.SplitSeq(f.text, ",") {
			if len(p.ACL.Grants) == MaxGrants {
				return s3err.MalformedACLError.Errorf("An ACL can have at most %d grants.", MaxGrants)
			}
			to := ParseGrantee(item)
			if to == (Grantee{}) {
				return f.invalid(`must list grantees such as id="NAME", emailAddress="ADDRESS" or uri="GROUP"`)
			}
			p.ACL.Grants = append(p.ACL.Grants, Grant{permission, to})
		}
		return nil
	}
}

// ParseGrantee parses id="name" and the like. It returns the zero Grantee for anything else.
func ParseGrantee(item string) Grantee {
	kind, value, _ := strings.Cut(item, "=")
	value = strings.Trim(value, `" `)
	switch strings.ToLower(strings.TrimSpace(kind)) {
	case "id":
		return Grantee{ID: value}
	case "emailaddress":
		return Grantee{Email: value}
	case "uri":
		return Grantee{URI: value}
	}
	return Grantee{}
}

func (p *parser) namespace(f field) error {
	if f.text != "global" {
		return s3err.Unbuilt("A namespace other than the global one")
	}
	return nil
}

func (p *parser) minimumSize(f field) (err error) {
	p.MinimumSize, err = lifecycle.ParseMinimumSize(f.text)
	return err
}
