package integration

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/gateway/buckets"
	"example.com/varve/internal/gateway/lease"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/history/replica"
	"example.com/varve/internal/s3/access"
	"example.com/varve/internal/s3/cors"
	"example.com/varve/internal/s3/lifecycle"
	"example.com/varve/internal/users"
	"example.com/varve/journal"
	"example.com/varve/olh"
)

// This file writes a store out as the lines of a manifest. It names each field,
// so that adding one to a type leaves old manifests true.

// describe appends the names and values in fields to text, but for zero values.
func describe(text string, fields ...any) string {
	for field := range slices.Chunk(fields, 2) {
		if reflect.ValueOf(field[1]).IsZero() {
			continue
		}
		switch value := field[1].(type) {
		case bool:
			text += fmt.Sprintf(" %s", field[0])
		case string:
			text += fmt.Sprintf(" %s=%q", field[0], value)
		case []byte:
			text += fmt.Sprintf(" %s=%x", field[0], value)
		case meta.Time:
			text += fmt.Sprintf(" %s=%s", field[0], value.Std().Format(time.RFC3339Nano))
		case []meta.Field:
			for _, f := range value {
				text += fmt.Sprintf(" %s:%s=%q", field[0], f.Name, f.Value)
			}
		default:
			text += fmt.Sprintf(" %s=%v", field[0], value)
		}
	}
	return text
}

func describeACL(acl meta.ACL) string {
	text := describe("", "owner", acl.Owner, "explicit", acl.Explicit)
	for _, g := range acl.Grants {
		text = describe(text, "user", g.User, "group", g.Group, "may", g.Permission)
	}
	return text
}

func describeAttrs(a meta.Attrs) string {
	return describe(describeACL(a.ACL), "tag", a.Tags, "lock", a.Retention.Mode, "until", a.Retention.Until, "hold", a.LegalHold)
}

func describeChecksum(c meta.Checksum) string {
	return describe("", "checksum", c.Algorithm, "sum", c.Sum, "composite", c.Composite)
}

func describeVersion(v *meta.Version) string {
	return describe("", "marker", v.Marker, "size", v.Size, "etag", v.ETag, "parts", v.Parts, "modified", v.Modified) +
		describeChecksum(v.Checksum) + describeAttrs(v.Attrs)
}

func describeParts(parts []meta.Part) (lines []string) {
	for _, p := range parts {
		lines = append(lines, describe("    part", "number", p.Number, "size", p.Blob.Size, "etag", p.ETag)+describeChecksum(p.Checksum))
	}
	return lines
}

// unfinished lists what waits for GC, and finishes none of it. Its labels are those of the
// manifests, which never change.
func (s oldStore) unfinished() (lines []string) {
	ctx := s.T.Context()
	records, err := s.Namespace.Records(ctx)
	s.Must(err)
	called := map[meta.BucketID]string{}
	for _, r := range records {
		called[r.ID] = r.Name
		if r.State != buckets.Active || r.Propagating {
			lines = append(lines, describe("bucket "+r.Name, "state", r.State, "spreading", r.Propagating))
		}
	}
	leases, err := lease.All(ctx, s.Store)
	s.Must(err)
	for _, r := range leases {
		if r.Renewed.Std().Before(format1Time) { // a later one is this gateway's
			lines = append(lines, describe(fmt.Sprintf("lease %016x", r.Writer), "suspects", len(r.Uncommitted()), "ended", r.Ended, "keys", len(r.Keys)))
		}
	}
	for _, object := range s.Objects() {
		switch o := names.Parse(object); o.Kind {
		case names.KindHead:
			head, err := olh.Named(s.Store, object).Read(ctx, 0)
			s.Must(err)
			if len(head.Marks) > 0 {
				lines = append(lines, describe("head "+called[o.Bucket], "key", head.Key, "marks", len(head.Marks)))
			}
		case names.KindShard:
			h, err := s.Index.Header(ctx, o.Bucket, journal.ShardID(o.Shard))
			s.Must(err)
			work := describe("", "journals", h.Counts.Pending, "garbage", h.Counts.Garbage, "leftover", h.Cleanup != nil)
			if h.Move != nil {
				work = describe(work, "move", h.Move.Kind, "frozen", h.Move.Frozen != 0)
			}
			if work != "" {
				lines = append(lines, describe("shard "+called[o.Bucket], "low", h.Low)+work)
			}
		}
	}
	slices.Sort(lines)
	return lines
}

// contents lists all that a client can see.
func (s oldStore) contents() (lines []string) {
	ctx, directory := s.T.Context(), users.New(s.Store, s.Runtime)
	everyone, err := directory.List(ctx)
	s.Must(err)
	for _, u := range everyone {
		lines = append(lines, describe("user "+u.Name, "email", u.Email, "suspended", u.Suspended, "created", u.Created))
		for _, key := range u.Keys {
			holder, err := directory.ByAccessKey(ctx, key.Access)
			s.Must(err)
			lines = append(lines, describe("  key "+key.Access, "secret", key.Secret, "of", holder.Name))
		}
		if u.Email != "" {
			holder, err := directory.ByEmail(ctx, u.Email)
			s.Must(err)
			lines = append(lines, describe("  email", "of", holder.Name))
		}
	}
	deleted, err := directory.WasDeleted(ctx, "gone")
	s.Must(err)
	lines = append(lines, describe("user gone", "deleted", deleted))
	for _, b := range s.buckets() {
		lines = slices.Concat(lines, s.settings(b), s.versions(b), s.uploads(b))
	}
	return lines
}

func (s oldStore) buckets() []*meta.Bucket {
	all, err := s.Buckets(s.T.Context())
	s.Must(err)
	return all
}

func (s oldStore) settings(b *meta.Bucket) []string {
	started, phase, err := replica.Origin(s.T.Context(), s.Store, b)
	s.Must(err)
	text := describe("bucket "+b.Name, "created", b.Created, "versioning", b.Versioning, "replica", b.Replica, "since", started, "phase", phase,
		"ownership", b.Ownership, "tag", b.Tags, "location", b.Location, "log", b.LogRetention,
		"lock", b.Lock.Enabled, "mode", b.Lock.Mode, "days", b.Lock.Days, "years", b.Lock.Years) + describeACL(b.ACL)
	if p := b.PublicAccess; p != nil {
		text = describe(text, "block-acls", p.BlockPublicACLs, "ignore-acls", p.IgnorePublicACLs,
			"block-policy", p.BlockPublicPolicy, "restrict", p.RestrictPublicBuckets)
	}
	lines := []string{text}
	// Documents are stored as text, so their parsers are part of the format.
	if b.Policy != "" {
		flaw, err := access.ReviewPolicy(s.T.Context(), users.New(s.Store, s.Runtime), b.Policy)
		s.Must(err)
		if flaw != "" {
			s.T.Errorf("the policy of %s: %s", b.Name, flaw)
		}
		lines = append(lines, "  policy "+b.Policy)
	}
	if b.CORS != "" {
		_, err := cors.Parse([]byte(b.CORS))
		s.Must(err)
		lines = append(lines, describe(" ", "cors", b.CORS))
	}
	if b.Lifecycle != "" {
		_, err := lifecycle.Load(b.Lifecycle, lifecycle.Day)
		s.Must(err)
		lines = append(lines, describe(" ", "lifecycle", b.Lifecycle))
	}
	c, err := s.Info(s.T.Context(), b)
	s.Must(err)
	return append(lines, describe("  counts", "objects", c.Objects, "bytes", c.Bytes, "noncurrent", c.Noncurrent,
		"noncurrent-bytes", c.NoncurrentBytes, "markers", c.Markers, "uploads", c.Uploads, "upload-bytes", c.UploadBytes))
}

// paged gathers a listing in short pages, so that it resumes in many places.
func paged[T any](s oldStore, b *meta.Bucket, list func(context.Context, *meta.Bucket, gateway.ListInput) (*gateway.Listing[T], error)) (all []T) {
	for in := (gateway.ListInput{Limit: 3}); ; {
		page, err := list(s.T.Context(), b, in)
		s.Must(err)
		all = append(all, page.Entries...)
		if !page.Truncated {
			return all
		}
		in.After, in.AfterID = page.Next, page.NextID
	}
}

// versions lists and reads every version. GET and both listings must agree.
func (s oldStore) versions(b *meta.Bucket) (lines []string) {
	var latest, listed []string
	for _, e := range paged(s, b, s.ListVersions) {
		text := describe(fmt.Sprintf("  version %q %s", e.Key, e.VersionID), "latest", e.IsLatest, "created", e.Created, "committed", e.Committed)
		read := s.read(b, &e, e.VersionID)
		lines = append(append(lines, text+describeVersion(&e.Version)), read...)
		if e.IsLatest && !slices.Equal(read, s.read(b, &e, "")) {
			s.T.Errorf("%s/%s reads differently without its version id", b.Name, e.Key)
		}
		if e.IsLatest && !e.Marker {
			latest = append(latest, e.Key+describeVersion(&e.Version))
		}
	}
	for _, e := range paged(s, b, s.List) {
		listed = append(listed, e.Key+describeVersion(&e.Version))
	}
	if !slices.Equal(listed, latest) {
		s.T.Errorf("%s lists %q, and its latest versions are %q", b.Name, listed, latest)
	}
	return lines
}

func (s oldStore) read(b *meta.Bucket, e *gateway.Entry, id string) []string {
	ctx := s.T.Context()
	o, err := s.Get(ctx, b, e.Key, id)
	if marker, ok := errors.AsType[*meta.MarkerError](err); ok && e.Marker && marker.VersionID == e.VersionID {
		return nil
	}
	s.Must(err)
	if o.VersionID != e.VersionID || describeVersion(&o.Version) != describeVersion(&e.Version) {
		s.T.Errorf("%s: read %+v, and listed %+v", b.Name, o.Entry, e)
	}
	body, hash := o.Read(ctx, 0, o.Size), sha256.New()
	defer body.Close()
	_, err = io.Copy(hash, body)
	s.Must(err)
	inst, err := s.Instances.Stat(ctx, e.Instance)
	s.Must(err)
	text := describe("    read", "sha256", hash.Sum(nil), "header", o.Headers, "signed", inst.Signed(), "stale", inst.Signature != nil && !inst.Signed())
	return append([]string{text}, describeParts(o.PartList)...)
}

func (s oldStore) uploads(b *meta.Bucket) (lines []string) {
	for _, u := range paged(s, b, s.ListUploads) {
		_, parts, _, err := s.Parts(s.T.Context(), b, u.Key, u.ID, 0, meta.MaxParts)
		s.Must(err)
		text := describe(fmt.Sprintf("  upload %q %s", u.Key, u.ID), "by", u.Initiator, "created", u.Created, "header", u.Headers)
		lines = append(append(lines, text+describeChecksum(u.Checksum)+describeAttrs(u.Attrs)), describeParts(parts)...)
	}
	return lines
}

// changes follows every bucket's feed from its start, and groups it by key,
// since that is the only order promised.
func (s oldStore) changes() (lines []string) {
	ctx := s.T.Context()
	for _, b := range s.buckets() {
		cursor, err := feed.Oldest(ctx, s.Index, b.ID)
		s.Must(err)
		var all []feed.Change
		s.Must(cursor.Read(ctx, s.Index, func(c feed.Change) error {
			all = append(all, c)
			return nil
		}))
		slices.SortStableFunc(all, func(a, b feed.Change) int { return cmp.Compare(a.Key, b.Key) })
		for _, c := range all {
			text := describe(fmt.Sprintf("%s %q %s", b.Name, c.Key, b.VersionID(c.Key, &c.Version)), "kind", c.Kind, "lsn", c.LSN,
				"counter", c.Counter, "before", c.Before.Counter, "had", c.Had, "who", c.Who, "time", c.Time)
			lines = append(lines, text+describeVersion(&c.Version))
			if c.Was != nil {
				lines = append(lines, "  was"+describeVersion(c.Was))
			}
		}
	}
	return lines
}
