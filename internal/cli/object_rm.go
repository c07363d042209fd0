package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

func objectRemoveCommand() *cli.Command {
	return &cli.Command{
		Name:      "rm",
		Aliases:   []string{"delete"},
		Usage:     "delete an object, or remove one of its versions for good",
		ArgsUsage: "BUCKET/KEY",
		Description: "In a versioned bucket, deleting adds a delete marker and loses nothing. " +
			"Removing that marker, or the current version, brings back the version before it.",
		Flags: []cli.Flag{
			versionIDFlag(),
			switchFlag("recursive", "delete every object in the folder BUCKET[/PREFIX]", "r"),
			bypassFlag(),
			yesFlag(),
		},
		Before: func(c *cli.Context) error { return exclusive(c, "recursive", "version-id") },
		Action: withStore(removeObject),
	}
}

func removeObject(ctx context.Context, s *session) error {
	if s.cli.Bool("recursive") {
		return removeFolder(ctx, s)
	}
	b, key, err := s.object(ctx, s.arg(0))
	if err != nil {
		return err
	}
	in := s.deleteInput(key, s.cli.String("version-id"))
	outcome, err := s.gw.Delete(ctx, b, in)
	if err == nil && in.VersionID != "" && outcome.VersionID == "" {
		err = meta.ErrNoSuchVersion
	}
	if err != nil {
		return about(objectPath(b, key), err)
	}
	return s.printRemoval(b, in, outcome)
}

func removeFolder(ctx context.Context, s *session) error {
	b, prefix, err := s.prefix(ctx, s.arg(0))
	if err != nil {
		return err
	}
	prefix = asFolder(prefix)
	forGood := when(b.Versioning != meta.Enabled, ", for good")
	if err := s.confirm(ctx, "Delete every object in %s%s?", objectPath(b, prefix), forGood); err != nil {
		return err
	}
	return s.removeAll(ctx, b, prefix, false, s.printRemoval)
}

func (s *session) deleteInput(key, versionID string) gateway.DeleteInput {
	return gateway.DeleteInput{
		Request: s.request(), Key: key, VersionID: versionID, BypassGovernance: s.cli.Bool("bypass-governance"),
	}
}

func (s *session) printRemoval(b *meta.Bucket, in gateway.DeleteInput, outcome *gateway.Outcome) error {
	record, path := newObjectRecord(&outcome.Entry), objectPath(b, in.Key)
	record.Key = in.Key
	switch {
	case outcome.VersionID == "":
		return s.out.Result(record, "Nothing to delete at %s", path)
	case in.VersionID != "" && outcome.Marker:
		return s.out.Result(record, "Removed delete marker %s of %s", in.VersionID, path)
	case in.VersionID != "":
		return s.out.Result(record, "Removed version %s of %s", in.VersionID, path)
	case outcome.Marker:
		return s.out.Result(record, "Deleted %s (delete marker %s)", path, outcome.VersionID)
	}
	return s.out.Result(record, "Deleted %s", path)
}

// removeAll deletes each object under prefix, or removes each of their
// versions. If set, report sees every success.
func (s *session) removeAll(
	ctx context.Context, b *meta.Bucket, prefix string, versions bool,
	report func(*meta.Bucket, gateway.DeleteInput, *gateway.Outcome) error,
) error {
	list := s.gw.List
	if versions {
		list = s.gw.ListVersions
	}
	work := s.newBatch(ctx, "Removing", term.Items, term.Unknown)
	return work.finish(eachPage(ctx, list, b, gateway.ListInput{Prefix: prefix}, func(page *gateway.Listing[gateway.Entry]) error {
		inputs := make([]gateway.DeleteInput, len(page.Entries))
		for i, entry := range page.Entries {
			inputs[i] = s.deleteInput(entry.Key, when(versions, entry.VersionID))
		}
		outcomes, errs := s.gw.DeleteMany(ctx, b, inputs)
		work.progress.Add(int64(len(inputs)))
		for i, in := range inputs {
			err := about(objectPath(b, in.Key), errs[i])
			if err == nil && report != nil {
				err = work.progress.Above(func() error { return report(b, in, outcomes[i]) })
			}
			if err := work.record(err); err != nil {
				return err
			}
		}
		return nil
	}))
}
