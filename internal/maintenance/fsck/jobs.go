package fsck

import (
	"context"
	"slices"
	"strings"

	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// jobs returns the damaged rows of the jobs object, with their repairs.
func (c *checker) jobs(ctx context.Context) (badrow.List, error) {
	rows, err := names.Rows(ctx, c.g.Store, names.Jobs, "")
	if err != nil {
		return nil, err
	}
	var damage badrow.List
	for _, row := range rows {
		if _, err := codec.Decode[struct{}](row.Value); err == nil {
			continue
		}
		switch {
		case strings.HasPrefix(row.Name, names.JobRows), strings.HasPrefix(row.Name, names.SignerRows), row.Name == names.SweepRow:
			damage = append(damage, damagedState(row))
		case strings.HasPrefix(row.Name, names.CheckpointRows):
			bad, err := c.damagedCheckpoint(ctx, row)
			if err != nil {
				return nil, err
			}
			damage = append(damage, bad)
		}
	}
	return damage, nil
}

func damagedState(row rados.Pair) *badrow.Row {
	return &badrow.Row{
		Object: names.Jobs, Name: row.Name, Holds: "how far a job has come",
		Repair: badrow.Replace(row, nil), Remedy: "the job can start afresh",
	}
}

// damagedCheckpoint describes an unreadable replication checkpoint. It offers no repair while
// the copy is a replica, because only the checkpoint says which changes the copy has, and only
// it can detect a source that has lost some.
func (c *checker) damagedCheckpoint(ctx context.Context, row rados.Pair) (*badrow.Row, error) {
	all, listErr := c.g.Buckets(ctx)
	if err := badrow.Ignore(listErr); err != nil {
		return nil, err
	}
	bad := &badrow.Row{Object: names.Jobs, Name: row.Name, Holds: "a replication's checkpoint"}
	i := slices.IndexFunc(all, func(b *meta.Bucket) bool { return b.Replica && strings.HasPrefix(row.Name, names.Checkpoint(b.Salt)) })
	switch {
	case i >= 0:
		bad.Remedy = "to make a new copy, promote " + all[i].Name + " with --force, rename or delete it, and repair again"
	case badrow.IgnoreCopied(listErr) != nil:
		bad.Remedy = "it is left alone while a bucket's record is unreadable"
	default:
		bad.Repair, bad.Remedy = badrow.Replace(row, nil), "no replica needs it, so it can be removed"
	}
	return bad, nil
}
