package cli

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"example.com/varve/index"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/history/feed"
	"example.com/varve/internal/shard"
	"example.com/varve/journal"
)

// changeRecord is a change, as changes and object history print it.
type changeRecord struct {
	Key          string        `json:"key"`
	Action       string        `json:"action"`
	VersionID    string        `json:"version_id"`
	DeleteMarker bool          `json:"delete_marker"`
	Size         int64         `json:"size"`
	ETag         string        `json:"etag"`
	Replaced     bool          `json:"replaced,omitempty"` // whether it overwrote the null version
	Changed      []string      `json:"changed,omitempty"`
	Who          string        `json:"who"`
	Time         time.Time     `json:"time"`
	numberRecord               // of this change
	Before       *numberRecord `json:"before,omitempty"`
	Cursor       string        `json:"cursor,omitempty"`
}

type numberRecord struct {
	LSN     string `json:"lsn"`
	Counter uint64 `json:"counter"`
}

func newChangeRecord(b *meta.Bucket, c *feed.Change) changeRecord {
	v := &c.Version
	r := changeRecord{
		Key: c.Key, VersionID: b.VersionID(c.Key, v), DeleteMarker: v.Marker, Size: v.Size, ETag: v.ETag,
		Who: c.Who, Time: c.Time.Std(), numberRecord: numberRecord{c.LSN.String(), c.Counter},
	}
	if c.Before.Counter != 0 {
		r.Before = &numberRecord{c.Before.LSN.String(), c.Before.Counter}
	}
	r.Action, r.Replaced = actionOf(c.Kind, v.Marker), c.Kind == journal.Added && c.Was != nil
	if c.Kind == journal.Updated && c.Was != nil {
		r.Changed = changedAttrs(&c.Was.Attrs, &v.Attrs)
	}
	return r
}

// actionOf names a change of a version or a delete marker.
func actionOf(kind journal.Kind, marker bool) string {
	switch {
	case kind == journal.Removed:
		return "remove"
	case kind == journal.Updated:
		return "update"
	case marker:
		return "marker"
	}
	return "put"
}

func changedAttrs(was, is *meta.Attrs) (changed []string) {
	note := func(name string, a, b any) {
		if !reflect.DeepEqual(a, b) {
			changed = append(changed, name)
		}
	}
	note("acl", was.ACL, is.ACL)
	note("tags", was.Tags, is.Tags)
	note("retention", was.Retention, is.Retention)
	note("legal_hold", was.LegalHold, is.LegalHold)
	return changed
}

// PrintChangesOptions are the arguments and flags of `varve changes`.
type PrintChangesOptions struct {
	Bucket string
	Since  string // a cursor, "now", or "" for the oldest change in the log
	Polling
}

// PrintChanges prints a bucket's changes as JSON lines, each with a cursor to go on from.
func PrintChanges(ctx context.Context, s *Session, opts PrintChangesOptions) error {
	b, err := s.bucket(ctx, opts.Bucket)
	if err != nil {
		return err
	}
	cursor, err := s.startOfChanges(ctx, b, opts.Since)
	if err != nil {
		return err
	}
	err = s.repeat(ctx, opts.Polling, func() error {
		err := cursor.Read(ctx, s.gw.Index, func(c feed.Change) error {
			record := newChangeRecord(b, &c)
			record.Cursor = cursor.String()
			return s.out.JSON(record)
		})
		if err == nil || errors.Is(err, index.ErrMissing) {
			if gone, failure := s.gw.Namespace.Gone(ctx, b.ID); gone {
				return errors.New("the bucket has been deleted")
			} else if err != nil && failure != nil {
				return failure // What is missing may have been deleted, so do not report damage.
			}
		}
		return err
	})
	if _, lost := errors.AsType[*shard.LostLog](err); lost {
		err = advised{err, "list the bucket to catch up, and go on with --since now"}
	} else if errors.Is(err, index.ErrExpired) {
		err = advised{
			fmt.Errorf("the cursor is too old: %w (%s)", err, FormatDuration(b.Retention())),
			"start again without --since, and keep the log longer with " + s.env.cite("bucket log-retention", b.Name, "DURATION"),
		}
	}
	return about(b.Name, err)
}

func (s *Session) startOfChanges(ctx context.Context, b *meta.Bucket, since string) (*feed.Cursor, error) {
	switch since {
	case "":
		if lost := b.Index.LogLost; lost != 0 && s.gw.Now().Sub(lost) < b.Retention() {
			s.log.Warn().Msgf("the log of %s has a gap, and begins after it: changes up to %s were lost with a part of the index", b.Name, lost.Std().Format(time.RFC3339))
		}
		return feed.Oldest(ctx, s.gw.Index, b.ID)
	case "now":
		return feed.Now(ctx, s.gw.Index, b.ID)
	}
	cursor, err := feed.Parse(since)
	if err != nil {
		return nil, s.env.usagef("--since: %v", err)
	} else if cursor.Bucket() != b.ID {
		return nil, fmt.Errorf("the cursor is not one of %s, but of another bucket or store, or of a deleted bucket of that name", b.Name)
	}
	return cursor, nil
}
