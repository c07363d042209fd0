package cli

import (
	"context"
	"errors"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
)

// RemoveObjectOptions are the arguments and flags of `varve object rm`.
type RemoveObjectOptions struct {
	Path             string
	VersionID        string
	Recursive        bool
	BypassGovernance bool
	Yes              bool
}

// RemoveObject deletes an object or those in a folder, or removes one version for good.
func RemoveObject(ctx context.Context, s *Session, opts RemoveObjectOptions) error {
	if opts.Recursive {
		return removeFolder(ctx, s, opts)
	}
	b, key, err := s.object(ctx, opts.Path)
	if err != nil {
		return err
	}
	in := s.deleteInput(key, opts.VersionID, opts.BypassGovernance)
	outcome, err := s.gw.Delete(ctx, b, in)
	if err == nil && in.VersionID != "" && outcome.VersionID == "" {
		err = meta.ErrNoSuchVersion
	}
	if err != nil {
		return aboutObject(b, key, s.adviseRemoval(b, in, err))
	}
	return s.printRemoval(b, in, outcome)
}

func removeFolder(ctx context.Context, s *Session, opts RemoveObjectOptions) error {
	b, prefix, err := s.prefix(ctx, opts.Path)
	if err != nil {
		return err
	}
	prefix = asFolder(prefix)
	forGood := when(b.Versioning != meta.Enabled, ", for good")
	if err := s.confirm(ctx, opts.Yes, "Delete every object in %s%s?", objectPath(b, prefix), forGood); err != nil {
		return err
	}
	return s.removeAll(ctx, b, removal{prefix: prefix, bypassGovernance: opts.BypassGovernance, report: s.printRemoval})
}

func (s *Session) deleteInput(key, versionID string, bypassGovernance bool) gateway.DeleteInput {
	return gateway.DeleteInput{
		Request: s.request(), Key: key, VersionID: versionID, BypassGovernance: bypassGovernance,
	}
}

// adviseRemoval points to the lock of the version that in names, which need not be the current one.
func (s *Session) adviseRemoval(b *meta.Bucket, in gateway.DeleteInput, err error) error {
	if in.VersionID == "" || !errors.Is(err, meta.ErrLocked) {
		return err
	}
	return advised{err, s.env.lockHint(b.Name+"/"+in.Key, "--version-id", in.VersionID)}
}

func (s *Session) printRemoval(b *meta.Bucket, in gateway.DeleteInput, outcome *gateway.Outcome) error {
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

// removal says what removeAll is to remove.
type removal struct {
	prefix           string
	versions         bool // whether to remove every version for good, instead of deleting each object
	bypassGovernance bool
	// report, if it is set, is called after each success.
	report func(*meta.Bucket, gateway.DeleteInput, *gateway.Outcome) error
}

// removeAll deletes the objects or the versions under a prefix, a page at a time.
func (s *Session) removeAll(ctx context.Context, b *meta.Bucket, r removal) error {
	list := s.gw.List
	if r.versions {
		list = s.gw.ListVersions
	}
	work := s.newBatch(ctx, "Removing", term.Items, term.Unknown)
	return work.finish(eachPage(ctx, list, b, gateway.ListInput{Prefix: r.prefix}, func(page *gateway.Listing[gateway.Entry]) error {
		inputs := make([]gateway.DeleteInput, len(page.Entries))
		for i, entry := range page.Entries {
			inputs[i] = s.deleteInput(entry.Key, when(r.versions, entry.VersionID), r.bypassGovernance)
		}
		outcomes, errs := s.gw.DeleteMany(ctx, b, inputs)
		work.progress.Add(int64(len(inputs)))
		for i, in := range inputs {
			err := aboutObject(b, in.Key, s.adviseRemoval(b, in, errs[i]))
			if err == nil && r.report != nil {
				err = work.progress.Above(func() error { return r.report(b, in, outcomes[i]) })
			}
			if err := work.record(err); err != nil {
				return err
			}
		}
		return nil
	}))
}
