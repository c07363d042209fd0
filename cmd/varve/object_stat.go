package main

import (
	"context"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/access"
	"example.com/varve/internal/checksum"
	"example.com/varve/internal/console"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/meta"
)

func objectStatCommand() *cli.Command {
	return &cli.Command{
		Name:      "stat",
		Usage:     "show what is known about a version",
		ArgsUsage: "BUCKET/KEY",
		Flags:     []cli.Flag{versionIDFlag(), atFlag()},
		Before:    func(c *cli.Context) error { return exclusive(c, "version-id", "at") },
		Action:    withStore(statObject),
	}
}

type statRecord struct {
	objectRecord
	Owner         string            `json:"owner"`
	Created       time.Time         `json:"created"`
	Committed     time.Time         `json:"committed"`
	Parts         int               `json:"parts,omitempty"`
	Checksum      string            `json:"checksum,omitempty"`
	Headers       map[string]string `json:"headers,omitempty"`
	Tags          map[string]string `json:"tags,omitempty"`
	RetentionMode meta.LockMode     `json:"retention_mode,omitempty"`
	RetainUntil   time.Time         `json:"retain_until,omitzero"`
	LegalHold     bool              `json:"legal_hold"`
}

func newStatRecord(b *meta.Bucket, o *gateway.Object) statRecord {
	return statRecord{
		objectRecord:  newObjectRecord(&o.Entry),
		Owner:         access.ObjectACL(&b.Settings, o.Attrs.ACL).Owner,
		Created:       o.Created.Std(),
		Committed:     o.Committed.Std(),
		Parts:         o.Parts,
		Checksum:      when(o.Checksum.Algorithm != "", o.Checksum.Algorithm+" "+checksum.Format(o.Checksum, o.Parts)),
		Headers:       fieldMap(o.Headers),
		Tags:          fieldMap(o.Attrs.Tags),
		RetentionMode: o.Attrs.Retention.Mode,
		RetainUntil:   o.Attrs.Retention.Until.Std(),
		LegalHold:     o.Attrs.LegalHold == meta.HoldOn,
	}
}

func fieldMap(fields []meta.Field) map[string]string {
	m := make(map[string]string, len(fields))
	for _, field := range fields {
		m[field.Name] = field.Value
	}
	return m
}

func statObject(ctx context.Context, s *session) error {
	b, key, err := s.object(ctx, s.arg(0))
	if err != nil {
		return err
	}
	o, err := s.open(ctx, b, key, s.gw.Head)
	if err != nil {
		return aboutObject(b, key, err)
	}
	r := newStatRecord(b, o)
	fields := []console.Field{
		{Label: "Key", Value: r.Key},
		{Label: "Version", Value: r.VersionID + when(r.IsLatest, " (latest)")},
		{Label: "Size", Value: console.Size(r.Size) + when(r.Size >= 1024, " ("+console.Count(r.Size, "byte")+")")},
		{Label: "ETag", Value: r.ETag},
		{Label: "Checksum", Value: r.Checksum},
		{Label: "Parts", Value: when(r.Parts > 0, strconv.Itoa(r.Parts))},
		{Label: "Owner", Value: r.Owner},
		{Label: "Last modified", Value: console.Time(r.LastModified)},
		{Label: "Created", Value: console.Time(r.Created)},
		{Label: "Committed", Value: console.Time(r.Committed)},
		{Label: "Retention", Value: when(r.RetentionMode != "", string(r.RetentionMode)+" until "+console.Time(r.RetainUntil))},
		{Label: "Legal hold", Value: when(r.LegalHold, "on")},
	}
	for _, header := range o.Headers {
		fields = append(fields, console.Field{Label: "Header", Value: header.Name + ": " + header.Value})
	}
	for _, tag := range o.Attrs.Tags {
		fields = append(fields, console.Field{Label: "Tag", Value: tag.Name + "=" + tag.Value})
	}
	return s.out.Details(r, fields...)
}
