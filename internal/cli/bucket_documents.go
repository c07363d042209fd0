package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"golang.org/x/text/unicode/norm"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/cors"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/internal/s3/s3err"
)

// Document is a kind of text that configures a bucket.
type Document struct {
	Command string // its name on the command line
	Title   string // its name in a sentence

	limit int64
	// wrapper is the field in which the aws command's JSON holds the whole document, and list is
	// the document's own field for its rules.
	wrapper, list string
	// warnings, if it is set, describes the rules of a stored document that will hardly do what they seem to.
	warnings func(b *meta.Bucket, stored string) []string
	field    func(*meta.Settings) *string
	// parse validates text, and returns the edit that stores it.
	parse func(ctx context.Context, s *Session, bucket string, text []byte) (edit func(*meta.Settings) error, err error)
}

// PolicyDocument is the bucket policy.
func PolicyDocument() Document {
	return Document{
		Command: "policy", Title: "policy", limit: access.MaxPolicySize,
		wrapper: "Policy",
		field:   func(s *meta.Settings) *string { return &s.Policy },
		parse: func(ctx context.Context, s *Session, bucket string, text []byte) (func(*meta.Settings) error, error) {
			policy, err := access.NewPolicy(ctx, s.users, bucket, text)
			return policy.ApplyTo, err
		},
	}
}

// LifecycleDocument is the lifecycle configuration.
func LifecycleDocument() Document {
	field := func(s *meta.Settings) *string { return &s.Lifecycle }
	d := xmlDocument("lifecycle", "lifecycle configuration", lifecycle.MaxSize, field, lifecycle.Parse, lifecycle.ParseJSON)
	d.wrapper, d.list, d.warnings = "LifecycleConfiguration", "Rules", lifecycleWarnings
	return d
}

// CORSDocument is the CORS configuration.
func CORSDocument() Document {
	field := func(s *meta.Settings) *string { return &s.CORS }
	d := xmlDocument("cors", "CORS configuration", cors.MaxSize, field, cors.Parse, cors.ParseJSON)
	d.wrapper, d.list, d.warnings = "CORSConfiguration", "CORSRules", corsWarnings
	return d
}

// xmlDocument returns a Document that is stored as S3's XML, and may also be given as the aws CLI's JSON.
func xmlDocument[T fmt.Stringer](
	command, title string, limit int64, field func(*meta.Settings) *string, fromXML, fromJSON func([]byte) (T, error),
) Document {
	return Document{
		Command: command, Title: title, limit: limit, field: field,
		parse: func(_ context.Context, _ *Session, _ string, text []byte) (func(*meta.Settings) error, error) {
			parse := fromJSON
			if bytes.HasPrefix(text, []byte("<")) {
				parse = fromXML
			}
			config, err := parse(text)
			return func(settings *meta.Settings) error {
				*field(settings) = config.String()
				return nil
			}, err
		},
	}
}

type documentRecord struct {
	Name     string `json:"name"`
	Document string `json:"document"`
}

// Get prints a bucket's document.
func (d Document) Get(ctx context.Context, s *Session, bucket string) error {
	b, err := s.bucket(ctx, bucket)
	if err != nil {
		return err
	}
	text := *d.field(&b.Settings)
	if text == "" {
		return fmt.Errorf("%s has no %s; give it one with %s", b.Name, d.Title, s.env.cite("bucket "+d.Command+" set", b.Name, "FILE"))
	}
	d.warn(s, b, text)
	return s.out.Document(documentRecord{Name: b.Name, Document: text}, text)
}

// Set replaces a bucket's document with the text of a file, or of standard input for "-".
func (d Document) Set(ctx context.Context, s *Session, bucket, file string) error {
	b, err := s.bucket(ctx, bucket)
	if err != nil {
		return err
	}
	content, err := s.readDocument(ctx, file, layoutFactor*d.limit)
	if err != nil {
		return err
	}
	found, err := d.unwrap(content)
	if err != nil {
		return about(inputName(file), err)
	}
	text := found.text
	if len(text) == 0 {
		return fmt.Errorf("%s is empty; to remove the %s, use %s", inputName(file), d.Title, s.env.cite("bucket "+d.Command+" delete", b.Name))
	}
	record := documentRecord{Name: b.Name}
	edit, err := d.parse(ctx, s, b.Name, text)
	if err == nil {
		err = s.gw.Configure(ctx, b, func(settings *meta.Settings) error {
			err := edit(settings)
			record.Document = *d.field(settings)
			return err
		})
	}
	if refusal, ok := s3err.From(err); ok { // The S3 code is left out: it is MalformedXML even for JSON.
		return about(inputName(file), errors.New(found.locate(refusal.Message)))
	} else if err != nil {
		return err
	}
	d.warn(s, b, record.Document)
	return s.out.Result(record, "Set the %s of %s", d.Title, b.Name)
}

func (d Document) warn(s *Session, b *meta.Bucket, stored string) {
	if !norm.NFC.IsNormalString(stored) {
		s.log.Warn().Msgf("the %s has accents as separate characters (NFD), which match only keys that are spelt the same way", d.Title)
	}
	if d.warnings == nil {
		return
	}
	for _, warning := range d.warnings(b, stored) {
		s.log.Warn().Msg(warning)
	}
}

// Delete removes a bucket's document.
func (d Document) Delete(ctx context.Context, s *Session, bucket string) error {
	b, err := s.bucket(ctx, bucket)
	if err != nil {
		return err
	}
	err = s.gw.Configure(ctx, b, func(settings *meta.Settings) error {
		*d.field(settings) = ""
		return nil
	})
	if err != nil {
		return about(b.Name, err)
	}
	return s.out.Result(documentRecord{Name: b.Name}, "Deleted the %s of %s", d.Title, b.Name)
}
