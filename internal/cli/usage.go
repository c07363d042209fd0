package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/dustin/go-humanize"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/badrow"
	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/gateway"
	"example.com/varve/internal/rt"
)

// UsageOptions are the arguments and flags of `varve usage`.
type UsageOptions struct {
	Bucket *string
	User   string // "" for all
}

// usageRecord is what a bucket holds, or a user's buckets, or all that were chosen.
type usageRecord struct {
	Kind    string `json:"kind"`
	Bucket  string `json:"bucket,omitempty"`
	User    string `json:"user,omitempty"`
	Buckets int64  `json:"buckets"`
	countsRecord
	// Unreadable counts the buckets whose contents are missing from the figures.
	Unreadable int64  `json:"unreadable"`
	Error      string `json:"error,omitempty"`

	counts gateway.Counts
}

func (r *usageRecord) add(other *usageRecord) {
	r.Buckets += other.Buckets
	r.Unreadable += other.Unreadable
	c, d := &r.counts, other.counts
	c.Objects, c.Bytes = c.Objects+d.Objects, c.Bytes+d.Bytes
	c.Noncurrent, c.NoncurrentBytes = c.Noncurrent+d.Noncurrent, c.NoncurrentBytes+d.NoncurrentBytes
	c.Uploads, c.UploadBytes = c.Uploads+d.Uploads, c.UploadBytes+d.UploadBytes
	c.Markers, c.Rows = c.Markers+d.Markers, c.Rows+d.Rows
}

// Usage prints what each bucket holds, then the sums for each owner, and the total. It reads
// the shards' counts, and lists no keys. A bucket that cannot be read does not hide the
// others, but makes the command fail at the end.
func Usage(ctx context.Context, s *Session, opts UsageOptions) error {
	buckets, damage := s.chosenBuckets(ctx, opts)
	if err := badrow.Ignore(damage); err != nil {
		return err
	}
	byUser, err := s.chosenUsers(ctx, opts, buckets)
	if badrow.Ignore(err) != nil {
		return err
	}
	failures := []error{damage, err}
	infos, errs := make([]*gateway.BucketInfo, len(buckets)), make([]error, len(buckets))
	err = rt.Each(rt.System(), len(buckets), passWidth, func(i int) error {
		infos[i], errs[i] = s.gw.Info(ctx, buckets[i])
		return ctx.Err()
	})
	if err != nil {
		return err
	}
	var rows []*usageRecord
	total := &usageRecord{Kind: "summary"}
	for i, b := range buckets {
		r := &usageRecord{Kind: "bucket", Bucket: b.Name, User: b.ACL.Owner, Buckets: 1}
		switch {
		case errors.Is(errs[i], meta.ErrNoSuchBucket):
			continue // It has been deleted since it was listed.
		case errs[i] != nil:
			r.Unreadable, r.Error = 1, errs[i].Error()
			failures = append(failures, about(b.Name, errs[i]))
		default:
			r.counts = infos[i].Counts
		}
		if byUser[r.User] == nil {
			byUser[r.User] = &usageRecord{Kind: "user", User: r.User}
		}
		byUser[r.User].add(r)
		total.add(r)
		rows = append(rows, r)
	}
	return cmp.Or(s.printUsage(rows, byUser, total), errors.Join(failures...))
}

// chosenBuckets returns the buckets that the options select. If the error is a badrow.List,
// it also returns those that it could read.
func (s *Session) chosenBuckets(ctx context.Context, opts UsageOptions) ([]*meta.Bucket, error) {
	others := func(b *meta.Bucket) bool { return opts.User != "" && b.ACL.Owner != opts.User }
	if opts.Bucket == nil {
		all, err := s.gw.Buckets(ctx)
		return slices.DeleteFunc(all, others), err
	}
	b, err := s.bucket(ctx, *opts.Bucket)
	if err != nil {
		// The error is flattened, so that a damaged record does not pass for a partial listing.
		return nil, advised{errors.New(err.Error()), s.env.hint(err, s.named, s.named+"/KEY")}
	}
	if others(b) {
		return nil, fmt.Errorf("%s belongs to %s, not to %s", b.Name, b.ACL.Owner, opts.User)
	}
	return []*meta.Bucket{b}, nil
}

// chosenUsers returns an empty record for each user who is shown even without a bucket.
func (s *Session) chosenUsers(ctx context.Context, opts UsageOptions, buckets []*meta.Bucket) (map[string]*usageRecord, error) {
	records := map[string]*usageRecord{}
	switch {
	case opts.User != "" && len(buckets) == 0: // An owner need not be a user, so only then is the name checked.
		records[opts.User] = &usageRecord{Kind: "user", User: opts.User}
		_, err := s.users.ByName(ctx, opts.User)
		return records, err
	case opts.User != "" || opts.Bucket != nil:
		return records, nil
	}
	all, err := s.users.List(ctx)
	for _, u := range all {
		records[u.Name] = &usageRecord{Kind: "user", User: u.Name}
	}
	return records, err
}

func (s *Session) printUsage(buckets []*usageRecord, byUser map[string]*usageRecord, total *usageRecord) error {
	columns := []string{"CURRENT", "SIZE", "NONCURRENT", "SIZE", "MARKERS", "UPLOADS", "SIZE"}
	table := s.out.Table(append([]string{"BUCKET", "OWNER"}, columns...)...)
	for _, r := range buckets {
		if err := r.print(table, r.Bucket, r.User); err != nil {
			return err
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	if len(buckets) > 0 {
		if err := s.out.Gap(); err != nil {
			return err
		}
	}
	table = s.out.Table(append([]string{"USER", "BUCKETS"}, columns...)...)
	for _, name := range slices.Sorted(maps.Keys(byUser)) {
		if err := byUser[name].print(table, name, byUser[name].describeBuckets()); err != nil {
			return err
		}
	}
	if err := total.print(table, "(total)", total.describeBuckets()); err != nil {
		return err
	}
	return table.Flush()
}

func (r *usageRecord) describeBuckets() string {
	return humanize.Comma(r.Buckets) + when(r.Unreadable > 0, " ("+humanize.Comma(r.Unreadable)+" unreadable)")
}

func (r *usageRecord) print(table *term.Table, names ...string) error {
	c := r.counts
	r.countsRecord = newCountsRecord(c)
	cells := []string{
		humanize.Comma(c.Objects), term.Size(c.Bytes), humanize.Comma(c.Noncurrent), term.Size(c.NoncurrentBytes),
		humanize.Comma(c.Markers), humanize.Comma(c.Uploads), term.Size(c.UploadBytes),
	}
	if r.Error != "" {
		cells = slices.Repeat([]string{"?"}, len(cells))
	}
	return table.Row(r, append(names, cells...)...)
}
