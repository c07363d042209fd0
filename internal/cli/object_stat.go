package cli

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/checksum"
)

type statRecord struct {
	objectRecord
	lifeRecord
	Owner         string            `json:"owner"`
	Created       time.Time         `json:"created"`
	Committed     time.Time         `json:"committed,omitzero"`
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

// StatObjectOptions are the arguments and flags of `varve object stat`.
type StatObjectOptions struct {
	Path string
	Selection
	UploadID string
}

// StatObject prints what is known about a version or an upload. If there is no such
// version to read, it fails, but first prints the open upload or the deleted
// version that may explain why.
func StatObject(ctx context.Context, s *Session, opts StatObjectOptions) error {
	b, key, err := s.object(ctx, opts.Path)
	if err != nil {
		return err
	}
	var o *gateway.Object
	var life lifeRecord
	absence := meta.ErrNoSuchUpload
	if opts.UploadID == "" {
		o, absence = s.open(ctx, b, key, opts.Selection, s.gw.Head)
	}
	switch id := opts.VersionID; {
	case absence == nil:
		life, err = s.committed(ctx, b, o)
	case opts.At != nil:
	case opts.UploadID != "":
		o, life, err = s.upload(ctx, b, key, opts.UploadID)
		if o != nil {
			absence = nil
		}
	case errors.Is(absence, meta.ErrNoSuchKey) && id == "":
		o, life, err = s.upload(ctx, b, key, "")
	case errors.Is(absence, meta.ErrNoSuchVersion):
		o, life, err = s.deleted(ctx, b, key, id)
	}
	if err == nil && o != nil {
		err = s.printStat(b, o, life)
	}
	return aboutObject(b, key, cmp.Or(err, absence))
}

func (s *Session) printStat(b *meta.Bucket, o *gateway.Object, life lifeRecord) error {
	r := newStatRecord(b, o)
	r.lifeRecord = life
	fields := []term.Field{
		{Label: "Key", Value: r.Key},
		{Label: "Version", Value: r.VersionID + when(r.IsLatest, " (latest)")},
		{Label: "Upload", Value: r.UploadID},
		{Label: "State", Value: r.State},
		{Label: "Size", Value: term.Size(r.Size) + when(r.Size >= 1024, " ("+term.Count(r.Size, "byte")+")")},
		{Label: "ETag", Value: r.ETag},
		{Label: "Checksum", Value: r.Checksum},
		{Label: "Signature", Value: r.Signature},
		{Label: "SHA-256", Value: r.SHA256},
		{Label: "Parts", Value: when(r.Parts > 0, strconv.Itoa(r.Parts))},
		{Label: "Owner", Value: r.Owner},
		{Label: "Last modified", Value: term.Time(r.LastModified)},
		{Label: "Created", Value: term.Time(r.Created)},
		{Label: "Committed", Value: term.Time(r.Committed)},
		{Label: "Deleted", Value: when(!r.Deleted.IsZero(), term.Time(r.Deleted))},
		{Label: "Retention", Value: when(r.RetentionMode != "", string(r.RetentionMode)+" until "+term.Time(r.RetainUntil))},
		{Label: "Legal hold", Value: when(r.LegalHold, "on")},
	}
	for _, header := range o.Headers {
		fields = append(fields, term.Field{Label: "Header", Value: header.Name + ": " + header.Value})
	}
	for _, tag := range o.Attrs.Tags {
		fields = append(fields, term.Field{Label: "Tag", Value: tag.Name + "=" + tag.Value})
	}
	return s.out.Details(r, fields...)
}
