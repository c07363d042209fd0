package main

import (
	"cmp"
	"context"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/badrow"
)

func bucketListCommand() *cli.Command {
	return &cli.Command{Name: "list", Aliases: []string{"ls"}, Usage: "list the buckets", Action: withAnyStore(listBuckets)}
}

func listBuckets(ctx context.Context, s *session) error {
	buckets, damage := s.gw.Buckets(ctx)
	if err := badrow.Ignore(damage); err != nil {
		return err
	}
	table := s.out.Table("NAME", "OWNER", "VERSIONING", "CREATED")
	for _, b := range buckets {
		record := newBucketRecord(b)
		if err := table.Row(record, b.Name, record.Owner, record.Versioning, term.Time(record.Created)); err != nil {
			return err
		}
	}
	return cmp.Or(table.Flush(), damage)
}
