package cli

import (
	"context"
	"time"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

// objectRecord is a version or a delete marker, as every object command prints it.
type objectRecord struct {
	Key          string    `json:"key"`
	VersionID    string    `json:"version_id"`
	IsLatest     bool      `json:"is_latest"`
	DeleteMarker bool      `json:"delete_marker"`
	Size         int64     `json:"size"`
	ETag         string    `json:"etag"`
	LastModified time.Time `json:"last_modified,omitzero"`
}

func newObjectRecord(e *gateway.Entry) objectRecord {
	return objectRecord{
		Key:          e.Key,
		VersionID:    e.VersionID,
		IsLatest:     e.IsLatest,
		DeleteMarker: e.Marker,
		Size:         e.Size,
		ETag:         e.ETag,
		LastModified: e.Modified.Std(),
	}
}

// describe returns a version's size and, where there are versions, its id.
func describe(e *gateway.Entry) string {
	if e.VersionID == meta.NullID {
		return term.Size(e.Size)
	}
	return term.Size(e.Size) + ", version " + e.VersionID
}

// lister is Gateway.List, Gateway.ListVersions or Gateway.ListUploads.
type lister[E any] func(context.Context, *meta.Bucket, gateway.ListInput) (*gateway.Listing[E], error)

// PageSize is how many entries a command asks for in each page of a listing.
const PageSize = 1000

// eachPage calls visit with every page of a listing.
func eachPage[E any](
	ctx context.Context, list lister[E], b *meta.Bucket, in gateway.ListInput, visit func(*gateway.Listing[E]) error,
) error {
	in.Limit = PageSize
	for {
		page, err := list(ctx, b, in)
		if err != nil {
			return about(b.Name, err)
		}
		if err := visit(page); err != nil || !page.Truncated {
			return err
		}
		in.After, in.AfterID = page.Next, page.NextID
	}
}
