package cli

import (
	"cmp"
	"context"
	"slices"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/gateway"
)

// ListObjectsOptions are the arguments and flags of `varve object list`.
type ListObjectsOptions struct {
	Path      string
	Delimiter string
	At        *string
}

// ListObjects prints the current objects, or those that were current at a time.
func ListObjects(ctx context.Context, s *Session, opts ListObjectsOptions) error {
	if opts.At != nil {
		return listAt(ctx, s, opts)
	}
	return s.printListing(ctx, s.gw.List, opts.Path, opts.Delimiter, []string{"LAST MODIFIED", "SIZE", "KEY"}, func(r objectRecord) []string {
		return []string{term.Time(r.LastModified), term.Size(r.Size), r.Key}
	})
}

// ListVersionsOptions are the arguments and flags of `varve object list-versions`.
type ListVersionsOptions struct {
	Path      string
	Delimiter string
}

// ListVersions prints all versions and delete markers.
func ListVersions(ctx context.Context, s *Session, opts ListVersionsOptions) error {
	header := []string{"LAST MODIFIED", "SIZE", "VERSION ID", "LATEST", "KEY"}
	return s.printListing(ctx, s.gw.ListVersions, opts.Path, opts.Delimiter, header, func(r objectRecord) []string {
		size := term.Size(r.Size)
		if r.DeleteMarker {
			size = "delete marker"
		}
		return []string{term.Time(r.LastModified), size, r.VersionID, cmp.Or(when(r.IsLatest, "yes"), "no"), r.Key}
	})
}

type prefixRecord struct {
	Prefix string `json:"prefix"`
}

// printListing prints entries and folders in the order of their names. The last column is the key.
func (s *Session) printListing(
	ctx context.Context, list lister[gateway.Entry], path, delimiter string, header []string, cells func(objectRecord) []string,
) error {
	b, prefix, err := s.prefix(ctx, path)
	if err != nil {
		return err
	}
	table := s.out.Table(header...)
	in := gateway.ListInput{Prefix: prefix, Delimiter: delimiter}
	err = eachPage(ctx, list, b, in, func(page *gateway.Listing[gateway.Entry]) (err error) {
		entries, folders := page.Entries, page.Prefixes
		for err == nil && len(entries)+len(folders) > 0 {
			if len(entries) == 0 || len(folders) > 0 && folders[0] < entries[0].Key {
				err = table.Row(prefixRecord{folders[0]}, append(slices.Repeat([]string{"-"}, len(header)-1), folders[0])...)
				folders = folders[1:]
				continue
			}
			entry := &entries[0]
			record := newObjectRecord(entry)
			if record.VersionID == "" { // A listing of current objects does not compute the ids.
				record.VersionID, record.IsLatest = b.VersionID(entry.Key, &entry.Version), true
			}
			err = table.Row(record, cells(record)...)
			entries = entries[1:]
		}
		return err
	})
	return cmp.Or(err, table.Flush())
}
