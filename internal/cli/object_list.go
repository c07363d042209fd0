package main

import (
	"cmp"
	"context"
	"slices"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/gateway"
)

func objectListCommand() *cli.Command {
	return &cli.Command{
		Name:      "list",
		Aliases:   []string{"ls"},
		Usage:     "list the current objects",
		ArgsUsage: "BUCKET[/PREFIX]",
		Flags:     []cli.Flag{delimiterFlag(), atFlag()},
		Action:    withStore(listObjects),
	}
}

func objectListVersionsCommand() *cli.Command {
	return &cli.Command{
		Name:      "list-versions",
		Usage:     "list all versions and delete markers, each key's newest first",
		ArgsUsage: "BUCKET[/PREFIX]",
		Flags:     []cli.Flag{delimiterFlag()},
		Action:    withStore(listVersions),
	}
}

func delimiterFlag() cli.Flag {
	return &cli.StringFlag{Name: "delimiter", Usage: "fold keys into folders at this `TEXT`, usually /"}
}

func listObjects(ctx context.Context, s *session) error {
	if s.cli.IsSet("at") {
		return listAt(ctx, s)
	}
	return s.printListing(ctx, s.gw.List, []string{"LAST MODIFIED", "SIZE", "KEY"}, func(r objectRecord) []string {
		return []string{term.Time(r.LastModified), term.Size(r.Size), r.Key}
	})
}

func listVersions(ctx context.Context, s *session) error {
	header := []string{"LAST MODIFIED", "SIZE", "VERSION ID", "LATEST", "KEY"}
	return s.printListing(ctx, s.gw.ListVersions, header, func(r objectRecord) []string {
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
func (s *session) printListing(ctx context.Context, list lister[gateway.Entry], header []string, cells func(objectRecord) []string) error {
	b, prefix, err := s.prefix(ctx, s.arg(0))
	if err != nil {
		return err
	}
	table := s.out.Table(header...)
	in := gateway.ListInput{Prefix: prefix, Delimiter: s.cli.String("delimiter")}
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
			if record.VersionID == "" { // a listing of current objects leaves it to its caller
				record.VersionID, record.IsLatest = b.VersionID(entry.Key, &entry.Version), true
			}
			err = table.Row(record, cells(record)...)
			entries = entries[1:]
		}
		return err
	})
	return cmp.Or(err, table.Flush())
}
