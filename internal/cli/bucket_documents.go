package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"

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
	field func(*meta.Settings) *string
	// apply validates text and stores it. It does no I/O, and may run again.
	apply func(settings *meta.Settings, bucket string, text []byte) error
}

// PolicyDocument is the bucket policy.
func PolicyDocument() Document {
	return Document{
		Command: "policy", Title: "policy", limit: access.MaxPolicySize,
		field: func(s *meta.Settings) *string { return &s.Policy },
		apply: access.SetPolicy,
	}
}

// LifecycleDocument is the lifecycle configuration.
func LifecycleDocument() Document {
	field := func(s *meta.Settings) *string { return &s.Lifecycle }
	return xmlDocument("lifecycle", "lifecycle configuration", lifecycle.MaxSize, field, lifecycle.Parse, lifecycle.ParseJSON)
}

// CORSDocument is the CORS configuration.
func CORSDocument() Document {
	field := func(s *meta.Settings) *string { return &s.CORS }
	return xmlDocument("cors", "CORS configuration", cors.MaxSize, field, cors.Parse, cors.ParseJSON)
}

// xmlDocument returns a Document that is stored as S3's XML, and may also be given as the aws CLI's JSON.
func xmlDocument[T fmt.Stringer](
	command, title string, limit int64, field func(*meta.Settings) *string, fromXML, fromJSON func([]byte) (T, error),
) Document {
	return Document{
		Command: command, Title: title, limit: limit, field: field,
		apply: func(settings *meta.Settings, _ string, text []byte) error {
			parse := fromJSON
			if bytes.HasPrefix(text, []byte("<")) {
				parse = fromXML
			}
			config, err := parse(text)
			if err == nil {
				*field(settings) = config.String()
			}
			return err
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
		return fmt.Errorf("%s has no %s; give it one with `varve bucket %s set`", b.Name, d.Title, d.Command)
	}
	return s.out.Document(documentRecord{Name: b.Name, Document: text}, text)
}

// Set replaces a bucket's document with the text of a file, or of standard input for "-".
func (d Document) Set(ctx context.Context, s *Session, bucket, file string) error {
	b, err := s.bucket(ctx, bucket)
	if err != nil {
		return err
	}
	text, err := s.readDocument(ctx, file, d.limit)
	if err != nil {
		return err
	}
	text = bytes.TrimSpace(text)
	if len(text) == 0 {
		return fmt.Errorf("%s is empty; to remove the %s, use `varve bucket %s delete`", inputName(file), d.Title, d.Command)
	}
	record := documentRecord{Name: b.Name}
	err = s.gw.Configure(ctx, b, func(settings *meta.Settings) error {
		err := d.apply(settings, b.Name, text)
		if refusal, ok := s3err.From(err); ok {
			err = errors.New(refusal.Message) // The S3 code is left out: it is MalformedXML even for JSON.
		}
		record.Document = *d.field(settings)
		return about(inputName(file), err)
	})
	if err != nil {
		return err
	}
	return s.out.Result(record, "Set the %s of %s", d.Title, b.Name)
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
