package cli

import (
	"cmp"
	"context"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/badrow"
)

// ListBuckets prints the buckets whose records can be read, and then fails if any cannot.
func ListBuckets(ctx context.Context, s *Session) error {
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
