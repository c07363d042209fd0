package gateway

import (
	"context"
	"errors"
	"strings"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/shard"
)

const maxPage = 1000

// ListInput selects a page.
type ListInput struct {
	Prefix, Delimiter string
	// After is the key or common prefix to resume after. AfterID is a version
	// or upload id of that key to resume after.
	After, AfterID string
	// Limit counts entries and common prefixes. It is at most 1,000, and 0
	// returns nothing.
	Limit int
}

// Listing is a page.
type Listing[T any] struct {
	Entries      []T
	Prefixes     []string
	Truncated    bool
	Next, NextID string // After and AfterID of the next page
}

// UploadEntry is an upload with its key.
type UploadEntry struct {
	Key string
	meta.Upload
}

// group returns the common prefix that stands for key, if there is one.
func (in *ListInput) group(key string) (string, bool) {
	rest, ok := strings.CutPrefix(key, in.Prefix)
	if !ok || in.Delimiter == "" {
		return "", false
	}
	_, rest, ok = strings.Cut(rest, in.Delimiter)
	return key[:len(key)-len(rest)], ok
}

func open[R any](ctx context.Context, g *Gateway, b *meta.Bucket, table shard.Table[R], in *ListInput) *shard.Cursor[R] {
	in.Limit = min(in.Limit, maxPage)
	cursor := table.Open(ctx, g.Index, b.ID, in.Prefix, in.Limit+1)
	if group, ok := in.group(in.After); ok {
		cursor.SkipPrefix(group)
	} else if in.After != "" && in.AfterID == "" {
		cursor.SkipKey(in.After)
	}
	return cursor
}

// page reads a page from cursor. Fill makes an entry of the cursor's row, and
// returns its id.
func page[R, T any](ctx context.Context, g *Gateway, b *meta.Bucket, cursor *shard.Cursor[R], in *ListInput, fill func(key string, entry *T) string) (*Listing[T], error) {
	list := &Listing[T]{}
	for in.Limit > 0 && cursor.Next() {
		list.Truncated = len(list.Entries)+len(list.Prefixes) == in.Limit
		if list.Truncated {
			break
		}
		key := cursor.Key()
		if group, ok := in.group(key); ok {
			list.Prefixes, list.Next, list.NextID = append(list.Prefixes, group), group, ""
			cursor.SkipPrefix(group)
			continue
		}
		if list.Entries == nil {
			list.Entries = make([]T, 0, min(cursor.Buffered()+1, in.Limit))
		}
		var entry T
		list.Entries = append(list.Entries, entry)
		list.Next, list.NextID = key, fill(key, &list.Entries[len(list.Entries)-1])
	}
	err := cursor.Err()
	if err == nil && cursor.Sealed() {
		_, err = g.Namespace.ByID(ctx, b.ID)
	}
	if err != nil {
		return nil, g.explain(ctx, b.ID, err)
	}
	if !list.Truncated {
		list.Next, list.NextID = "", ""
	}
	return list, nil
}

// List lists current objects.
func (g *Gateway) List(ctx context.Context, b *meta.Bucket, in ListInput) (*Listing[Entry], error) {
	in.AfterID = ""
	cursor := open(ctx, g, b, shard.Listed, &in)
	return page(ctx, g, b, cursor, &in, func(key string, entry *Entry) string {
		entry.Key, entry.IsLatest = key, true
		cursor.Value(&entry.Version)
		return ""
	})
}

// ListVersions lists versions and markers, each key's newest first.
func (g *Gateway) ListVersions(ctx context.Context, b *meta.Bucket, in ListInput) (*Listing[Entry], error) {
	cursor := open(ctx, g, b, shard.Versions, &in)
	// The first row of a key is its latest, except where the page starts within it.
	var previous string
	var resumed *meta.Version
	if in.AfterID != "" {
		ref, err := b.ParseVersionID(in.After, in.AfterID)
		if err != nil && !errors.Is(err, meta.ErrNoSuchVersion) {
			return nil, err
		}
		previous, resumed = in.After, cursor.ResumeAfter(in.After, ref)
	}
	return page(ctx, g, b, cursor, &in, func(key string, entry *Entry) string {
		cursor.Value(&entry.Version)
		entry.Key, entry.VersionID = key, b.VersionID(key, &entry.Version)
		entry.IsLatest = key != previous || resumed != nil && resumed.Counter == entry.Counter
		previous, resumed = key, nil
		return entry.VersionID
	})
}

// ListUploads lists incomplete uploads.
func (g *Gateway) ListUploads(ctx context.Context, b *meta.Bucket, in ListInput) (*Listing[UploadEntry], error) {
	cursor := open(ctx, g, b, shard.Uploads, &in)
	if in.AfterID != "" {
		cursor.SkipUpload(in.After, in.AfterID)
	}
	return page(ctx, g, b, cursor, &in, func(key string, entry *UploadEntry) string {
		entry.Key = key
		cursor.Value(&entry.Upload)
		return entry.ID
	})
}
