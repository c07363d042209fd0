package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/cors"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/internal/s3/s3err"
)

// document is a kind of text that configures a bucket.
type document struct {
	command string // its name on the command line
	title   string // and in a sentence
	formats string
	limit   int64
	field   func(*meta.Settings) *string
	// apply validates text and stores it. It does no I/O, and may run again.
	apply func(settings *meta.Settings, bucket string, text []byte) error
}

func policyDocument() document {
	return document{
		command: "policy", title: "policy", formats: "JSON", limit: access.MaxPolicySize,
		field: func(s *meta.Settings) *string { return &s.Policy },
		apply: access.SetPolicy,
	}
}

func lifecycleDocument() document {
	field := func(s *meta.Settings) *string { return &s.Lifecycle }
	return xmlDocument("lifecycle", "lifecycle configuration", lifecycle.MaxSize, field, lifecycle.Parse, lifecycle.ParseJSON)
}

func corsDocument() document {
	field := func(s *meta.Settings) *string { return &s.CORS }
	return xmlDocument("cors", "CORS configuration", cors.MaxSize, field, cors.Parse, cors.ParseJSON)
}

// xmlDocument is stored as S3's XML, and may also be given as the aws CLI's JSON.
func xmlDocument[T fmt.Stringer](
	command, title string, limit int64, field func(*meta.Settings) *string, fromXML, fromJSON func([]byte) (T, error),
) document {
	return document{
		command: command, title: title, formats: "S3's XML, or JSON as the aws CLI takes it", limit: limit, field: field,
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

func (d document) commands() *cli.Command {
	return &cli.Command{
		Name:  d.command,
		Usage: "show, set or delete a bucket's " + d.title,
		Subcommands: []*cli.Command{
			{Name: "get", Usage: "print the " + d.title, ArgsUsage: "NAME", Action: withStore(d.get)},
			{Name: "set", Usage: "replace the " + d.title + ", given in " + d.formats, ArgsUsage: "NAME FILE|-", Action: withStore(d.set)},
			{Name: "delete", Aliases: []string{"rm"}, Usage: "delete the " + d.title, ArgsUsage: "NAME", Action: withStore(d.delete)},
		},
	}
}

type documentRecord struct {
	Name     string `json:"name"`
	Document string `json:"document"`
}

func (d document) get(ctx context.Context, s *session) error {
	b, err := s.bucket(ctx, s.arg(0))
	if err != nil {
		return err
	}
	text := *d.field(&b.Settings)
	if text == "" {
		return fmt.Errorf("%s has no %s; give it one with `varve bucket %s set`", b.Name, d.title, d.command)
	}
	return s.out.Document(documentRecord{Name: b.Name, Document: text}, text)
}

func (d document) set(ctx context.Context, s *session) error {
	b, err := s.bucket(ctx, s.arg(0))
	if err != nil {
		return err
	}
	text, err := s.readDocument(ctx, s.arg(1), d.limit)
	if err != nil {
		return err
	}
	if text = bytes.TrimSpace(text); len(text) == 0 {
		return fmt.Errorf("%s is empty; to remove the %s, use `varve bucket %s delete`", inputName(s.arg(1)), d.title, d.command)
	}
	record := documentRecord{Name: b.Name}
	err = s.gw.Configure(ctx, b, func(settings *meta.Settings) error {
		err := d.apply(settings, b.Name, text)
		if refusal, ok := s3err.From(err); ok {
			err = errors.New(refusal.Message) // its code would call bad JSON MalformedXML
		}
		record.Document = *d.field(settings)
		return about(inputName(s.arg(1)), err)
	})
	if err != nil {
		return err
	}
	return s.out.Result(record, "Set the %s of %s", d.title, b.Name)
}

func (d document) delete(ctx context.Context, s *session) error {
	b, err := s.bucket(ctx, s.arg(0))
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
	return s.out.Result(documentRecord{Name: b.Name}, "Deleted the %s of %s", d.title, b.Name)
}
